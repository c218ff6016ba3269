"""The files that a picking tomography leaves in its folder."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.layers import write_layers
from tomo_hpc.formats.models import write_model
from tomo_hpc.inversion.gauss_newton import Result
from tomo_hpc.inversion.history import Iteration, pick_residuals
from tomo_hpc.inversion.method import Data
from tomo_hpc.rays.path_table import choose_picks, path_table
from tomo_hpc.workflow.run.context import Context


def write_files(
    context: Context, result: Result, data: Data, labels: dict[str, np.ndarray]
) -> None:
    """``labels`` name this rank's picks in the table of residuals. Collective."""
    parallel.on_root(lambda: _write_small_files(context, result))
    columns = labels | _residual_columns(data, result)
    hdf5.write_table(context.file("residuals"), "residuals", columns, residual_unit=data.unit)
    _write_rays(context, result, data.pick, labels["pick"])


def _write_rays(
    context: Context, result: Result, row_pick: np.ndarray, numbers: np.ndarray
) -> None:
    """The rays of some picks, in the final model."""
    rows = np.flatnonzero(choose_picks(numbers, result.options.rays)[row_pick])
    sums = result.last.evaluation.sums
    columns = path_table(result.last.medium, result.model.grid, sums, rows, numbers[row_pick[rows]])
    hdf5.write_table(context.file("rays"), "rays", columns)


def _write_small_files(context: Context, result: Result) -> None:
    write_model(context.file("model"), result.model)
    write_csv(context.folder / "history.csv", [_table(result.history)])
    if bases := [layer.base for layer in result.options.layers or ()]:
        write_layers(context.file("layers"), result.last.model.layers, bases)
    if (before := result.first.ties) and (after := result.last.ties):
        east, north = result.model.grid.frame.to_map(after.position[:, :2]).T
        places = {"well": after.well, "horizon": after.group, "x": east, "y": north}
        ties = {"z": after.position[:, 2], "mistie_before": before.mistie, "mistie": after.mistie}
        write_csv(context.folder / "ties.csv", [places | ties])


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


def _residual_columns(data: Data, result: Result) -> dict[str, np.ndarray]:
    before, _ = pick_residuals(data, result.first.evaluation)
    after, status = pick_residuals(data, result.last.evaluation)
    east, north = result.model.grid.frame.to_map(
        result.last.evaluation.reflectors.position[:, :2]
    ).T
    return {
        "residual_before": before,
        "residual_after": after,
        "fate": status,
        "held_out": result.held_out.astype(np.uint8),
        "reflector_x": east,
        "reflector_y": north,
        "reflector_z": result.last.evaluation.reflectors.position[:, 2],
    }
