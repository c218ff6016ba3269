"""The distributed 3D triangle smoother S = D⁻¹ T, the regularisation of Bakulin's equation 5.

T convolves each axis with a triangle and takes zeros beyond the edges, so it is symmetric.
D = diag(T 1) makes S keep a constant right up to the edges. The adjoint is T D⁻¹.
"""

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.inversion.linear.slabs import Slabs
from tomo_hpc.kernels import kernel

_LINES = 256  # filtered side by side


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
        # Margins are filtered twice, so they pay only while they are narrow against the slab.
        margin = width_x - 1 if 2 * (width_x - 1) <= slabs.thinnest else 0
        planes = slabs.widened(margin)
        work = np.empty((planes.stop - planes.start, count_y, count_z))
        own = work[slabs.owned[0].start - planes.start :][:count_x]
        lines = (count_x * count_y, count_z)
        _filter_rows(values.reshape(lines), width_z, before[2], after[2], own.reshape(lines))
        if width_y > 1:
            own = self._along_lines(own, 1, before[1], after[1])
        if margin:
            slabs.fill_margins(work, margin)
            whole = work.reshape(1, len(work), -1)
            _filter_middle(whole, width_x, before[0][planes], after[0][planes])
        elif width_x > 1:
            own = self._along_lines(own, 0, before[0], after[0])
        return own.ravel()

    def _along_lines(
        self, values: np.ndarray, axis: int, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """In place, if this rank has the whole lines."""
        lines = self._slabs.to_lines(values, axis)
        _filter_middle(lines, self._widths[axis], before, after)
        return self._slabs.from_lines(lines, axis)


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


def _filter_rows(
    values: np.ndarray, width: int, before: np.ndarray, after: np.ndarray, result: np.ndarray
) -> None:
    """diag(after) T diag(before) along each row."""
    sums = np.zeros((2, values.shape[1] + 2 * width))
    _along_rows(np.ascontiguousarray(values, float), width, before, after, sums, result)


def _filter_middle(values: np.ndarray, width: int, before: np.ndarray, after: np.ndarray) -> None:
    """The same in place, along the middle one of three axes."""
    sums = np.zeros((values.shape[1] + 2, max(min(values.shape[2], _LINES), 1)))
    _along_middle(values, width, before, after, sums)


@kernel
def _along_rows(
    values: np.ndarray,
    width: int,
    before: np.ndarray,
    after: np.ndarray,
    sums: np.ndarray,
    result: np.ndarray,
) -> None:
    """A triangle is a second difference of a double running sum.

    sums[width + i] becomes the sum over j < i of (i − j) values[j]. Two rows are summed at once,
    since each addition waits for the last. Unsigned indices spare the test for negative ones.
    """
    count, shift = np.uint64(values.shape[1]), np.uint64(width)
    for row in range(0, len(values), 2):
        other = min(row + 1, len(values) - 1)
        once = twice = other_once = other_twice = 0.0
        for i in range(count + shift):
            sums[0, shift + i], sums[1, shift + i] = twice, other_twice
            if i < count:
                once += before[i] * values[row, i]
                other_once += before[i] * values[other, i]
            twice += once
            other_twice += other_once
        for line in range(row, other + 1):
            own = sums[line - row]
            for i in range(count):
                result[line, i] = after[i] * (own[i + shift + shift] - 2 * own[i + shift] + own[i])


@kernel
def _along_middle(
    values: np.ndarray, width: int, before: np.ndarray, after: np.ndarray, sums: np.ndarray
) -> None:
    """The same for some lines side by side. Past the end, the sums rise by their last row."""
    outer, count, inner = values.shape
    once = sums[count + 1]
    for block in range(outer):
        for first in range(0, inner, sums.shape[1]):
            number, start = np.uint64(min(sums.shape[1], inner - first)), np.uint64(first)
            for k in range(number):
                once[k] = 0.0
            for i in range(count):
                gain = before[i]
                for k in range(number):
                    once[k] += gain * values[block, i, start + k]
                    sums[i + 1, k] = sums[i, k] + once[k]
            for i in range(count):
                high, low = min(i + width, count), max(i - width, 0)
                gain, beyond = after[i], float(i + width - high)
                for k in range(number):
                    difference = sums[high, k] + beyond * once[k] - 2 * sums[i, k] + sums[low, k]
                    values[block, i, start + k] = gain * difference
