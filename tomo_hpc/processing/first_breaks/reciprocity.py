"""Checking first breaks against those of the way back, and finding shots that triggered wrongly."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks, stations_of
from tomo_hpc.data.grid import Frame
from tomo_hpc.lazy import ndimage, spatial
from tomo_hpc.processing.first_breaks.arrivals import Arrivals

_SAME_PLACE = 0.6  # of the receivers' spacing
_FEWEST_PAIRS = 4
_NEARBY_SHOTS = 9
_SWEEPS = 4
_OUTLIER = 7.0  # median deviations
_LEAST_DELAY, _CYCLE_SKIP = 0.12, 0.5  # periods


@dataclass(frozen=True)
class Checked:
    """The ``picks`` that stand, which were the ``rows`` of all. ``delays`` (s) has one for each record,
    which is 0 unless it was mistimed. ``differences`` (s) are each pick's from its reciprocal, or NaN.
    """

    picks: FirstBreaks
    rows: np.ndarray
    delays: np.ndarray
    differences: np.ndarray


def checked(
    picks: FirstBreaks, record: np.ndarray, arrivals: Arrivals, correct_triggers: bool
) -> Checked:
    """``record`` numbers each pick's shot from 0."""
    assert picks.error is not None
    sources, receivers = picks.ends(Frame())
    late, partner = picks.time - arrivals.at(picks.distance), _partners(sources, receivers)
    delays = _delays(late, record, partner, sources)
    limit = max(_OUTLIER * np.median(np.abs(delays[record])), _LEAST_DELAY * arrivals.period)
    delays[np.abs(delays) < limit] = 0
    late -= delays[record]
    differences = np.where(partner >= 0, late - late[partner], np.nan)
    apart = np.nan_to_num(np.abs(differences))
    is_skipped = apart > _CYCLE_SKIP * arrivals.period  # and nothing says which of both
    picks = replace(picks, error=np.hypot(picks.error, apart / 2))
    if correct_triggers and delays.any():
        picks = replace(picks, time=picks.time - delays[record], delay=delays[record])
    rows = np.flatnonzero(~is_skipped)
    return Checked(picks[rows], rows, delays, differences[rows])


def _partners(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """For each pick, the row of the one with its stations swapped, or −1."""
    (shots, shot), (stations, station) = stations_of(sources), stations_of(receivers)
    tree = spatial.KDTree(stations)
    reach = _SAME_PLACE * float(np.median(tree.query(stations, [2])[0]))
    at_shot = tree.query(shots, distance_upper_bound=reach)[1]
    at_station = spatial.KDTree(shots).query(stations, distance_upper_bound=reach)[1]
    # A tree gives its length for no neighbour, which makes a key that no pick has.
    keys = shot.astype(np.int64) * (len(stations) + 1) + station
    wanted, order = at_station[station] * (len(stations) + 1) + at_shot[shot], np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where((keys[found] == wanted) & (shot[found] != shot), found, -1)


def _delays(
    late: np.ndarray, record: np.ndarray, partner: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    """Each record's (s): against its reciprocals, or with too few against the shots around it."""
    count, paired = record.max() + 1, np.flatnonzero(partner >= 0)
    present, first = np.unique(record, return_index=True)
    delays, own = np.zeros(count), np.asarray(ndimage.median(late, record, present))
    nearby = spatial.KDTree(sources[first]).query(
        sources[first], range(1, min(_NEARBY_SHOTS, len(first)) + 1)
    )[1]
    delays[present] = own - np.median(own[nearby], axis=1)
    if len(known := np.flatnonzero(np.bincount(record[paired], minlength=count) >= _FEWEST_PAIRS)):
        for _ in range(_SWEEPS):
            differences = late[paired] - late[partner[paired]] + delays[record[partner[paired]]]
            delays[known] = ndimage.median(differences, record[paired], known)
            delays[known] -= np.median(delays[known])
    return delays
