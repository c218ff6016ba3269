"""What all picking tomographies share: the kind of model, the wells, the run and its outputs."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.layers import write_layers
from tomo_hpc.formats.models import read_mask, read_model, write_model
from tomo_hpc.imaging.dips import image_dips
from tomo_hpc.inversion.gauss_newton import Progress, Result, invert
from tomo_hpc.inversion.grid_updates import GridUpdates
from tomo_hpc.inversion.history import Iteration, pick_residuals
from tomo_hpc.inversion.layer_updates import LayerUpdates
from tomo_hpc.inversion.method import Method
from tomo_hpc.inversion.updates import Updates
from tomo_hpc.methods.wells import WellTies
from tomo_hpc.options.tomography import Frozen, InversionOptions
from tomo_hpc.workflow.checkpoints import Checkpoints
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.horizons import NamedPicks, find_horizons
from tomo_hpc.workflow.products import Products
from tomo_hpc.workflow.tomography_report import report

_WELL_TO_LINE = 500.0  # m


def check_overlap(products: Products, product: str, grid: Grid) -> None:
    """Refuse a product whose map positions all lie off the model, and warn of some that do."""
    if product == "gathers":
        survey = products.survey
        positions = survey.grid.frame.to_map(survey.midpoints(survey.sample))
    else:
        positions = np.column_stack([products[product].x, products[product].y])
    local = grid.frame.to_local(positions)
    inside = grid.covers(local)
    aside = np.abs(local[:, 1] - grid.y.start).max() if grid.is_line else 0.0
    # A crooked line strays from its straight axis, but not by this much.
    if not inside.any() or aside > grid.x.length / 6:
        raise InputError(
            f"{products.path(product)}: does not lie over the {'2D ' * grid.is_line}model "
            f"{products.path('model')}. It spans {_span(positions)}, and the model "
            f"{_span(grid.corners())}. Put both in the same map coordinates, in metres."
        )
    if aside > 100:
        log.warn(f"the {product} lie up to {aside:.0f} m off the 2D model, and are moved onto it")
    if not inside.all():
        log.warn(f"{1 - inside.mean():.1%} of the {product} lie outside the model")


def _span(points: np.ndarray) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return f"x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"


def run_tomography(
    context: Context,
    method: Method,
    options: InversionOptions,
    labels: dict[str, np.ndarray],
    named: NamedPicks,
) -> Result:
    """Invert from the newest model. ``labels`` name this rank's picks in the table of residuals."""
    products, start = context.products, context.products["model"]
    bases = [layer.base for layer in options.layers or ()]
    markers, checkshots = (
        wells_over(products, name, start.grid) for name in ("wells", "checkshots")
    )
    marked = [] if markers is None else markers.horizon.tolist()
    horizons = find_horizons(products, named, bases, marked)
    wells = None
    if markers is not None or checkshots is not None:
        markers = markers and markers[np.isin(markers.horizon, list(horizons))]
        wells = WellTies(start.grid, horizons, markers, checkshots)

    updates: Updates[Any]
    if bases:
        updates = LayerUpdates(method.data, start, options, [horizons[name] for name in bases])
    else:
        updates = _grid_updates(context, method, options, wells is not None)
    result: Result[Any] = invert(
        method, updates, wells, _Journal(context.checkpoints, labels["pick"])
    )
    context.used(result.options)

    parallel.on_root(lambda: _write_small_files(context, result, bases))
    columns = labels | _residual_columns(method, result)
    hdf5.write_table(context.file("residuals"), "residuals", columns)
    report(context, start, result)
    return result


@dataclass(frozen=True)
class _Journal:
    checkpoints: Checkpoints
    picks: np.ndarray

    def save(self, progress: Progress) -> None:
        history, misfits, arrays = progress
        for number in range(len(history) - 1 if len(history) > 2 else 0, len(history)):
            self.checkpoints.save_rows(number, self.picks, misfits[number])
        self.checkpoints.save([asdict(entry) for entry in history], arrays)

    def load(self) -> Progress | None:
        if not (saved := self.checkpoints.load()):
            return None
        history = [Iteration(**entry) for entry in saved.history]
        misfits = [self.checkpoints.load_rows(entry.number, self.picks) for entry in history]
        return history, misfits, saved.arrays


