"""The distributed 3D triangle smoother S = D⁻¹ T.

T convolves each axis with a triangle and takes zeros beyond the edges, so it is symmetric.
D = diag(T 1) makes S keep a constant right up to the edges. The adjoint is T D⁻¹.
"""

from typing import Protocol

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.inversion.slabs import Slabs
from tomo_hpc.kernels import kernel


class Smoother(Protocol):
    """A linear operator on this rank's slab of the inversion grid. Both calls are collective."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def adjoint(self, values: np.ndarray) -> np.ndarray: ...


def width_in_nodes(half_width: float, axis: Axis) -> int:
    """A width of one node does not smooth."""
    return max(1, min(round(half_width / axis.step), 8 * axis.count)) if axis.count > 1 else 1


class Triangle:
    """Smooths with triangles whose half-widths are given in metres along x, y and z."""

    def __init__(self, nodes: Grid, half_widths: tuple[float, float, float]) -> None:
        self._slabs = Slabs(nodes.shape)
        self._widths = [width_in_nodes(width, axis) for width, axis in zip(half_widths, nodes.axes)]
        self._gain = 1 / self._convolve(np.ones(self._slabs.local_size))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._gain * self._convolve(values)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._convolve(self._gain * values)

    def _convolve(self, values: np.ndarray) -> np.ndarray:
        count_x, count_y, count_z = self._slabs.local_shape
        width_x, width_y, width_z = self._widths
        values = triangle(values.reshape(count_x * count_y, count_z, 1), width_z)
        if width_y > 1:
            values = triangle(values.reshape(count_x, count_y, count_z), width_y)
        if width_x > 1:
            values = self._slabs.from_lines(triangle(self._slabs.to_lines(values)[None], width_x))
        return values.ravel()


@kernel
def triangle(values: np.ndarray, width: int) -> np.ndarray:
    """Convolve the middle axis with max(width − |i|, 0), as two box filters.

    A box is a difference of running sums, so the cost does not depend on the width.
    """
    outer, count, inner = values.shape
    result = np.empty_like(values)
    # twice[i] is the sum over j < i of (i − j) values[j]; past the end it rises by once[].
    once, twice = np.empty(inner), np.zeros((count + 1, inner))
    for block in range(outer):
        if inner == 1:
            running, summed = 0.0, 0.0
            for i in range(count):
                running += values[block, i, 0]
                summed += running
                twice[i + 1, 0] = summed
            for i in range(count):
                ahead = twice[min(i + width, count), 0] + max(i + width - count, 0) * running
                result[block, i, 0] = ahead - 2 * twice[i, 0] + twice[max(i - width, 0), 0]
            continue
        once[:] = 0.0
        for i in range(count):
            for k in range(inner):
                once[k] += values[block, i, k]
                twice[i + 1, k] = twice[i, k] + once[k]
        for i in range(count):
            high, beyond, low = min(i + width, count), max(i + width - count, 0), max(i - width, 0)
            for k in range(inner):
                ahead = twice[high, k] + beyond * once[k]
                result[block, i, k] = ahead - 2 * twice[i, k] + twice[low, k]
    return result
