"""The extent and the defaults of the model that Dix's relation gives."""

from dataclasses import replace

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.volumes import SEA_WATER, Model, StackingVelocity, model_steps
from tomo_hpc.options.processing import DixOptions
from tomo_hpc.processing.dix import depth_reached, dix_model, water_velocity

_BELOW_LAST_PICK = 1.15  # of its depth
_SHALLOWEST = 500.0  # m
_WIDEST_MARGIN, _WIDEST_SMOOTHING = 1000.0, 1500.0  # m
# Seconds. Automatic picks scatter from one event to the next; a table has been smoothed already.
_TABLE_SMOOTHING, _PICK_SMOOTHING = 0.25, 0.4


def resolve(
    options: DixOptions, velocity: StackingVelocity, picks: StackPicks | None, survey: Survey | None
) -> DixOptions:
    """The options with every default filled in."""
    last = velocity.grid.z.end if picks is None else picks.t0.max()
    level = float(velocity.floating.levels.on(velocity.grid).mean()) if velocity.floating else 0.0
    thickness = max(round(_BELOW_LAST_PICK * depth_reached(velocity, last), -2), _SHALLOWEST)
    depth = options.depth or max(thickness + round(level, -2), _SHALLOWEST)
    thickness = depth - round(level, -2)
    seabed = survey.terrain.seabed if survey else None
    defaults = {
        "depth": depth,
        "grid": model_steps(velocity.grid),
        "time_smoothing": _TABLE_SMOOTHING if velocity.confidence is None else _PICK_SMOOTHING,
        "margin": float(np.clip(thickness / 4, 0, _WIDEST_MARGIN)),
        "lateral_smoothing": float(np.clip(round(thickness / 3), 0, _WIDEST_SMOOTHING)),
        "water_velocity": water_velocity(velocity, seabed) if seabed else None,
    }
    return options.model_copy(update=defaults | options.model_dump(exclude_none=True))


def starting_model(
    options: DixOptions, velocity: StackingVelocity, picks: StackPicks | None, survey: Survey | None
) -> Model:
    """For resolved options, under the survey's ground or sea if there is a survey. Collective."""
    assert options.lateral_smoothing is not None and options.time_smoothing
    grid = _model_grid(options, velocity, picks, survey)
    surface, seabed = (survey.terrain.surface, survey.terrain.seabed) if survey else (None, None)
    smoothing = options.lateral_smoothing, options.time_smoothing
    model = dix_model(
        velocity, picks, grid, *smoothing, seabed, options.water_velocity or SEA_WATER
    )
    return replace(model, surface=surface.on(grid)) if surface else model


def _model_grid(
    options: DixOptions, velocity: StackingVelocity, picks: StackPicks | None, survey: Survey | None
) -> Grid:
    """A grid in the velocities' frame, over all that is known of the survey and a margin."""
    assert options.grid and options.depth and options.margin is not None
    known = velocity.grid
    points = [known.corners()]
    points += [survey.station_corners()] if survey else []
    points += [] if picks is None else [picks.position]
    local = known.frame.to_local(np.concatenate(points))
    axes = []
    for values, own, step in zip(local.T, known.axes, options.grid):
        # A rounding error in a coordinate must not add a column.
        first = np.floor((values.min() - options.margin - own.start) / step + 1e-6)
        last = np.ceil((values.max() + options.margin - own.start) / step - 1e-6)
        axes.append(Axis(own.start + float(first) * step, step, max(int(last - first), 1) + 1))
    plan = Grid(axes[0], known.y if known.is_line else axes[1], known.z, known.frame)
    tops = [0.0, velocity.floating.stations.on(plan).min() if velocity.floating else 0.0]
    if survey:
        tops.append(survey.stations.position[:, 2].min())
        tops.append(survey.terrain.surface.on(plan).min() if survey.terrain.surface else 0.0)
    return replace(plan, z=Axis.spanning(min(tops), options.depth, options.grid[2]))
