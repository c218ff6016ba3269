"""Sharing work among ranks. A share may be empty."""

import numpy as np

from tomo_hpc.parallel.collectives import rank, size


def even_bounds(count: int) -> np.ndarray:
    """Where each rank's run of ``count`` equal items starts, and where the last one ends."""
    return np.arange(size() + 1) * count // size()


def even_share(count: int) -> slice:
    """This rank's run of ``count`` equal items."""
    bounds = even_bounds(count)
    return slice(int(bounds[rank()]), int(bounds[rank() + 1]))


def balanced_share(cost: np.ndarray) -> slice:
    """This rank's run of items, such that all runs cost about the same."""
    middles = np.cumsum(cost, dtype=float) - cost / 2
    cuts = np.searchsorted(middles, np.arange(1, size()) * float(cost.sum()) / size())
    bounds = [0, *cuts, len(cost)]
    return slice(int(bounds[rank()]), int(bounds[rank() + 1]))
