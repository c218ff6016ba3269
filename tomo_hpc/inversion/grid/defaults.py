"""The smoothing scales of the regularisation, the inversion grid and the held-out picks."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.drape import Drape
from tomo_hpc.data.golden_ratio import GOLDEN_RATIO
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import WATER, Model
from tomo_hpc.inversion.method import Data, NearSurface
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.tomography import GridOptions, InversionOptions, Smoothing
from tomo_hpc.rays.gridded import default_step

Scale = tuple[float, float, float]
"""A smoother's half-widths (m) along x, y and z."""


class Sweep(NamedTuple):
    """One solve of an iteration: its ``scale``, and whether it smooths ``along_beds``."""

    scale: Scale
    along_beds: bool


Gridded = TypeVar("Gridded", bound=GridOptions)

_FEWEST_SCALES, _MOST_SCALES = 4, 6
# Each further scale costs as much as all before it, so it needs picks that sample it well.
_FURTHER_IN_SPACINGS, _THINNEST_IN_SEPARATIONS = 4.5, 0.3
_SMALLEST_SCALE = 10.0  # m
# The broadest scale: laterally in spread lengths, and vertically as a share of the picks' depth.
_BROADEST_LATERAL, _BROADEST_VERTICAL = 2, 0.7
_FIRST_ARRIVAL_SPACINGS, _THINNEST_IN_THICKNESSES, _LARGEST_RATIO = 3.0, 0.4, 3.0
LONGER_ALONG_BEDS = 3
"""Times, since velocity changes far less along a bed than across one."""

_DEEPEST_IN_SPREADS = 2  # far below the length of the spread, moveout says little about velocity
_NARROWEST_IN_SPACINGS = 2
_THOMSEN_SCALE = 2  # the index of the scale whose height δ and ε are smoothed over

# Nodes along x, y and z to the finest half-width. Following dips takes short lateral steps.
_NODES_PER_TRIANGLE, _NODES_ALONG_BEDS = (3, 3, 3), (9, 9, 3)
# The same at broader scales. Moveout follows velocity's lateral curvature, which fewer distort.
_FEWEST_NODES = (8, 8, 3)
_LEAST_SAVING = 1.5  # times fewer nodes, for a grid of its own to pay

# Velocity bounds, as multiples of the start's extremes. Nothing that rays can resolve under the sea
# is slower than its water.
_LOWER_BOUND, _LOWER_BOUND_AT_SEA, _UPPER_BOUND = 0.6, 0.99, 1.6
_SEA_QUANTILES = (0.1, 0.9)  # of the top's velocities, which are those of water in a marine model
_SEA_SAMPLES, _SEA_GRADIENT = 3, 0.005  # over so many, water changes by less than this share

_TILES_PER_SPREAD, _TILES_IN_DEPTH = 3, 12
_SMALL_TILES_PER_SPREAD, _SPACINGS_PER_SMALL_TILE = 8, 3
_TILE_SHIFT = 0.37  # of a tile, so that regularly spaced picks do not lie on its edges
_LATTICE = (GOLDEN_RATIO, 0.7548776662, 0.4142135624)  # from the golden, plastic and silver ratios


def resolve(options: InversionOptions, model: Model, data: Data) -> InversionOptions:
    """The options with every default filled in."""
    options = resolve_grid(options, model, data)
    assert options.scales
    height = options.scales[min(_THOMSEN_SCALE, len(options.scales) - 1)][2]
    # Moveout holds far less detail of anisotropy than of velocity, and wells are far apart.
    own = options.smoothing or Smoothing()
    broad = (*options.scales[0][:2], height)
    least = {"delta": own.delta or broad, "epsilon": own.epsilon or own.delta or broad}
    return options.model_copy(
        update={"invert": options.invert or ["velocity"], "smoothing": own.model_copy(update=least)}
    )


