"""The ``first-arrival-tomography`` step: the near surface, from first breaks."""

from dataclasses import replace
from functools import partial

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.golden_ratio import GOLDEN_RATIO
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.inversion.gauss_newton import invert
from tomo_hpc.inversion.objective import PickTerm
from tomo_hpc.methods.first_arrival import FirstArrivals
from tomo_hpc.methods.first_arrival.geometry import Geometry
from tomo_hpc.methods.first_arrival.starting_model import area_of, model_grid, starting_model
from tomo_hpc.methods.first_arrival.statics import (
    Weathering,
    station_statics,
    surface_consistent,
    trusted_base,
)
from tomo_hpc.options.near_surface import FirstArrivalTomographyOptions, JointTomographyOptions
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.report.near_surface import report_near_surface, trusted_depth
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.horizons import NamedPicks
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.inputs.strays import refuse_strays
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.tomography import (
    Problem,
    check_tomography,
    prepared,
    run_tomography,
)
from tomo_hpc.workflow.steps.shared.tomography_needs import first_arrival_needs

_HURRIED = {"lsqr_iterations": 12}
_CLOSING = {"damping": 0.05, "irls_iterations": 2, "iterations": 3}


def run(context: Context, options: FirstArrivalTomographyOptions) -> None:
    posed = problem(context.products, options)
    if len(context.products["first_breaks"]) > 2 * options.searched_picks:
        posed, searched = _after_searching(context.products, posed, options)
        result = run_tomography(context, posed)
        context.used(searched)
    else:
        result = run_tomography(context, posed)
    method, model = posed.terms[0].method, result.model
    assert isinstance(method, FirstArrivals)
    geometry, residual = method.geometry, result.last.evaluation.residual
    squares, count = parallel.total([residual @ residual, len(residual)])
    if options.shot_delays:
        residual = method.time - method.modelled(model)[0]
    base = trusted_base(model, geometry.spread)
    trusted = trusted_depth(model, base, geometry.stations)
    weathering = Weathering.of(
        model, geometry.spread, trusted, options.weathering_thickness, options.replacement_velocity
    )
    late = surface_consistent(geometry, method.share, residual)
    statics = station_statics(model, geometry, weathering, late)
    write_picks(context.file("statics"), "statics", statics[parallel.even_share(len(statics))])
    context.section.options.update(
        weathering_thickness=weathering.thickness, replacement_velocity=weathering.velocity
    )
    report_near_surface(
        context.sheet, model, base, trusted, statics, float(np.sqrt(squares / count))
    )


def _after_searching(
    products: Products, whole: Problem, options: FirstArrivalTomographyOptions
) -> tuple[Problem, InversionOptions]:
    """What is left to do with all picks once some have been fitted, and the options that those took."""
    picks: FirstBreaks = products["first_breaks"]
    chosen = np.arange(len(picks)) * GOLDEN_RATIO % 1 < options.searched_picks / len(picks)
    log.say(f"searching with {chosen.sum()} of the picks")
    if "lsqr_iterations" not in options.model_fields_set:
        whole = replace(whole, options=whole.options.model_copy(update=_HURRIED))
    with log.quietly():
        some = FirstArrivals(picks[chosen], whole.start, options.shot_delays)
    result = invert(*prepared(products, replace(whole, terms=[PickTerm(some)])))
    log.say("closing with all picks")
    closing = result.options.model_copy(
        update=_CLOSING | {"damping": options.damping or _CLOSING["damping"]}
    )
    return replace(whole, options=closing, start=result.model), result.options


def problem(
    products: Products, options: FirstArrivalTomographyOptions | JointTomographyOptions
) -> Problem:
    picks: FirstBreaks = products["first_breaks"]
    if "model" in products:
        start = products["model"]
        check_overlap(products, "first_breaks", start)
        if start.floor is None and "gathers" not in products:
            start = parallel.once_per_node(lambda: _under_the_stations(products["model"], picks))
    else:
        start = _own_start(products, picks, getattr(options, "depth", None))
    method = FirstArrivals(picks, start, options.shot_delays)
    own = picks[method.share]
    labels = {"pick": method.share, "x": own.x, "y": own.y, "offset": own.offset, "time": own.time}
    return Problem([PickTerm(method)], options, labels, NamedPicks(), start)


def _under_the_stations(model: Model, picks: FirstBreaks) -> Model:
    """Stations that all lie well below a model's top may be in wells, and then show no ground."""
    geometry = Geometry.of(picks, model.grid)
    surface = geometry.ground(model.grid).on(model.grid)
    if len(np.unique(np.round(geometry.stations[:, :2] / geometry.spacing), axis=0)) < 8:
        return model
    return replace(model, surface=surface)


def _own_start(products: Products, picks: FirstBreaks, depth: float | None) -> Model:
    survey = products.survey if "gathers" in products else None
    if not survey:
        parallel.on_root(lambda: refuse_strays(picks, partial(products.place, "first_breaks")))
    area = area_of(picks, products.datum, survey.grid if survey else None)

    def made() -> Model:
        geometry = Geometry.of(picks, area)
        ground = (survey and survey.terrain.surface) or geometry.ground(area)
        return starting_model(picks, geometry, model_grid(geometry, area, ground, depth), ground)

    start = parallel.once_per_node(made)
    log.say(
        f"start: {start.grid.describe()}, {start.vp.min():.0f} to {start.vp.max():.0f} m/s, from "
        f"times against offset"
    )
    return start


def estimate(
    forecast: Forecast, options: FirstArrivalTomographyOptions | JointTomographyOptions
) -> Needs:
    """With no model, it leaves one of the size that it will make."""
    products = forecast.products
    if "first_breaks" in forecast.made:
        survey = products.survey
        picks, count = (
            FirstBreaks.of_traces(survey, survey.sample, survey.offsets(survey.sample) / 2000),
            len(survey.order),
        )
    else:
        picks, count = products["first_breaks"], len(products["first_breaks"])
    with log.quietly():
        start = forecast.model or _own_start(products, picks, getattr(options, "depth", None))
        data = FirstArrivals(picks, start, shot_delays=True).data
    forecast.model = start
    forecast.solving = first_arrival_needs(forecast, options, data, picks.offset, count)
    return forecast.solving


check = check_tomography
