"""Whether a flow's files belong together."""

from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import RmoPicks, StackPicks
from tomo_hpc.data.tilt import check_along_line
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.formats.units import FOOT
from tomo_hpc.workflow.inputs.ground import Ends, check_within, pick_levels
from tomo_hpc.workflow.inputs.products import Products

_WELL_TO_LINE = 500.0  # m

_IN_COLUMNS = {"migrate-time": "migrate", "local-tomography": "rmo-tomography"}


def check_overlap(products: Products, product: str, model: Model) -> None:
    """Refuse a product that lies wholly off the model, and warn of parts that do. Collective."""
    grid, table = model.grid, products[product]
    if product == "gathers":
        positions = table.grid.frame.to_map(table.survey.midpoints(table.survey.sample))
    else:
        positions = np.column_stack([table.x, table.y])
    local = grid.frame.to_local(positions)
    inside = grid.covers(local)
    aside = np.abs(local[:, 1] - grid.y.start).max() if grid.is_line else 0.0
    # A crooked line strays from its straight axis, but not by this much.
    if not inside.any() or aside > grid.x.length / 6:
        raise _apart(products, product, positions, grid)
    if aside > 100:
        log.warn(f"the {product} lie up to {aside:.0f} m off the 2D model, and are moved onto it")
    if product != "horizons":
        ends = Ends.of(table.survey if product == "gathers" else table, products.datum)
        if ends.known or "gathers" not in products:
            check_within(products.path("model"), model, ends)
    if product in ("gathers", "first_breaks"):
        if not inside.all():
            log.warn(f"{1 - inside.mean():.1%} of the {product} lie outside the model")
        return
    _report(products, product, ~inside, "lie outside the model")
    if isinstance(table, RmoPicks):
        _report(
            products, product, table.z > grid.z.end, f"lie below the model's {grid.z.end:.0f} m"
        )
    if isinstance(table, StackPicks):
        levels = pick_levels(table, products.datum)
        # Both legs share the slope, and on a sloping level it is the slope along that level.
        slowness = (1 / sample(grid, model.vp, local[:, None], levels)).sum(axis=1)
        sine = np.hypot(*table.slope.T) / (slowness * _stretch(table))
        _report(products, product, sine >= 1, "slope too steeply for the velocity at the surface")
        _check_velocities(products, table, model, local, levels.mean(axis=1))


def _stretch(picks: StackPicks) -> np.ndarray | float:
    """The length along the stations' level for each metre on the map, at its steepest."""
    if not picks.levels:
        return 1.0
    level = picks.levels.receiver
    return np.sqrt(1 + (level.gradient(level.frame.to_local(picks.position)) ** 2).sum(axis=1))


def _check_velocities(
    products: Products, picks: StackPicks, model: Model, local: np.ndarray, level: np.ndarray
) -> None:
    some = slice(0, None, 1 + len(picks) // 5000)
    thickness = np.minimum(picks.vnmo * picks.t0 / 2, model.grid.z.end - level)
    z = level[some, None] + thickness[some, None] * np.linspace(0.1, 0.9, 5)
    ratio = np.median(
        picks.vnmo[some] / sample(model.grid, model.vp, local[some, None], z).mean(axis=1)
    )
    if not 0.45 < ratio < 2.2:
        log.warn(
            f"the picks' velocities are {ratio:.2g} times the model's. Check the `units` of "
            f"{products.path('stack_picks').name} and {products.path('model').name}."
        )


def _report(products: Products, product: str, bad: np.ndarray, what: str) -> None:
    if bad.any():
        first = parallel.on_root(lambda: products.place(product, int(np.argmax(bad))))
        log.warn(f"{bad.sum()} of the {len(bad)} {product} {what}; the first is at {first}")


def traces_rays(step: str) -> bool:
    """Whether a step's data must suit its model. An export, for one, only passes them on."""
    return "tomography" in step or "migrate" in step


def check_symmetry(products: Products, step: str) -> None:
    """Refuse a tilt across a line, and any in a step that takes each column for a layered earth."""
    if not traces_rays(step) or "model" not in products or not (model := products["model"]).lean:
        return
    if step in _IN_COLUMNS:
        raise InputError(
            f"{products.path('model')}: has a tilted axis, which `{step}` cannot honour, since it "
            f"takes the earth to be flat at each place. Use `{_IN_COLUMNS[step]}`, or give the model "
            "`tilt: 0`."
        )
    if model.grid.is_line:
        east, north = model.lean
        check_along_line(model.grid.frame, east, north, str(products.path("model")))


def wells_over(products: Products, product: str, grid: Grid) -> Any:
    """The rows of a table of wells that lie in the model, if the flow has that table."""
    if (table := products.get(product)) is None:
        return None
    local = grid.frame.to_local(table.position)
    inside = grid.covers(local) & (
        np.abs(local[:, 1] - grid.y.start) * grid.is_line <= _WELL_TO_LINE
    )
    if not inside.any():
        raise _apart(products, product, table.position, grid)
    if not inside.all():
        names = ", ".join(np.unique(table.well[~inside])[:12])
        log.warn(
            f"{product}: leaving out {np.sum(~inside)} points that lie off the model, in {names}"
        )
    if product != "sonic_logs" and (deep := inside & (table.z > grid.z.end + grid.z.step)).any():
        names = ", ".join(np.unique(table.well[deep])[:12])
        log.warn(
            f"{product}: {deep.sum()} points lie below the model's {grid.z.end:.0f} m, in {names}. "
            "Deepen the model, or check their unit and datum."
        )
    return table[inside]


def _apart(products: Products, product: str, positions: np.ndarray, grid: Grid) -> InputError:
    cure = "Put both in the same map coordinates."
    for hint, changed in (
        ("in feet", positions * FOOT),
        ("in km", positions * 1e3),
        ("swapped", positions[:, ::-1]),
    ):
        if not grid.is_line and grid.covers(grid.frame.to_local(changed)).mean() > 0.8:
            cure = f"They would fit if its x and y were {hint}."
    return InputError(
        f"{products.path(product)}: does not lie over the {'2D ' * grid.is_line}model "
        f"{products.path('model')}. It spans {_span(positions)}, and "
        f"the model {_span(grid.corners())}. {cure}"
    )


def _span(points: np.ndarray) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return f"x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"
