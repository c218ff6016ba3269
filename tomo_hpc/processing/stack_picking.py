"""Automatic picks on a stack, each with the stacking velocity at its place and time."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.volumes import StackingVelocity, Volume, sample
from tomo_hpc.errors import InputError
from tomo_hpc.options.processing import PickStackOptions
from tomo_hpc.processing.local_events import find_events
from tomo_hpc.processing.windows import period_of, windows


def resolve(options: PickStackOptions, stack: Volume) -> PickStackOptions:
    """The options with every default filled in."""
    grid = stack.grid
    coarsest = max(axis.step for axis in grid.axes[: 1 if grid.is_line else 2])
    return options.model_copy(
        update={
            "spacing": options.spacing or (100.0 if grid.is_line else 200.0),
            "aperture": options.aperture or max(250.0, 6 * coarsest),
            "times": options.times or (max(grid.z.start, 0.0), grid.z.end),
        }
    )


def pick_stack(stack: Volume, velocity: StackingVelocity, options: PickStackOptions) -> StackPicks:
    """This rank's picks, for resolved options. Collective."""
    assert options.spacing and options.aperture and options.times
    grid, period = stack.grid, period_of(stack)
    if np.isnan(period):
        raise InputError("the stack holds nothing but dead traces. Check the `stack` input.")
    log.say(
        f"dominant frequency {1 / (period * grid.z.step):.0f} Hz; windows of "
        f"{options.aperture:.0f} m every {options.spacing:.0f} m"
    )
    steps = np.array([grid.x.step, grid.y.step])
    found = [np.zeros((0, 6))]
    for window in windows(stack, options.spacing, options.aperture, "picking"):
        if not window.traces[window.centre].any():
            continue
        position = grid.frame.to_map(grid.starts[:2] + steps * window.index)
        vnmo = sample(
            velocity.grid, velocity.vnmo, velocity.grid.frame.to_local(position), grid.z.values
        )
        steepest = 2 * np.sin(np.radians(options.max_dip)) / vnmo * steps[:, None] / grid.z.step
        events = find_events(window.traces, window.centre, steepest, period)
        t0 = grid.z.start + grid.z.step * events[:, 0]
        slope = (events[:, 1:3] * grid.z.step / steps) @ grid.frame.rotation
        rows = np.column_stack([np.tile(position, (len(t0), 1)), t0, slope, events[:, 3]])
        wanted = (t0 > options.times[0]) & (t0 <= options.times[1])
        found.append(rows[wanted & (events[:, 3] >= options.min_semblance)])
    x, y, t0, dtdx, dtdy, semblance = np.concatenate(found).T
    points = velocity.grid.frame.to_local(np.column_stack([x, y]))
    vnmo = sample(velocity.grid, velocity.vnmo, points, t0).astype(float)
    return StackPicks(
        x, y, t0, dtdx, dtdy, vnmo, semblance=semblance.clip(0, 1), resolution=velocity.resolution
    )
