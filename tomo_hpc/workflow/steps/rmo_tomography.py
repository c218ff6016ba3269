"""The ``rmo-tomography`` step."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model, in_frame_of
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.models import embed_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.inversion.gauss_newton import Result
from tomo_hpc.methods.rmo import REFERENCES, Events, Invariant
from tomo_hpc.options.tomography import RmoTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.horizons import Arrivals
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.report.moveout import misfit_maps, picks_on_gathers, rmo_maps
from tomo_hpc.report.sheet import PICKS_IN_FIGURES
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.horizons import NamedPicks, horizon_points
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.tomography import Problem, run_tomography


@dataclass(frozen=True)
class _Problem(Problem):
    """``judge`` says where a model would image the picks, whatever the reference is."""

    events: Events
    judge: Invariant


def run(context: Context, options: RmoTomographyOptions) -> None:
    posed = problem(context.products, options)
    result = run_tomography(context, posed)
    fit, events = posed.judge.evaluate(result.last.medium), posed.events
    points = horizon_points(
        context.products, result.last.medium, fit.reflectors, posed.labels["horizon"], posed.named
    )
    write_picks(context.file("horizons"), "horizons", points)
    parallel.on_root(lambda: embed_model(context.file("horizons"), result.model))
    left, own = np.where(fit.kept, fit.residual, np.nan), context.products["rmo_picks"][events.rows]
    moveout = {name: getattr(own, name) for name in ("horizon", "x", "y", "offset", "azimuth", "z")}
    hdf5.write_table(context.file("moveout"), "moveout", moveout | {"predicted_z": own.z - left})
    _report(context, result, events, posed.labels, left)


def problem(products: Products, options: RmoTomographyOptions) -> _Problem:
    picks, start = products["rmo_picks"], products["model"]
    migration_model: Model | None = products.migration_model("rmo_picks")
    if migration_model is None:
        raise InputError(
            f"{products.path('rmo_picks')}: the model that these picks were migrated with "
            "is not known. Give it as `model` under `inputs`, or as their `migration_model`."
        )
    for model in [start] + [migration_model] * (migration_model.grid != start.grid):
        check_overlap(products, "rmo_picks", model)
    migration = GridMedium.of(
        parallel.once_per_node(lambda: in_frame_of(migration_model, start.grid)), options.ray_step
    )
    events = Events.share(picks, start.grid, options.max_offset)
    offset = options.reference_offset or round(0.5 * events.lengths[0], -1)
    options = options.model_copy(update={"reference_offset": offset})
    method = REFERENCES[options.reference](events, migration, options)

    first = picks[events.rows[events.nearest]]
    labels = {
        "pick": events.rows[events.nearest],
        "horizon": first.horizon,
        "x": first.x,
        "y": first.y,
        "z": first.z,
    }

    def arrivals(name: str) -> Arrivals:
        found, statuses = Arrivals.of(migration, events.zero_offset_images()[first.horizon == name])
        return found[statuses == RayStatus.KEPT]

    named = NamedPicks(frozenset(np.unique(picks.horizon).tolist()), arrivals)
    judge = Invariant(events, migration, options.model_copy(update={"residual": "depth"}))
    return _Problem(method, options, labels, named, events, judge)


def _at_offset(events: Events, values: np.ndarray, offset: float) -> np.ndarray:
    """Each event's value at one offset, or NaN if its picks do not reach that far."""
    offsets, count = events.picks.offset, len(events.nearest)
    if not count:
        return np.zeros(0)
    # Events are laid end to end, so that one interpolation serves them all.
    span = 2 * max(offsets.max(), offset)
    found = np.interp(span * np.arange(count) + offset, span * events.event + offsets, values)
    reaches = (offsets[events.nearest] <= offset) & (
        np.maximum.reduceat(offsets, events.nearest) >= offset
    )
    return np.where(reaches, found, np.nan)


def _report(
    context: Context,
    result: Result,
    events: Events,
    labels: dict[str, np.ndarray],
    left: np.ndarray,
) -> None:
    offset = context.section.options["reference_offset"]
    picked = events.picks.z - events.zero_offset_images().position[events.event, 2]
    columns = labels | {
        f"rms_{number}": values for number, values in enumerate(result.pick_misfits)
    }
    columns |= {
        "rmo_picked": _at_offset(events, picked, offset),
        "rmo_left": _at_offset(events, left, offset),
    }
    path, grid = context.file("misfit_maps"), result.model.grid
    hdf5.write_table(path, "misfit_maps", columns, reference_offset=offset)

    def table() -> dict[str, np.ndarray]:
        return hdf5.table_sample(path, "misfit_maps", PICKS_IN_FIGURES)

    shown = result.history[0].shown
    context.figure(
        "misfit_maps",
        "Each event's rms misfit, by iteration.",
        lambda: misfit_maps(table(), grid, *shown),
    )
    context.figure(
        "rmo_maps", "Residual moveout before and after.", lambda: rmo_maps(table(), grid, offset)
    )
    if gathers := context.products.picked_gathers():
        context.figure(
            "moveout",
            "The picks, and the moveout that the new model predicts in the same gathers. Where the "
            "two agree, migrating with it will flatten the event.",
            lambda: picks_on_gathers(gathers, hdf5.whole_table(context.file("moveout"), "moveout")),
        )
