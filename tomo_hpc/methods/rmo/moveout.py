"""The residual moveout (RMO) of events at one offset and by azimuth, by which a fit is judged."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.methods.rmo.events import Events

_DEPTH_BANDS = 4
_FEWEST_PICKS = 300  # in a band; the two terms of azimuth then fit under 1% of mere noise


def picked_moveout(events: Events) -> np.ndarray:
    """The RMO (picks,): how far (m) each pick lies below its event's depth at zero offset."""
    return events.picks.z - events.zero_offset_images().position[events.event, 2]


def at_offset(events: Events, values: np.ndarray, offset: float) -> np.ndarray:
    """From ``values`` (picks,), each event's at one full ``offset`` (m), or NaN beyond its picks."""
    offsets = events.picks.offset
    count = len(events.nearest)
    if not count:
        return np.zeros(0)
    # Events are laid end to end, so that one interpolation serves them all.
    span = 2 * max(offsets.max(), offset)
    found = np.interp(span * np.arange(count) + offset, span * events.event + offsets, values)
    shortest = offsets[events.nearest]
    longest = np.maximum.reduceat(offsets, events.nearest)
    return np.where((shortest <= offset) & (offset <= longest), found, np.nan)


def by_azimuth(events: Events, left: np.ndarray) -> list[tuple[float, float, float]]:
    """For bands of depth: their mean z, the rms of the moveout ``left`` (picks,), and that of its
    part which goes with (offset / depth)² times the cosine or sine of twice the azimuth.

    All are in metres, and NaN marks picks to leave out. A tilt that the model lacks leaves such a
    part. Collective.
    """
    picks, known = events.picks[~np.isnan(left)], left[~np.isnan(left)]
    depth = (picks.z - events.levels.mean_at(picks.point)).clip(1)
    band = np.minimum(_DEPTH_BANDS * depth // events.lengths[2], _DEPTH_BANDS - 1)
    square, turn = (picks.offset / depth) ** 2, np.radians(2 * picks.azimuth)
    terms = square**0, square, square**2, square * np.cos(turn), square * np.sin(turn)
    columns = np.column_stack([*terms, known, picks.z])
    sums = [columns[band == number].T @ columns[band == number] for number in range(_DEPTH_BANDS)]
    rows = []
    for total in parallel.total(np.array(sums)):
        if (count := total[0, 0]) >= _FEWEST_PICKS:
            without, within = (
                total[5, :n] @ np.linalg.lstsq(total[:n, :n], total[:n, 5], rcond=1e-9)[0]
                for n in (3, 5)
            )
            sizes = np.sqrt(np.array([total[5, 5], max(within - without, 0)]) / count)
            rows.append((total[0, 6] / count, *sizes))
    return rows
