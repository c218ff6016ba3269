"""The ``dix`` step."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.volumes import Model, model_steps
from tomo_hpc.errors import InputError
from tomo_hpc.formats.hdf5 import LARGEST_GRID
from tomo_hpc.formats.models import write_model
from tomo_hpc.methods.first_arrival.merging import on_top_of
from tomo_hpc.options.processing import DixOptions
from tomo_hpc.processing.floating_datum import floating_datum
from tomo_hpc.processing.starting_model import resolve, seabed_of, starting_model
from tomo_hpc.report.models import model_sections
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs

_USUAL_VELOCITY = 2600.0  # m/s
_USUAL_MARGIN = 1000.0  # m
_CURE = "use a coarser `grid`, or less `depth` or `margin`"


def run(context: Context, options: DixOptions) -> None:
    velocity, picks = context.products["stacking_velocity"], context.products.get("stack_picks")
    gathers = context.products.get("gathers")
    if gathers:
        velocity = replace(velocity, floating=floating_datum(gathers, velocity))
    survey = gathers.survey if gathers else None
    seabed = seabed_of(gathers, velocity) if gathers and options.seabed else None
    near, is_default = context.products.get("near_surface"), options.grid is None
    options = resolve(options, velocity, picks, seabed)
    if near and is_default and options.grid:
        x, y, z = options.grid
        options = options.model_copy(update={"grid": (x, y, max(z / 2, near.grid.z.step))})
    context.used(options)
    model = starting_model(options, velocity, picks, survey, seabed.level if seabed else None)
    if near:
        spread, deep = float(context.products["first_breaks"].distance.max()), model
        model = parallel.once_per_node(lambda: on_top_of(near, deep, spread))
        log.say("its top is that of the first-arrival tomography")
    if model.seabed is not None:
        log.say(
            f"water: {options.water_velocity:.0f} m/s down to the seabed; tomography holds it. "
            f"The seabed lies at z = {model.seabed.min():.0f} to {model.seabed.max():.0f} m"
        )
    parallel.on_root(lambda: write_model(context.file("model"), model))
    log.say(f"smoothing: {options.lateral_smoothing:.0f} m laterally, {options.time_smoothing} s")
    log.say(f"model: {model.grid.describe()}, {model.vp.min():.0f} to {model.vp.max():.0f} m/s")
    context.figure("model", "The starting model.", lambda: model_sections(model))


def estimate(forecast: Forecast, options: DixOptions) -> Needs:
    """It leaves a model of the likely size and velocities, for the estimates of later steps."""
    survey = forecast.seismic.grid
    depth = options.depth or 1.15 * _USUAL_VELOCITY * survey.z.end / 2
    spread = forecast.products.survey.longest_offset if "gathers" in forecast.products else np.inf
    dx, dy, dz = options.grid or model_steps(survey, spread)
    margin = for_spread(_USUAL_MARGIN, spread) if options.margin is None else options.margin
    x = Axis.covering(survey.x.start - margin, survey.x.end + margin, dx)
    y = Axis.covering(survey.y.start - margin, survey.y.end + margin, dy)
    grid = Grid(x, survey.y if survey.is_line else y, Axis.covering(0, depth, dz), survey.frame)
    if grid.size > LARGEST_GRID:
        raise InputError(f"the model of `dix` would have {grid.describe()}. Instead, {_CURE}.")
    profile = np.linspace(0.65, 1.5, grid.z.count, dtype=np.float32) * _USUAL_VELOCITY
    forecast.model = Model(grid, np.broadcast_to(profile, grid.shape))
    return replace(forecast.writing(["model"]), cure=_CURE)