def resolve_grid(options: Gridded, model: Model, data: Data) -> Gridded:
    """The same for the options that every tomography on a grid has."""
    scales = options.scales or scales_for(data, follows_beds(options))
    finest = np.min(scales, axis=0)
    divisions = _NODES_ALONG_BEDS if follows_beds(options) else _NODES_PER_TRIANGLE
    steps = tuple(
        significant(max(width / parts, axis.step if axis.count > 1 else 0), 3)
        for width, parts, axis in zip(finest, divisions, model.grid.axes)
    )
    return options.model_copy(
        update={
            "scales": scales,
            "grid": options.grid or steps,
            "velocity_bounds": options.velocity_bounds or _velocity_bounds(model, data),
            "ray_step": options.ray_step or round(default_step(model), 4),
        }
    )


def _velocity_bounds(model: Model, data: Data) -> tuple[float, float]:
    if not data.has_reflections and not _is_at_sea(model):  # soil and rock may differ twentyfold
        return SLOWEST, FASTEST
    lower = (_LOWER_BOUND_AT_SEA if _is_at_sea(model) else _LOWER_BOUND) * float(model.vp.min())
    upper = _UPPER_BOUND * float(model.vp.max())
    return max(int(lower), SLOWEST), min(round(upper), FASTEST)


def _is_at_sea(model: Model) -> bool:
    """Soil may be as fast as water, but is not as uniform."""
    if model.floor is not None:
        return model.seabed is not None
    low, high = np.quantile(model.vp[..., :_SEA_SAMPLES], _SEA_QUANTILES)
    gradient = np.median(model.vp[..., :_SEA_SAMPLES][..., -1] / model.vp[..., 0]) - 1
    return bool(WATER[0] <= low and high <= WATER[1] and abs(gradient) < _SEA_GRADIENT)


def follows_beds(options: GridOptions) -> bool:
    """Whether all smoothing follows dips, so that the `scales` are those along the beds."""
    return options.smoother.endswith("-dips")


def sweeps_of(scales: Sequence[Scale], options: GridOptions) -> list[Sweep]:
    """With both smoothers, the narrower one takes what smoothing along the beds has left."""
    kinds = (True, False) if str(options.smoother) == "both" else (follows_beds(options),)
    return [Sweep(scale, along_beds) for scale in scales for along_beds in kinds]


def admitted(scales: list[Scale], iteration: int, iterations: int) -> list[Scale]:
    """The scales of an iteration, counted from 1: one more each time, if there are enough.

    Detail fitted along rays that are still far off would never be taken back.
    """
    return scales[: iteration + max(len(scales) - iterations, 0)]


def nodes_for(
    finest: Grid, half_widths: np.ndarray, options: InversionOptions, has_reflections: bool = True
) -> Grid:
    """The coarsest nodes that can show what a smoother of these half-widths (3,), in m, leaves."""
    # A guide has a row for each of the finest nodes, and following dips takes short steps.
    if not options.coarsening or options.guide or follows_beds(options):
        return finest
    wanted = half_widths / (
        _FEWEST_NODES if has_reflections or finest.is_line else _NODES_PER_TRIANGLE
    )
    x, y, z = (max(min(step, a.length / 2), a.step) for step, a in zip(wanted, finest.axes))
    nodes = finest.with_steps((x, y, z))
    return nodes if _LEAST_SAVING * nodes.size <= finest.size else finest


def describe(nodes: Grid, options: GridOptions) -> None:
    """Log resolved options."""
    scales = ", ".join(scale_text(scale, nodes) for scale in options.scales or ())
    log.say(f"inversion grid: {nodes.describe()}; ray step {options.ray_step} s")
    log.say("velocity bounds: {:.0f} to {:.0f} m/s".format(*options.velocity_bounds or ()))
    log.say(f"smoothing scales ({options.smoother}): {scales} m")


def scale_text(scale: Scale, grid: Grid) -> str:
    """Half-widths (m) in a few words."""
    return " x ".join(
        f"{width:.{int(width < 10)}f}" for width in (scale[::2] if grid.is_line else scale)
    )


