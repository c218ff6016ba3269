"""Structure-oriented regularisation, which smooths along dipping beds: S = D⁻¹ Tz Ty Tx.

Tz is the vertical triangle. Tx and Ty are recursive filters that hand each column on to the next,
shifted in depth by the local dip. With F one such sweep, each is (Fᵀ F)²: symmetric, as cheap at
any width, and with the variance of the triangle that it stands for. D makes S keep a constant.
"""

from functools import partial

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.inversion.linear.matrix import Operator
from tomo_hpc.inversion.linear.slabs import Slabs
from tomo_hpc.inversion.linear.triangle import Triangle, triangle, width_in_nodes
from tomo_hpc.inversion.linear.window import Window
from tomo_hpc.kernels import kernel
from tomo_hpc.processing.smoothing import gaussian, weighted_smooth
from tomo_hpc.rays.reflection import Elements

_STEEPEST = 2.0  # dz/dx
_DIP_SMOOTHING = (1.0, 1.0, 2.0)  # in nodes along x, y and z


def dip_field(nodes: Grid, elements: Elements) -> np.ndarray:
    """dz/dx and dz/dy at this rank's nodes, (2, x, y, z), from all ranks' elements. Collective."""
    elements = elements[~np.isnan(elements.position[:, 2] + elements.normal[:, 2])]
    cells = np.ravel_multi_index(
        [a.nearest(v) for a, v in zip(nodes.axes, elements.position.T)], nodes.shape
    )
    dips = np.clip(elements.dip, -_STEEPEST, _STEEPEST)
    slabs, touched = (
        Slabs(nodes.shape),
        range(cells.min(), cells.max() + 1) if len(cells) else range(0),
    )
    window = Window(touched, slabs.local_size)
    count, *totals = (
        window.summed(np.bincount(cells - touched.start, values, len(touched))).reshape(
            slabs.local_shape
        )
        for values in (np.ones(len(cells)), *dips.T)
    )
    means, blur = (total / np.maximum(count, 1) for total in totals), partial(_gaussian, slabs)
    return np.array([weighted_smooth(mean, count + 1e-12, _DIP_SMOOTHING, blur) for mean in means])


def _gaussian(slabs: Slabs, values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Of this rank's values (x, y, z), with ``sigmas`` (3,) in nodes. Collective."""
    for axis in (0, 1):
        lines = slabs.to_lines(values, axis)
        if lines.size:
            lines = gaussian(lines, np.array([0, sigmas[axis], 0]))
        values = slabs.from_lines(lines, axis)
    return gaussian(values, sigmas * [0, 0, 1]) if values.size else values


def smoother_for(
    nodes: Grid, half_widths: tuple[float, float, float], dips: np.ndarray | None
) -> Operator:
    """One with these half-widths (m) that follows a ``dip_field``, or else the triangle."""
    return Triangle(nodes, half_widths) if dips is None else DipSmoother(nodes, half_widths, dips)


class DipSmoother:
    """Half-widths are in metres, as for the triangle. ``dips`` comes from ``dip_field``."""

    def __init__(
        self, nodes: Grid, half_widths: tuple[float, float, float], dips: np.ndarray
    ) -> None:
        self._slabs = Slabs(nodes.shape)
        self._widths = [width_in_nodes(width, axis) for width, axis in zip(half_widths, nodes.axes)]
        shifts = [dip * axis.step / nodes.z.step for dip, axis in zip(dips, nodes.axes)]
        self._shifts = [self._planes(shifts[axis], axis) for axis in (0, 1)]
        self._gain = np.ones(self._slabs.local_size)
        self._gain = 1 / self.apply(self._gain)

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._gain * self._vertically(self._along(self._along(values, 0), 1)).ravel()

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._along(self._along(self._vertically(self._gain * values), 1), 0).ravel()

    def _vertically(self, values: np.ndarray) -> np.ndarray:
        return triangle(values.reshape(-1, self._slabs.shape[2]), self._widths[2])

    def _planes(self, values: np.ndarray, axis: int) -> np.ndarray:
        """This rank's share of the vertical planes along x or y, as (that axis, plane, z)."""
        depths = self._slabs.shape[2]
        lines = np.ascontiguousarray(self._slabs.to_lines(values, axis, depths).transpose(1, 0, 2))
        return lines.reshape(len(lines), lines[0].size // depths, depths)

    def _along(self, values: np.ndarray, axis: int) -> np.ndarray:
        planes = _follow(self._planes(values, axis), self._shifts[axis], _decay(self._widths[axis]))
        if axis == 1 and planes.size:
            lines = np.ascontiguousarray(planes.transpose(1, 0, 2))
        else:
            lines = planes.reshape(1, len(planes), planes[0].size)
        return self._slabs.from_lines(lines, axis, self._slabs.shape[2])


def _decay(width: int) -> float:
    """The a of four sweeps, whose variance 4 a / (1 − a)² is the triangle's (width² − 1) / 6."""
    variance = (width**2 - 1) / 24
    return float(2 * variance / (2 * variance + 1 + np.sqrt(4 * variance + 1)))


@kernel
def _follow(values: np.ndarray, shifts: np.ndarray, decay: float) -> np.ndarray:
    """(Fᵀ F)² along the first axis. A bed sinks by ``shifts`` samples from one column to the next."""
    result = values.copy()
    count, lines, depths = values.shape
    for sweep in range(4):
        for step in range(1, count):
            i = count - step if sweep % 2 else step
            for line in range(lines):
                here, before = result[i, line], result[i - 1, line]
                for k in range(depths):
                    origin = k - (shifts[i, line, k] + shifts[i - 1, line, k]) / 2
                    origin = min(max(origin, 0.0), depths - 1.0)
                    upper = min(int(origin), depths - 2)
                    share = origin - upper
                    if sweep % 2:
                        before[upper] += decay * (1 - share) * here[k]
                        before[upper + 1] += decay * share * here[k]
                    else:
                        here[k] += decay * ((1 - share) * before[upper] + share * before[upper + 1])
    return result
