"""Finite-offset map migration and demigration of locally coherent events.

An event and its image share source, receiver, time, and the time's slope along the migration's
summation (Adler et al., 2008, equations 8 to 10). That slope is with the midpoint for
common-offset imaging, the receiver for common-shot, and the source for common-receiver. It is taken
over the stations' levels, as the summation is.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.levels import ON_DATUM, Levels
from tomo_hpc.data.tables import Table
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import (
    CLOSE,
    PAIRS_PER_BATCH,
    Configuration,
    Elements,
    Pairs,
    downgoing,
    two_point_pairs,
)
from tomo_hpc.rays.roots import find_roots
from tomo_hpc.rays.status import RayStatus, first_failure

_GAP = 0.03  # m between the ends of the two legs
_EASINGS = (0.0, 0.15, 0.35)  # shares of the free slopes that are taken off, to find a first guess


@dataclass(frozen=True)
class _Meeting(Table):
    """Both legs shot down: where they end, their slownesses there and at the ``starts``."""

    ends: np.ndarray
    slowness: np.ndarray
    starts: np.ndarray
    slopes: np.ndarray
    times: np.ndarray


def demigrate(
    medium: Medium,
    elements: Elements,
    targets: np.ndarray,
    statuses: np.ndarray,
    configuration: Configuration = Configuration.COMMON_OFFSET,
    levels: Levels = ON_DATUM,
    slack: float = CLOSE,
) -> Pairs:
    """The events that image at these elements (equation 8), in the gathers that ``targets`` name.

    A target (n, 2) is an offset vector from source to receiver, a source or a receiver position, in
    metres. It is met exactly, by moving the stations of rays that meet it within a ``slack``.
    ``statuses`` (n,) are the elements' own, which their pairs inherit.
    """
    pairs = two_point_pairs(medium, elements, targets, statuses, configuration, slack, levels)
    return pairs.moved_to(targets, configuration, levels)


def migrate(
    medium: Medium,
    events: Pairs,
    configuration: Configuration = Configuration.COMMON_OFFSET,
    levels: Levels = ON_DATUM,
    slack: float = 0.0,
) -> tuple[Elements, Pairs]:
    """Where events image in a medium (equation 9), and their rays. Failures have a status and NaN.

    Both legs are shot down, and adjusted until they meet. What is free is the split of the time
    between them, and the part of the slopes that the configuration does not fix. They may miss
    each other by 3 cm plus the share ``slack`` of the offset; the time is then right to first order.
    """
    images, pairs = np.full((len(events), 3), np.nan), Pairs.untraced(events.status)
    usable = np.flatnonzero(events.status == RayStatus.KEPT)
    for first in log.progress(range(0, len(usable), PAIRS_PER_BATCH), "map-migrating"):
        rows = usable[first : first + PAIRS_PER_BATCH]
        images[rows], found = _migrate_batch(
            medium, events[rows], np.array(configuration.value), levels, slack
        )
        pairs.assign(rows, found)
    normal = pairs.take_off.sum(axis=1)
    return Elements(images, normal / np.linalg.norm(normal, axis=1, keepdims=True)), pairs


def _migrate_batch(
    medium: Medium, events: Pairs, free: np.ndarray, levels: Levels, slack: float
) -> tuple[np.ndarray, Pairs]:
    count = len(events)
    ends, slowness, starts = np.full((3, count, 2, 3), np.nan)
    met = _Meeting(
        ends, slowness, starts, np.full((count, 2, 2), np.nan), np.full((count, 2), np.nan)
    )
    gradient = np.stack(
        [level.gradient(events.surface[:, leg]) for leg, level in enumerate(levels.ends)], axis=1
    )

    def trial(rows: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = events.slopes[rows] + free[:, None] * unknowns[:, None, :2]
        times = events.times[rows] + unknowns[:, 2:] * [1, -1]
        legs = downgoing(
            medium,
            events.stations[rows].reshape(-1, 3),
            gradient[rows].reshape(-1, 2),
            slopes.reshape(-1, 2),
            times.ravel(),
        )
        reached, statuses = medium.trace(legs)
        ends, slowness, starts = (
            a.reshape(-1, 2, 3) for a in (reached.position, reached.slowness, legs.slowness)
        )
        met.assign(rows, _Meeting(ends, slowness, starts, slopes, times))
        status = first_failure(statuses[0::2], statuses[1::2])
        return ends[:, 0] - ends[:, 1], np.where(times.min(axis=1) > 0, status, RayStatus.CRITICAL)

    # The event's own slownesses are the first guess, or gentler ones if the medium loses those.
    start, waiting = np.zeros((count, 3)), np.arange(count)
    miss, status = np.zeros((count, 3)), np.zeros(count, np.uint8)
    adjustable = np.einsum("l,nlc->nc", free, events.slopes) / (free @ free)
    for easing in _EASINGS:
        start[waiting, :2] = -easing * adjustable[waiting]
        miss[waiting], status[waiting] = trial(waiting, start[waiting])
        if not len(waiting := waiting[status[waiting] != RayStatus.KEPT]):
            break
    tolerance = _GAP + slack * np.hypot(*events.offset.T)
    rows = np.flatnonzero((status == RayStatus.KEPT) & (np.linalg.norm(miss, axis=1) > tolerance))
    inverse = np.linalg.inv(_jacobian(met[rows], free))
    status[rows] = find_roots(
        lambda r, u: trial(rows[r], u), start[rows], miss[rows], inverse, tolerance[rows]
    )
    met.ends[status != RayStatus.KEPT] = np.nan
    images, delays = _on_isochron(met)
    return images, Pairs(-met.slowness, met.slopes, events.stations, met.times + delays, status)


def _on_isochron(met: _Meeting) -> tuple[np.ndarray, np.ndarray]:
    """The point (n, 3) between the legs' ends that keeps their total time, and each one's gain (s)."""
    middle, gradient = (
        (met.ends[:, 0] + met.ends[:, 1]) / 2,
        met.slowness[:, 0] + met.slowness[:, 1],
    )
    excess = np.einsum("nlc,nlc->n", met.slowness, middle[:, None] - met.ends)
    point = middle - gradient * (excess / np.einsum("nc,nc->n", gradient, gradient))[:, None]
    return point, np.einsum("nlc,nlc->nl", met.slowness, point[:, None] - met.ends)


def _jacobian(met: _Meeting, free: np.ndarray) -> np.ndarray:
    """How the gap between the legs' ends changes with the unknowns, were the rays straight."""
    top, bottom = (1 / np.linalg.norm(p, axis=-1) for p in (met.starts, met.slowness))
    spreading = top * bottom * met.times
    sideways = np.zeros((len(met), 2, 3, 2))
    sideways[..., 0, 0] = sideways[..., 1, 1] = 1
    sideways[..., 2, :] = -met.slowness[..., :2] / met.slowness[..., 2:]
    # A ray goes down against its slope, and the second leg's end counts negatively.
    by_slope = np.einsum("l,nl,nlij->nij", -free * [1, -1], spreading, sideways)
    by_time = (bottom[..., None] ** 2 * met.slowness).sum(axis=1)
    return np.concatenate([by_slope, by_time[..., None]], axis=-1)
