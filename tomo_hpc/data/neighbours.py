"""The nearest of some points on the map."""

import numpy as np

from tomo_hpc.lazy import spatial

# Comparing so many pairs takes less time than importing SciPy's tree.
_FEW_PAIRS = 10_000_000
_PAIRS_AT_ONCE = 50_000


def nearest(points: np.ndarray, to: np.ndarray, count: int = 1) -> np.ndarray:
    """The rows (m, count) of ``points`` (n, 2) that are nearest ``to`` others (m, 2), nearest first."""
    if len(points) * len(to) * count > _FEW_PAIRS:
        return spatial.KDTree(points).query(to, list(range(1, count + 1)))[1]
    found, step = np.empty((len(to), count), np.intp), 1 + _PAIRS_AT_ONCE // len(points)
    xs, ys = np.ascontiguousarray(points.T, float)
    for first in range(0, len(to), step):
        x, y = to[first : first + step].T[..., None]
        squared = (xs - x) ** 2 + (ys - y) ** 2
        for column in found[first : first + step].T:
            column[:] = squared.argmin(axis=1)
            squared[np.arange(len(column)), column] = np.inf
    return found
