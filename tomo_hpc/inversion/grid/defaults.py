"""Scales, inversion grid and held-out picks, worked out from the data."""

from typing import TypeVar

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import WATER, Model
from tomo_hpc.inversion.method import Data
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.tomography import GridOptions, InversionOptions, Smoothing
from tomo_hpc.rays.gridded import default_step

Scale = tuple[float, float, float]
Gridded = TypeVar("Gridded", bound=GridOptions)

_SCALE_COUNT = 4
# To a half-width. Moveout follows the lateral curvature of velocity, which fewer would distort.
_FEWEST_NODES = (8, 8, 3)
_LEAST_SAVING = 1.5  # times fewer nodes, for a grid of its own to pay


def resolve(options: InversionOptions, model: Model, data: Data) -> InversionOptions:
    """The options with every default filled in."""
    options = resolve_grid(options, model, data)
    assert options.scales
    third = options.scales[:3][-1]
    # Moveout holds far less detail of anisotropy than of velocity, and wells are far apart.
    own = options.smoothing or Smoothing()
    broad = (*options.scales[0][:2], third[2])
    least = {"delta": own.delta or broad, "epsilon": own.epsilon or own.delta or broad}
    return options.model_copy(
        update={"invert": options.invert or ["velocity"], "smoothing": own.model_copy(update=least)}
    )


def resolve_grid(options: Gridded, model: Model, data: Data) -> Gridded:
    """The same for the options that every tomography on a grid has."""
    scales = options.scales or scales_for(data, options.smoother != "triangle")
    finest = np.min(scales, axis=0)
    divisions = (3, 3, 3) if options.smoother == "triangle" else (9, 9, 3)
    steps = tuple(
        float(f"{max(width / parts, axis.step if axis.count > 1 else 0):.3g}")
        for width, parts, axis in zip(finest, divisions, model.grid.axes)
    )
    slowest, top = float(model.vp.min()), model.vp[..., 0]
    # Nothing that rays can resolve under the sea is slower than its water.
    at_sea = WATER[0] <= np.quantile(top, 0.1) and np.quantile(top, 0.9) <= WATER[1]
    bounds = (
        max(int((0.99 if at_sea else 0.6) * slowest), SLOWEST),
        min(round(1.6 * float(model.vp.max())), FASTEST),
    )
    return options.model_copy(
        update={
            "scales": scales,
            "grid": options.grid or steps,
            "velocity_bounds": options.velocity_bounds or bounds,
            "ray_step": options.ray_step or round(default_step(model), 4),
        }
    )


def admitted(scales: list[Scale], iteration: int, iterations: int) -> list[Scale]:
    """Each iteration admits one more scale, unless there are too few iterations for that.

    Detail fitted along rays that are still far off would never be taken back.
    """
    return scales[: iteration + max(len(scales) - iterations, 0)]


def nodes_for(finest: Grid, half_widths: np.ndarray, options: InversionOptions) -> Grid:
    """The coarsest nodes that can show what a smoother leaves."""
    # A guide has a row for each of the finest nodes, and following dips takes short steps.
    if not options.coarsening or options.guide or options.smoother != "triangle":
        return finest
    wanted = half_widths / _FEWEST_NODES
    x, y, z = (max(min(step, a.length / 2), a.step) for step, a in zip(wanted, finest.axes))
    nodes = finest.with_steps((x, y, z))
    return nodes if _LEAST_SAVING * nodes.size <= finest.size else finest


def describe(nodes: Grid, options: GridOptions) -> None:
    """Log resolved options."""
    scales = ", ".join(scale_text(scale, nodes) for scale in options.scales or ())
    log.say(f"inversion grid: {nodes.describe()}; ray step {options.ray_step} s")
    log.say("velocity bounds: {:.0f} to {:.0f} m/s".format(*options.velocity_bounds or ()))
    log.say(f"smoothing scales ({options.smoother}): {scales} m")


def scale_text(scale: tuple[float, float, float], grid: Grid) -> str:
    """Half-widths in a few words."""
    return " x ".join(f"{width:.0f}" for width in (scale[::2] if grid.is_line else scale))


def scales_for(data: Data, along_beds: bool) -> list[tuple[float, float, float]]:
    """Halving from twice the spread and most of the depth, but no finer than the picks are."""
    # Far below the length of the spread, moveout says little about velocity.
    depth = min(data.depth, 2 * data.spread)
    # Velocity changes far less along a bed than across one.
    reach = data.spread * (6 if along_beds else 2)
    scales = []
    for level in range(_SCALE_COUNT):
        lateral = float(f"{max(reach / 2**level, 2 * data.spacing):.2g}")
        scales.append((lateral, lateral, float(f"{0.7 * depth / 2**level:.2g}")))
    return scales


def held_out_picks(data: Data, fraction: float, origin: np.ndarray) -> np.ndarray:
    """Which of this rank's picks are kept from the solver.

    Whole flat tiles are held out, because picks close together on one event share their errors
    and would vouch for each other. The tiles follow a low-discrepancy lattice, so they leave no
    large hole, and the choice depends on position alone, not on the rank.
    """
    return (
        tiles_of(data, origin) @ [0.6180339887, 0.7548776662, 0.4142135624] + 0.5
    ) % 1 < fraction


def tiles_of(data: Data, origin: np.ndarray) -> np.ndarray:
    """For each pick, the numbers along x, y and z of a tile within which picks share their errors."""
    width = max(data.spacing, data.spread / 3)
    return np.floor((data.position - origin) / [width, width, data.depth / 12] + 0.37)
