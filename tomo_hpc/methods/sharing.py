"""Sharing picks among ranks, and measuring how densely they lie."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.neighbours import nearest

_QUERIES = 10000  # about so many positions are enough for a median


def strip_of_picks(x: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The numbers of this rank's picks: a strip in x, so that its rays stay near its own nodes.

    ``x`` (m) and ``cost`` (in any unit) have a value for every pick of all ranks. Collective.
    """
    order = parallel.once_per_node(lambda: np.argsort(x, kind="stable"))
    return order[parallel.balanced_share(cost[order])]


def typical_spacing(position: np.ndarray) -> float:
    """The median distance (m) from a picked ``position`` (n, 2) to the nearest other, or 0."""
    distinct = np.unique(np.round(position[:, 0]) + 1j * np.round(position[:, 1]))
    if len(distinct) < 2:
        return 0.0
    points = np.column_stack([distinct.real, distinct.imag])
    some = points[:: max(1, len(points) // _QUERIES)]
    return float(np.median(np.hypot(*(points[nearest(points, some, 2)[:, 1]] - some).T)))
