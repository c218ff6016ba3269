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
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.models import read_mask, write_model
from tomo_hpc.imaging.dips import image_dips
from tomo_hpc.inversion.gauss_newton import Progress, Result, invert
from tomo_hpc.inversion.grid_updates import GridUpdates
from tomo_hpc.inversion.history import Iteration, pick_residuals
from tomo_hpc.inversion.layer_updates import LayerUpdates
from tomo_hpc.inversion.method import Method
from tomo_hpc.inversion.updates import Updates
from tomo_hpc.methods.wells import WellTies
from tomo_hpc.options.tomography import Frozen, InversionOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.workflow.checkpoints import Checkpoints
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.cross_checks import wells_over
from tomo_hpc.workflow.horizons import NamedPicks, find_horizons
from tomo_hpc.workflow.tomography_report import report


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
    _write_rays(context, result, method.data.pick, labels["pick"])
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
    guide = read_any_model(path)
    if not guide.grid.covers(
        guide.grid.frame.to_local(grid.frame.to_map(grid.surface_points()))
    ).any():
        raise InputError(f"{path}: this guide lies off the model. Give both the same coordinates.")
    return guide.on(grid)


def _write_rays(
    context: Context, result: Result, row_pick: np.ndarray, numbers: np.ndarray
) -> None:
    """The rays of some picks, in the final model."""
    wanted, sums, grid = result.options.rays, result.last.evaluation.sums, result.model.grid
    if isinstance(wanted, int):
        order = numbers * 0.6180339887 % 1
        least = np.sort(parallel.gather_all(np.sort(order)[:wanted]))[:wanted]
        chosen = order <= least.max(initial=-1)
    else:
        chosen = np.isin(numbers, wanted)
    rows = np.flatnonzero(chosen[row_pick])
    used = sums.factors[rows].tocoo()
    rays, first = np.unique(used.col, return_index=True)
    medium = result.last.medium
    assert isinstance(medium, GridMedium | LayeredMedium)
    paths, lengths = medium.paths(sums.rays[rays])
    ray = np.arange(len(rays)).repeat(lengths)
    points = paths[np.arange(paths.shape[1]) < lengths[:, None]].astype(float)
    east, north = grid.frame.to_map(points[:, :2] + grid.starts[:2]).T
    before = parallel.gather_all(np.array([len(rays)]))[: parallel.rank()].sum()
    columns = {"ray": before + ray, "pick": numbers[row_pick[rows[used.row[first]]]][ray]}
    columns |= {"x": east, "y": north, "z": points[:, 2] + grid.z.start, "time": points[:, 3]}
    hdf5.write_table(context.file("rays"), "rays", columns)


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
