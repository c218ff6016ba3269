"""The extent and the defaults of the model that Dix's relation gives."""

from dataclasses import replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import SEA_WATER, Model, StackingVelocity, model_steps
from tomo_hpc.options.processing import DixOptions
from tomo_hpc.processing.dix import depth_reached, dix_model, water_velocity
from tomo_hpc.processing.seabed import Seabed, find_seabed
from tomo_hpc.processing.spectrum import period_of

_BELOW_LAST_PICK = 1.15  # of its depth
_SHALLOWEST = 500.0  # m
_WIDEST_MARGIN, _WIDEST_SMOOTHING = 1000.0, 1500.0  # m
# Seconds. Automatic picks scatter from one event to the next; a table has been smoothed already.
_TABLE_SMOOTHING, _PICK_SMOOTHING = 0.25, 0.4
_SMOOTHING_PER_RECORD = 0.4  # at most


def seabed_of(gathers: Gathers, velocity: StackingVelocity) -> Seabed | None:
    """The one that the headers give, or else any that the traces show. Collective."""
    if level := gathers.survey.terrain.seabed:
        return Seabed(level, water_velocity(velocity, level))
    period = period_of(gathers)
    return parallel.on_root(lambda: find_seabed(gathers, period))


def resolve(
    options: DixOptions, velocity: StackingVelocity, picks: StackPicks | None, seabed: Seabed | None
) -> DixOptions:
    """The options with every default filled in."""
    last = velocity.grid.z.end if picks is None else picks.t0.max()
    level = float(velocity.floating.levels.on(velocity.grid).mean()) if velocity.floating else 0.0
    shallowest = for_spread(_SHALLOWEST, velocity.spread)
    digits = -int(np.log10(shallowest))
    thickness = max(round(_BELOW_LAST_PICK * depth_reached(velocity, last), digits), shallowest)
    depth = options.depth or max(thickness + round(level, digits), shallowest)
    thickness = depth - round(level, digits)
    smoothing = _TABLE_SMOOTHING
    if velocity.confidence is not None:
        smoothing = min(_PICK_SMOOTHING, round(_SMOOTHING_PER_RECORD * velocity.grid.z.end, 3))
    defaults = {
        "depth": depth,
        "grid": model_steps(velocity.grid, velocity.spread),
        "time_smoothing": smoothing,
        "margin": float(np.clip(thickness / 4, 0, _WIDEST_MARGIN)),
        "lateral_smoothing": float(np.clip(round(thickness / 3), 0, _WIDEST_SMOOTHING)),
        "water_velocity": seabed.velocity if seabed else None,
    }
    return options.with_defaults(defaults)


def starting_model(
    options: DixOptions,
    velocity: StackingVelocity,
    picks: StackPicks | None,
    survey: Survey | None,
    seabed: Level | None,
) -> Model:
    """For resolved options, under the survey's ground or the ``seabed``, if any. Collective."""
    assert options.lateral_smoothing is not None and options.time_smoothing
    grid = _model_grid(options, velocity, picks, survey)
    if seabed and not velocity.floating:
        flat = Levels.datum_of(velocity.grid.frame)
        velocity = replace(velocity, floating=FloatingDatum(flat, flat, SEA_WATER))
    smoothing = options.lateral_smoothing, options.time_smoothing
    model = dix_model(
        velocity, picks, grid, *smoothing, seabed, options.water_velocity or SEA_WATER
    )
    surface = survey.terrain.surface if survey else None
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
