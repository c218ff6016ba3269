"""Automatic picks on a CMP stack, each with its NMO velocity (Bakulin et al., 2021, part I)."""

from collections.abc import Iterator

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.journal import FORGETFUL, Arrays, Journal
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.options.processing import PickStackOptions
from tomo_hpc.processing.local_events import SAMPLE, SEMBLANCE, SLOPES, find_events
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.processing.windows import Window, in_windows

_SHORTEST_SPREAD = 50.0  # m
_LINE_SPACING, _SURVEY_SPACING = 50.0, 200.0  # m between picks, by default
_LEAST_APERTURE, _APERTURE_BINS = 150.0, 6  # the default is the larger: so many metres, or CMP bins


def resolve(options: PickStackOptions, stack: Volume, spread: float = np.inf) -> PickStackOptions:
    """The options with every default filled in, for offsets up to ``spread`` (m)."""
    grid = stack.grid
    coarsest = max(axis.step for axis in grid.axes[: 1 if grid.is_line else 2])
    return options.model_copy(
        update={
            "spacing": options.spacing
            or for_spread(_LINE_SPACING if grid.is_line else _SURVEY_SPACING, spread),
            "aperture": options.aperture
            or max(for_spread(_LEAST_APERTURE, spread), _APERTURE_BINS * coarsest),
            "times": options.times or (max(grid.z.start, 0.0), grid.z.end),
        }
    )


def pick_stack(
    stack: Volume,
    velocity: StackingVelocity,
    options: PickStackOptions,
    journal: Journal = FORGETFUL,
) -> StackPicks:
    """This rank's picks, for resolved options. Collective.

    They have map positions (m), and two-way times (s) and slopes (s/m) from the stack's datum.
    """
    assert options.spacing and options.aperture and options.times
    grid, period = stack.grid, period_of(stack) / stack.grid.z.step
    log.say(
        f"dominant frequency {1 / (period * grid.z.step):.0f} Hz; windows of "
        f"{options.aperture:.0f} m every {options.spacing:.0f} m"
    )
    steps = np.array([grid.x.step, grid.y.step])
    earliest, latest = options.times

    def find(tile: Iterator[Window]) -> Arrays:
        found = [np.zeros((0, 6))]  # x, y, t0, dtdx, dtdy, semblance
        for window in tile:
            if not window.traces[window.centre].any():
                continue
            position = grid.frame.to_map(grid.starts[:2] + steps * window.index)
            vnmo = velocity.at(position, grid.z.values)["vnmo"]
            # A two-way slope is 2 sin(dip) / v. The paper omits the 2.
            steepest = 2 * np.sin(np.radians(options.max_dip)) / vnmo * steps[:, None] / grid.z.step
            events = find_events(window.traces, window.centre, steepest, period)
            t0 = grid.z.start + grid.z.step * events[:, SAMPLE]
            slope = (events[:, SLOPES] * grid.z.step / steps) @ grid.frame.rotation
            rows = np.column_stack(
                [np.tile(position, (len(t0), 1)), t0, slope, events[:, SEMBLANCE]]
            )
            wanted = (t0 > earliest) & (t0 <= latest)
            found.append(rows[wanted & (events[:, SEMBLANCE] >= options.min_semblance)])
        return {"events": np.concatenate(found)}

    tiles = in_windows(stack, (options.spacing, options.aperture), find, journal)
    found = [np.zeros((0, 6)), *(tile["events"] for tile in tiles)]
    x, y, t0, dtdx, dtdy, semblance = np.concatenate(found).T
    moveout = _moveout_columns(velocity, np.column_stack([x, y]), t0)
    if floating := stack.floating or velocity.floating:
        floating = floating.in_frame_of(grid)
        elevations = grid.frame.datum - floating.levels.at(
            grid.frame.to_local(np.column_stack([x, y]))
        )
        moveout["s_elevation"], moveout["g_elevation"] = elevations.T
        moveout["replacement_velocity"] = np.full(len(x), floating.velocity)
    picks = StackPicks(
        x,
        y,
        t0,
        dtdx,
        dtdy,
        semblance=semblance.clip(0, 1),
        resolution=velocity.resolution,
        levels=floating.stations if floating else None,
        **moveout,
    )
    if picks.weight is None or picks.max_offset is None:
        return picks
    shortest = for_spread(_SHORTEST_SPREAD, velocity.spread)
    return picks[(picks.weight >= options.min_confidence) & (picks.max_offset >= shortest)]


def _moveout_columns(
    velocity: StackingVelocity, positions: np.ndarray, t0: np.ndarray
) -> dict[str, np.ndarray]:
    """What the velocities say of each pick. Their confidence becomes its weight."""
    columns = {name: values.astype(float) for name, values in velocity.at(positions, t0).items()}
    # The skew is odd in offset, and stack tomography fits the mean time of opposite offsets.
    columns.pop("skew_east", None)
    columns.pop("skew_north", None)
    if "confidence" in columns:
        columns["weight"] = columns.pop("confidence")
    if "cos2" in columns:
        ellipse, mean = columns.pop("cos2") + 1j * columns.pop("sin2"), columns["vnmo"]
        columns["azimuth"] = np.degrees(np.angle(ellipse)) / 2
        columns["vnmo"], columns["vnmo_cross"] = (
            mean / np.sqrt(1 + s * abs(ellipse)) for s in (1, -1)
        )
    elif velocity.azimuth is not None:
        columns["azimuth"] = np.full(len(t0), velocity.azimuth)
    return columns
