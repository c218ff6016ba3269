"""The ``stack-tomography`` step: inverting the times, slopes and NMO velocities of a CMP stack."""

from dataclasses import replace

import numpy as np

from tomo_hpc.inversion.objective import PickTerm
from tomo_hpc.methods.sharing import typical_spacing
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.horizons import NamedPicks
from tomo_hpc.workflow.inputs.levels import say_roughness, stack_picks_with_levels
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


def run(context: Context, options: StackTomographyOptions) -> None:
    say_roughness(context.products)
    run_tomography(context, problem(context.products, options))


def problem(products: Products, options: StackTomographyOptions) -> Problem:
    picks = stack_picks_with_levels(products)
    model = products["model"]
    check_overlap(products, "stack_picks", model)
    method = StackTomography(picks, model.grid, options)
    own = picks[method.share]
    named = NamedPicks()
    labels = {"pick": method.share, "x": own.x, "y": own.y, "t0": own.t0}
    if picks.horizon is not None and own.horizon is not None:
        names = frozenset(np.unique(picks.horizon).tolist())
        labels["horizon"] = own.horizon
        named = NamedPicks(names, lambda name: method.arrivals[own.horizon == name])
    options = options.model_copy(update={"misfit": method.misfit})
    return Problem([PickTerm(method)], options, labels, named, model)


def estimate(forecast: Forecast, options: StackTomographyOptions) -> Needs:
    assert forecast.model
    is_line = forecast.model.grid.is_line
    if "stack_picks" in forecast.made:
        rows = guessed_rows(forecast, 50.0 if is_line else 200.0, USUAL_EVENTS)
        one_azimuth = has_eta = False
    else:
        picks = forecast.products["stack_picks"]
        depth = picks.vnmo * picks.t0 / 2
        offset = depth if picks.max_offset is None else picks.max_offset
        spacing = max(typical_spacing(picks.position), picks.resolution)
        rows = Rows(depth, offset, len(picks), spacing)
        has_azimuth = picks.azimuth is not None or options.azimuth is not None
        one_azimuth = has_azimuth and picks.vnmo_cross is None
        has_eta = picks.eta is not None
    azimuths = 1 if is_line or one_azimuth else 3
    if options.misfit == "rays" or (not options.misfit and has_eta):
        rows = replace(rows, count=rows.count * azimuths).by_offset(options.offsets)
    else:
        rows = replace(rows, pairs=options.offsets * azimuths, azimuths=azimuths)
    forecast.solving = tomography_needs(forecast, options, rows)
    return forecast.solving


check = check_tomography
