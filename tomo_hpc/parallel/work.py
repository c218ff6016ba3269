"""Sharing work among ranks. A share may be empty."""

import numpy as np

from tomo_hpc.parallel.collectives import rank, size


def even_bounds(count: int, parts: int) -> np.ndarray:
    """Where each of so many runs of ``count`` equal items starts, and where the last one ends."""
    return np.arange(parts + 1) * count // parts


def even_share(count: int) -> slice:
    """This rank's run of ``count`` equal items."""
    return _run(count, size(), rank())


def process_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """Among how many ranks the x and the y axis of an array are divided. Any others are idle.

    Planes are cut along y only once each has a rank, so a share is always a run in C order.
    """
    along_x = min(size(), shape[0])
    return along_x, min(size() // along_x, shape[1])


def even_block(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """This rank's x and y of an array [x, y, ...], on the ``process_grid``."""
    along_x, along_y = process_grid(shape)
    i, j = divmod(rank(), along_y)
    if i >= along_x:
        return slice(shape[0], shape[0]), slice(0, shape[1])
    return _run(shape[0], along_x, i), _run(shape[1], along_y, j)


def _run(count: int, parts: int, number: int) -> slice:
    return slice(number * count // parts, (number + 1) * count // parts)


def balanced_share(cost: np.ndarray) -> slice:
    """This rank's run of items, such that all runs cost about the same."""
    middles = np.cumsum(cost, dtype=float) - cost / 2
    cuts = np.searchsorted(middles, np.arange(1, size()) * float(cost.sum()) / size())
    bounds = [0, *cuts, len(cost)]
    return slice(int(bounds[rank()]), int(bounds[rank() + 1]))
