"""The ``dix`` step."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model, model_steps
from tomo_hpc.formats.models import write_model
from tomo_hpc.options.processing import DixOptions
from tomo_hpc.processing.dix import depth_reached, dix_model
from tomo_hpc.report.models import model_sections
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs

_USUAL_VELOCITY = 2600.0  # m/s
_USUAL_MARGIN = 1000.0  # m


def run(context: Context, options: DixOptions) -> None:
    velocity = context.products["stacking_velocity"]
    options = _resolve(options, context.products)
    context.used(options)
    assert options.lateral_smoothing is not None and options.time_smoothing
    grid = _model_grid(options, context.products)
    model = dix_model(
        velocity,
        context.products.get("stack_picks"),
        grid,
        options.lateral_smoothing,
        options.time_smoothing,
    )
    parallel.on_root(lambda: write_model(context.file("model"), model))
    log.say(f"smoothing: {options.lateral_smoothing:.0f} m laterally, {options.time_smoothing} s")
    log.say(f"model: {grid.describe()}, {model.vp.min():.0f} to {model.vp.max():.0f} m/s")
    context.figure("model", "The starting model.", lambda: model_sections(model))


def _resolve(options: DixOptions, products: Products) -> DixOptions:
    velocity = products["stacking_velocity"]
    last = products["stack_picks"].t0.max() if "stack_picks" in products else velocity.grid.z.end
    depth = options.depth or max(round(1.15 * depth_reached(velocity, last), -2), 500.0)
    defaults = {
        "depth": depth,
        "grid": model_steps(velocity.grid),
        # Automatic picks scatter from one event to the next; a table has been smoothed already.
        "time_smoothing": 0.25 if velocity.confidence is None else 0.4,
        "margin": min(depth / 4, 1000.0),
        "lateral_smoothing": min(round(depth / 3), 1500.0),
    }
    return options.model_copy(update=defaults | options.model_dump(exclude_none=True))


def _model_grid(options: DixOptions, products: Products) -> Grid:
    """A grid in the survey's frame, over all that is known of the survey and a margin."""
    assert options.grid and options.depth and options.margin is not None
    survey = products["stacking_velocity"].grid
    points = [survey.corners()]
    if "gathers" in products:
        points.append(products.survey.station_corners())
    if "stack_picks" in products:
        points.append(products["stack_picks"].position)
    local = survey.frame.to_local(np.concatenate(points))
    axes = []
    for values, own, step in zip(local.T, survey.axes, options.grid):
        # A rounding error in a coordinate must not add a column.
        first = np.floor((values.min() - options.margin - own.start) / step + 1e-6)
        last = np.ceil((values.max() + options.margin - own.start) / step - 1e-6)
        axes.append(Axis(own.start + float(first) * step, step, max(int(last - first), 1) + 1))
    z = Axis(0.0, options.grid[2], int(np.ceil(options.depth / options.grid[2])) + 1)
    return Grid(axes[0], survey.y if survey.is_line else axes[1], z, survey.frame)


def estimate(forecast: Forecast, options: DixOptions) -> Needs:
    """It leaves a model of the likely size and velocities, for the estimates of later steps."""
    survey = forecast.seismic.grid
    depth = options.depth or 1.15 * _USUAL_VELOCITY * survey.z.end / 2
    dx, dy, dz = options.grid or model_steps(survey)
    x = Axis.covering(survey.x.start - _USUAL_MARGIN, survey.x.end + _USUAL_MARGIN, dx)
    y = Axis.covering(survey.y.start - _USUAL_MARGIN, survey.y.end + _USUAL_MARGIN, dy)
    grid = Grid(x, survey.y if survey.is_line else y, Axis.covering(0, depth, dz), survey.frame)
    profile = np.linspace(0.65, 1.5, grid.z.count, dtype=np.float32) * _USUAL_VELOCITY
    forecast.model = Model(grid, np.broadcast_to(profile, grid.shape))
    return forecast.writing(["model"])
