"""From the nodes of an inversion to a finer grid."""

from __future__ import annotations

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.lazy import sparse

_SHARPENING = 18  # one part in so many of the second difference is taken out


def refined(
    values: np.ndarray,
    nodes: Grid,
    grid: Grid,
    block: tuple[slice, slice] = (slice(None), slice(None)),
    sharpen: bool = False,
) -> np.ndarray:
    """Values (x, y, z) at nodes, on another grid, as a spline that shows no kinks at the nodes.

    Only a ``block`` of the grid's x and y is made, from the nodes near it.
    """
    splines = [
        _quadratic_spline(coarse, fine)[run]
        for coarse, fine, run in zip(nodes.axes, grid.axes, (*block, slice(None)))
    ]
    shape = [spline.shape[0] for spline in splines]
    if not all(shape):
        return np.empty(shape, np.float32)
    # Sharpening needs one more node on each side.
    near = [
        slice(max(s.indices.min() - sharpen, 0), s.indices.max() + 1 + sharpen) for s in splines
    ]
    values = _sharpened(values[tuple(near)]) if sharpen else values[tuple(near)]
    for spline, run in zip(splines, near):
        # Each pass works on the first axis and leaves it last.
        spline = spline[:, run]
        values = (spline @ values.reshape(spline.shape[1], -1)).T
    return np.ascontiguousarray(values, np.float32).reshape(shape)


def _sharpened(values: np.ndarray) -> np.ndarray:
    """Takes out beforehand what a spline smooths more than the linear interpolation of rows does."""
    for axis in range(3):
        values = np.moveaxis(values.copy(), axis, 0)
        values[1:-1] -= (values[2:] - 2 * values[1:-1] + values[:-2]) / _SHARPENING
        values = np.moveaxis(values, 0, axis)
    return values


def _quadratic_spline(coarse: Axis, fine: Axis) -> sparse.csr_array:
    """Of the smooth B-splines, the one nearest to the linear interpolation that rows assume."""
    position = coarse.fraction(fine.values)
    centre = np.rint(position).astype(int)
    t = position - centre
    weights = np.stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2], axis=1)
    # Beyond an edge the nodes continue in a straight line.
    for edge, outside in ((0, 0), (coarse.count - 1, 2)):
        rows = centre == edge
        spill = weights[rows, outside]
        weights[rows, 1] += 2 * spill
        weights[rows, 2 - outside] -= spill
        weights[rows, outside] = 0
    columns = np.clip(centre[:, None] + [-1, 0, 1], 0, coarse.count - 1)
    entries = (np.repeat(np.arange(fine.count), 3), columns.ravel())
    shape = (fine.count, coarse.count)
    return sparse.csr_array((weights.ravel().astype(np.float32), entries), shape=shape)
