"""The ``rmo-tomography`` step: inverting the residual moveout of common-image gathers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model, in_frame_of
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.models import embed_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.inversion.objective import PickTerm
from tomo_hpc.methods.rmo import REFERENCES, Events, Invariant
from tomo_hpc.methods.rmo.moveout import at_offset, by_azimuth, picked_moveout
from tomo_hpc.methods.sharing import typical_spacing
from tomo_hpc.options.tomography import RmoTomographyOptions
from tomo_hpc.rays.demigration import demigrate
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.zero_offset import Arrivals
from tomo_hpc.report import verdict
from tomo_hpc.report.moveout import show_moveout, show_moveout_maps
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.horizons import NamedPicks, horizon_points
from tomo_hpc.workflow.inputs.levels import rmo_picks_with_levels, say_roughness
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.tomography import Problem, check_tomography, run_tomography
from tomo_hpc.workflow.steps.shared.tomography_needs import (
    USUAL_EVENTS,
    Rows,
    guessed_rows,
    tomography_needs,
)

_USUAL_OFFSETS = 16  # in a common-image gather


@dataclass(frozen=True)
class _Problem(Problem):
    """``judge`` says where a model would image the picks, whatever the reference is."""

    events: Events
    judge: Invariant


def run(context: Context, options: RmoTomographyOptions) -> None:
    say_roughness(context.products)
    posed = problem(context.products, options)
    result = run_tomography(context, posed)
    fit = posed.judge.evaluate(result.last.medium)
    points = horizon_points(
        context.products,
        posed.start.grid,
        result.last.medium,
        fit.reflectors,
        posed.labels["horizon"],
        posed.named,
    )
    write_picks(context.file("horizons"), "horizons", points)
    parallel.on_root(lambda: embed_model(context.file("horizons"), result.model))
    left = np.where(fit.kept, fit.residual, np.nan)
    verdict.of_azimuths(context.section, by_azimuth(posed.events, left))
    _write_moveout(context, posed.events, left)
    offset = context.section.options["reference_offset"]
    maps = context.file("misfit_maps")
    _write_maps(maps, posed, result.pick_misfits, left, offset)
    show_moveout_maps(context.sheet, maps, result.model.grid, offset, result.history[0].shown)
    if gathers := context.products.picked_gathers():
        show_moveout(context.sheet, context.file("moveout"), gathers)


def problem(products: Products, options: RmoTomographyOptions) -> _Problem:
    picks = rmo_picks_with_levels(products)
    start = products["model"]
    migration_model: Model | None = products.migration_model("rmo_picks")
    if migration_model is None:
        raise InputError(
            f"{products.path('rmo_picks')}: the model that these picks were migrated with "
            "is not known. Give it as `model` under `inputs`, or as their `migration_model`."
        )
    check_overlap(products, "rmo_picks", start)
    if migration_model.grid != start.grid:
        check_overlap(products, "rmo_picks", migration_model)
    migration = GridMedium.of(
        parallel.once_per_node(lambda: in_frame_of(migration_model, start.grid)), options.ray_step
    )
    events = Events.share(picks, start.grid, options.max_offset)
    long_offset = events.lengths[0]
    offset = options.reference_offset or round(long_offset / 2, -1)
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
        return demigrate(
            migration, events.zero_offset_images()[first.horizon == name], events.levels
        )

    named = NamedPicks(frozenset(np.unique(picks.horizon).tolist()), arrivals)
    judge = Invariant(events, migration, options.model_copy(update={"residual": "depth"}))
    return _Problem([PickTerm(method)], options, labels, named, start, events, judge)


def _write_moveout(context: Context, events: Events, left: np.ndarray) -> None:
    """``left`` is the residual moveout (m) of each pick that the new model does not explain."""
    own = context.products["rmo_picks"][events.rows]
    columns = {name: getattr(own, name) for name in ("horizon", "x", "y", "offset", "azimuth", "z")}
    hdf5.write_table(context.file("moveout"), "moveout", columns | {"predicted_z": own.z - left})


def _write_maps(
    path: Path, posed: _Problem, misfits: list[np.ndarray], left: np.ndarray, offset: float
) -> None:
    """A row for each event: its misfit in each iteration, and its moveout at one offset."""
    columns = posed.labels | {f"rms_{number}": values for number, values in enumerate(misfits)}
    columns["rmo_picked"] = at_offset(posed.events, picked_moveout(posed.events), offset)
    columns["rmo_left"] = at_offset(posed.events, left, offset)
    hdf5.write_table(path, "misfit_maps", columns, reference_offset=offset)


def estimate(forecast: Forecast, options: RmoTomographyOptions) -> Needs:
    assert forecast.model
    if "rmo_picks" in forecast.made:
        spacing = 100.0 if forecast.model.grid.is_line else 200.0
        rows = guessed_rows(forecast, spacing, USUAL_EVENTS).by_offset(_USUAL_OFFSETS)
    else:
        picks = forecast.products["rmo_picks"]
        rows = Rows(picks.z, picks.offset, len(picks), typical_spacing(picks.position))
    forecast.solving = tomography_needs(forecast, options, rows)
    return forecast.solving


def check(forecast: Forecast, options: RmoTomographyOptions) -> None:
    check_tomography(forecast, options)
    if forecast.model and forecast.is_given("rmo_picks"):
        picks = forecast.products["rmo_picks"]
        Events.share(picks, forecast.model.grid, options.max_offset).check_near(options.near_offset)