def wells_over(products: Products, product: str, grid: Grid) -> Any:
    """The rows of a table of wells that lie in the model, if the flow has that table."""
    if (table := products.get(product)) is None:
        return None
    local = grid.frame.to_local(table.position)
    inside = grid.covers(local) & (
        np.abs(local[:, 1] - grid.y.start) * grid.is_line <= _WELL_TO_LINE
    )
    if not inside.any():
        near = f" A well may be {_WELL_TO_LINE:g} m from a line." * grid.is_line
        raise InputError(
            f"{products.path(product)}: does not lie over the model. It spans "
            f"{_span(table.position)}, and the model {_span(grid.corners())}. Put both in the same "
            f"map coordinates, in metres.{near}"
        )
    if not inside.all():
        names = ", ".join(np.unique(table.well[~inside])[:12])
        log.warn(
            f"{product}: leaving out {np.sum(~inside)} points that lie off the model, in {names}"
        )
    return table[inside]


def _grid_updates(
    context: Context, method: Method, options: InversionOptions, has_wells: bool
) -> GridUpdates:
    start, beds, guide = context.products["model"], None, None
    frozen = frozen_cells(options.frozen, start)
    if options.smoother == "image-dips":
        beds = image_dips(context.products.in_depth("image", "`smoother: image-dips`"), start.grid)
    if options.guide:
        file = options.guide.file
        guide = parallel.once_per_node(lambda: _guide(file, start.grid)) if file else start
    if has_wells and options.well_weight and not options.invert:
        # An isotropic model that fits the moveout cannot also tie the wells.
        options = options.model_copy(update={"invert": ["velocity", "delta", "epsilon"]})
    return GridUpdates(method.data, start, options, frozen, beds, guide)


def _guide(path: Path, grid: Grid) -> Model:
    guide = read_model(path)
    if not guide.grid.covers(
        guide.grid.frame.to_local(grid.frame.to_map(grid.surface_points()))
    ).any():
        raise InputError(f"{path}: this guide lies off the model. Give both the same coordinates.")
    return guide.on(grid)


def _write_small_files(context: Context, result: Result, bases: list[str]) -> None:
    write_model(context.file("model"), result.model)
    write_csv(context.folder / "history.csv", [_table(result.history)])
    if bases:
        write_layers(context.file("layers"), result.last.model.layers, bases)
    if (before := result.first.ties) and (after := result.last.ties):
        east, north = result.model.grid.frame.to_map(after.position[:, :2]).T
        places = {"well": after.well, "horizon": after.group, "x": east, "y": north}
        ties = {"z": after.position[:, 2], "mistie_before": before.mistie, "mistie": after.mistie}
        write_csv(context.folder / "ties.csv", [places | ties])


def frozen_cells(rules: Frozen | None, model: Model) -> np.ndarray | None:
    """The cells that the rules freeze. Collective."""
    return parallel.once_per_node(lambda: _frozen_cells(rules, model)) if rules else None


def _frozen_cells(rules: Frozen, model: Model) -> np.ndarray:
    frozen = read_mask(rules.file, model.grid) if rules.file else np.zeros(model.grid.shape, bool)
    frozen |= model.grid.z.values < (rules.above or -np.inf)
    frozen |= (model.vp < (rules.slower_than or 0)) | (model.vp > (rules.faster_than or np.inf))
    if frozen.all():
        raise InputError(
            "`frozen` covers the whole model, so nothing can change. Loosen its rules."
        )
    log.say(f"frozen: {frozen.mean():.1%} of the model")
    return frozen


def _table(history: list[Iteration]) -> dict[str, np.ndarray]:
    names = (
        "misfit",
        "held_out_misfit",
        "well_misfit",
        "picks_kept",
        "update",
        "step",
        "nonzeros",
        "seconds",
    )
    columns = {name: np.array([getattr(entry, name) for entry in history], float) for name in names}
    return {"iteration": np.arange(len(history))} | columns


def _residual_columns(method: Method, result: Result) -> dict[str, np.ndarray]:
    before, _ = pick_residuals(method.data, result.first.evaluation)
    after, fate = pick_residuals(method.data, result.last.evaluation)
    east, north = result.model.grid.frame.to_map(
        result.last.evaluation.reflectors.position[:, :2]
    ).T
    return {
        "residual_before": before,
        "residual_after": after,
        "fate": fate,
        "held_out": result.held_out.astype(np.uint8),
        "reflector_x": east,
        "reflector_y": north,
        "reflector_z": result.last.evaluation.reflectors.position[:, 2],
    }
