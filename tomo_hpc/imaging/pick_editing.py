"""Editing RMO picks by their continuity from gather to gather.

Noise can look like an event in one gather, and in those that share its traces. But a gather further
off does not repeat its dip and its moveout.
"""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.picks import RmoPicks
from tomo_hpc.lazy import spatial

# In wavelengths. Among close beds the envelope's peak wanders, so depths need to agree only roughly.
_SAME_DEPTH, _SAME_DIP, _SAME_MOVEOUT = 0.75, 0.4, 0.25
_WITNESSES = {True: 1, False: 2}  # on a line, and in 3D
_RING = 1.5  # spacings: the width of the ring in which they are looked for
_EVENTS_PER_BATCH = 4096

# The columns of an event. The curvature is dz / d(offset²), and the reach its greatest offset².
_PLAN, _DEPTH, _DIP, _CURVATURE, _REACH = slice(0, 2), 2, slice(3, 5), 5, 6


def continuous(
    picks: RmoPicks, wavelength: float, aperture: float, spacing: float, is_line: bool
) -> np.ndarray:
    """Marks this rank's picks whose events other gathers confirm. Collective.

    Each event has a name of its own. Gathers were picked ``spacing`` apart, each from a window of the
    width ``aperture``. All lengths are in metres.
    """
    _, first, event = np.unique(picks.horizon, return_index=True, return_inverse=True)
    own = _events(picks, first, event)
    gathered = [parallel.gather_per_node(own)]
    [every] = parallel.once_per_node(gathered.copy)
    nearest = max(aperture, spacing) - 1e-3 * spacing
    furthest = nearest + _RING * spacing
    if not len(own) or np.ptp(every[:, _PLAN], axis=0).max() < 2 * furthest:
        return np.ones(len(picks), bool)
    low, high = own[:, _PLAN].min(axis=0) - furthest, own[:, _PLAN].max(axis=0) + furthest
    every = every[((every[:, _PLAN] >= low) & (every[:, _PLAN] <= high)).all(axis=1)]
    tree, witnesses = spatial.KDTree(every[:, :3]), []
    for start in range(0, len(own), _EVENTS_PER_BATCH):
        some = own[start : start + _EVENTS_PER_BATCH]
        radius = np.hypot(
            furthest, furthest * np.hypot(*some[:, _DIP].T) + _SAME_DEPTH * wavelength
        )
        found = tree.query_ball_point(some[:, :3], radius)
        which = np.repeat(np.arange(len(some)), [len(rows) for rows in found])
        one, other = some[which], every[np.concatenate(found)]
        distance = np.hypot(*(other - one)[:, _PLAN].T)
        agrees = (distance >= nearest) & (distance <= furthest) & _alike(one, other, wavelength)
        witnesses.append(np.bincount(which, agrees, len(some)))
    return (np.concatenate(witnesses) >= _WITNESSES[is_line])[event]


def _events(picks: RmoPicks, first: np.ndarray, event: np.ndarray) -> np.ndarray:
    """A row for each, from a parabola through its picks."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(event, values, len(first)) / np.bincount(event, minlength=len(first))

    square = picks.offset**2
    centred = square - mean(square)[event]
    curvature = mean(centred * picks.z) / np.maximum(mean(centred**2), 1e-30)
    reach = np.zeros(len(first))
    np.maximum.at(reach, event, square)
    depth = mean(picks.z) - curvature * mean(square)
    return np.column_stack([picks.position[first], depth, picks.dip[first], curvature, reach])


def _alike(one: np.ndarray, other: np.ndarray, wavelength: float) -> np.ndarray:
    difference = other - one
    way, dip = difference[:, _PLAN], (one + other)[:, _DIP] / 2
    depth = difference[:, _DEPTH] - (dip * way).sum(axis=1)
    turn = np.hypot(*difference[:, _DIP].T) * np.hypot(*way.T) / 2
    moveout = difference[:, _CURVATURE] * np.minimum(one[:, _REACH], other[:, _REACH])
    limits = wavelength * np.array([_SAME_DEPTH, _SAME_DIP, _SAME_MOVEOUT])
    return (limits > np.abs([depth, turn, moveout]).T).all(axis=1)
