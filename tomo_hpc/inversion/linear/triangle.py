"""The distributed 3D triangle smoother S = D⁻¹ T, the regularisation of Bakulin's equation 5.

T convolves each axis with a triangle and takes zeros beyond the edges, so it is symmetric.
D = diag(T 1) makes S keep a constant right up to the edges. The adjoint is T D⁻¹.
"""

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.inversion.linear.slabs import Slabs
from tomo_hpc.kernels import inlined, kernel

_LINES = 32  # filtered side by side


def width_in_nodes(half_width: float, axis: Axis) -> int:
    """A width of one node does not smooth."""
    return max(1, min(round(half_width / axis.step), 8 * axis.count)) if axis.count > 1 else 1


class Triangle:
    """Smooths with triangles whose half-widths are given in metres along x, y and z."""

    def __init__(self, nodes: Grid, half_widths: tuple[float, float, float]) -> None:
        self._slabs = Slabs(nodes.shape)
        self._widths = [width_in_nodes(width, axis) for width, axis in zip(half_widths, nodes.axes)]
        self._ones = [np.ones(count) for count in nodes.shape]
        self._gains = [1 / triangle(*pair) for pair in zip(self._ones, self._widths)]

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._convolve(values, self._ones, self._gains)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._convolve(values, self._gains, self._ones)

    def _convolve(
        self, values: np.ndarray, before: list[np.ndarray], after: list[np.ndarray]
    ) -> np.ndarray:
        slabs, (width_x, width_y, width_z) = self._slabs, self._widths
        count_x, count_y, count_z = slabs.local_shape
        margin = width_x - 1 if width_x <= slabs.thinnest else 0
        planes = slabs.widened(margin)
        work = np.empty((planes.stop - planes.start, count_y, count_z))
        own = work[slabs.owned.start - planes.start :][:count_x]
        lines = (count_x * count_y, count_z)
        _filter_rows(values.reshape(lines), width_z, before[2], after[2], own.reshape(lines))
        if width_y > 1:
            _filter_middle(own, width_y, before[1], after[1])
        if margin:
            slabs.fill_margins(work, margin)
            whole = work.reshape(1, len(work), -1)
            _filter_middle(whole, width_x, before[0][planes], after[0][planes])
        elif width_x > 1:
            whole = slabs.to_lines(own)[None]
            _filter_middle(whole, width_x, before[0], after[0])
            own = slabs.from_lines(whole)
        return own.ravel()


def noise_gain(nodes: Grid, half_widths: tuple[float, float, float]) -> float:
    """The rms of what the smoother leaves of white noise of unit variance."""
    gain = 1.0
    for half_width, axis in zip(half_widths, nodes.axes):
        width = width_in_nodes(half_width, axis)
        taps, ones = width - np.abs(np.arange(1 - width, width)), np.ones(axis.count)
        squares = np.convolve(ones, taps**2)[width - 1 :][: axis.count]
        gain *= np.mean(squares / triangle(ones, width) ** 2)
    return float(np.sqrt(gain))


def triangle(values: np.ndarray, width: int) -> np.ndarray:
    """Convolve the last axis with max(width − |i|, 0)."""
    rows, ones = values.reshape(-1, values.shape[-1]), np.ones(values.shape[-1])
    _filter_rows(rows, width, ones, ones, result := np.empty(rows.shape))
    return result.reshape(values.shape)


@kernel
def _filter_rows(
    values: np.ndarray, width: int, before: np.ndarray, after: np.ndarray, result: np.ndarray
) -> None:
    """diag(after) T diag(before) along each row. Rows are turned on their side, to fill vectors."""
    count = values.shape[1]
    lines, sums = np.zeros((count, _LINES)), np.zeros((count + 2, _LINES))
    for first in range(0, len(values), _LINES):
        number = min(_LINES, len(values) - first)
        for line in range(number):
            for i in range(count):
                lines[i, line] = values[first + line, i]
        _filter_lines(lines, 0, number, width, before, after, sums)
        for line in range(number):
            for i in range(count):
                result[first + line, i] = lines[i, line]


@kernel
def _filter_middle(values: np.ndarray, width: int, before: np.ndarray, after: np.ndarray) -> None:
    """The same in place, along the middle one of three axes."""
    outer, count, inner = values.shape
    sums = np.zeros((count + 2, 8 * _LINES))
    for block in range(outer):
        for first in range(0, inner, sums.shape[1]):
            number = min(sums.shape[1], inner - first)
            _filter_lines(values[block], first, number, width, before, after, sums)


@inlined
def _filter_lines(
    values: np.ndarray,
    first: int,
    number: int,
    width: int,
    before: np.ndarray,
    after: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Filter some columns. A triangle is a second difference of a double running sum.

    sums[i] becomes the sum over j < i of (i − j) values[j]. Past the end it rises by the last row.
    """
    count, once = len(values), sums[-1]
    once[:] = 0.0
    for i in range(count):
        line, old, new = values[i, first:], sums[i], sums[i + 1]
        for k in range(number):
            once[k] += before[i] * line[k]
            new[k] = old[k] + once[k]
    for i in range(count):
        high, here, low = sums[min(i + width, count)], sums[i], sums[max(i - width, 0)]
        line, beyond = values[i, first:], max(i + width - count, 0)
        for k in range(number):
            line[k] = after[i] * (high[k] + beyond * once[k] - 2 * here[k] + low[k])