def scales_for(data: Data, along_beds: bool) -> list[Scale]:
    """Halving from twice the spread and most of the depth, but no finer than the picks are."""
    if data.near_surface and not data.has_reflections:
        return _first_arrival_scales(data, data.near_surface)
    height = _BROADEST_VERTICAL * min(data.depth, _DEEPEST_IN_SPREADS * data.spread)
    width = data.spread * _BROADEST_LATERAL
    narrowest = _NARROWEST_IN_SPACINGS * data.spacing
    scales = []
    thinnest = _THINNEST_IN_SEPARATIONS * (data.separation or np.inf)
    for halvings in range(_MOST_SCALES):
        lateral, vertical = width / 2**halvings, height / 2**halvings
        is_sampled = lateral >= _FURTHER_IN_SPACINGS * data.spacing and vertical >= thinnest
        if halvings >= _FEWEST_SCALES and not is_sampled:
            break
        lateral = max(lateral * (LONGER_ALONG_BEDS if along_beds else 1), narrowest)
        lateral, vertical = (significant(max(w, _SMALLEST_SCALE), 2) for w in (lateral, vertical))
        scales.append((lateral, lateral, vertical))
    return list(dict.fromkeys(scales))


def _first_arrival_scales(data: Data, near_surface: NearSurface) -> list[Scale]:
    """From the spread down to a few stations, in as few steps as keep each under threefold."""
    narrowest = min(_FIRST_ARRIVAL_SPACINGS * data.spacing, data.spread / 4)
    count = 1 + int(np.ceil(np.log(data.spread / narrowest) / np.log(_LARGEST_RATIO)))
    widths = np.geomspace(data.spread, narrowest, count)
    thinnest = _THINNEST_IN_THICKNESSES * (near_surface.reach + near_surface.thickness)
    heights = np.geomspace(max(data.depth + near_surface.reach, thinnest), thinnest, count)
    return [
        (significant(w, 2), significant(w, 2), significant(h, 2)) for w, h in zip(widths, heights)
    ]


def drape_for(data: Data, model: Model) -> Drape | None:
    """First arrivals need nodes that follow the ground, or the seabed."""
    if not data.near_surface:
        return None
    z = model.grid.z
    floor = np.full(model.grid.shape[:2], z.start) if model.floor is None else model.floor
    return Drape(model.grid, floor, *data.near_surface)


def held_out_picks(
    data: Data, fraction: float, origin: np.ndarray, narrowest: float = np.inf
) -> np.ndarray:
    """Marks (pick,) about a ``fraction`` of this rank's picks, to be kept for cross-validation.

    Whole flat tiles are held out, because picks close together on one event share their errors
    and would vouch for each other. The tiles follow a low-discrepancy lattice, so they leave no
    large hole, and the choice depends on position alone, not on the rank. ``origin`` (3,) is a
    corner of the tiles, and ``narrowest`` the least lateral half-width of a smoother, in m.
    """
    sides = _tile_sides(data)
    # Tiles cannot confirm what is far smaller than they are. But small ones confirm multiples too.
    if data.separation and narrowest < sides[0] / 2:
        width = max(data.spread / _SMALL_TILES_PER_SPREAD, _SPACINGS_PER_SMALL_TILE * data.spacing)
        sides = np.minimum(sides, [width, width, data.separation])
    places = _tiles(data, origin, sides) @ _LATTICE
    if data.shot is not None:  # whose picks share the errors of its trigger and its hole
        places = np.where(data.shot < 0, places, data.shot * _LATTICE[0])
    return (places + 0.5) % 1 < fraction


def tiles_of(data: Data, origin: np.ndarray) -> np.ndarray:
    """The numbers (pick, 3) along x, y and z of the tiles within which picks share their errors."""
    return _tiles(data, origin, _tile_sides(data))


def _tile_sides(data: Data) -> np.ndarray:
    width = max(data.spacing, data.spread / _TILES_PER_SPREAD)
    return np.array([width, width, data.depth / _TILES_IN_DEPTH])


def _tiles(data: Data, origin: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.floor((data.position - origin) / sides + _TILE_SHIFT)


def significant(value: float, digits: int) -> float:
    """Rounded to so many digits, which reads well and hides what depends on the number of ranks."""
    return float(f"{value:.{digits}g}")
