"""Smooth functions of local x and y, as bicubic B-splines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.lazy import interpolate, sparse


@dataclass(frozen=True)
class Knots:
    """Even knots along x and y. A function is a vector of coefficients, in C order.

    An axis of one knot has one coefficient, and any other two more than it has knots.
    """

    x: Axis
    y: Axis

    @classmethod
    def over(cls, grid: Grid, spacing: float) -> Knots:
        """Knots at most ``spacing`` metres apart. An infinite spacing gives the constants."""
        return cls(*(Axis.covering(axis.start, axis.end, spacing) for axis in grid.axes[:2]))

    @property
    def shape(self) -> tuple[int, int]:
        return _count(self.x), _count(self.y)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def centres(self) -> tuple[np.ndarray, ...]:
        """The x and the y at which each coefficient weighs most, as arrays that broadcast."""
        return np.ix_(
            *(
                a.start + a.step * (np.arange(_count(a)) - 1)
                if a.count > 1
                else np.array([a.start])
                for a in (self.x, self.y)
            )
        )

    def basis(self, points: np.ndarray) -> sparse.csr_array:
        """The matrix that evaluates a function at points (n, 2). Beyond the edges it is level."""
        (i, along_x), (j, along_y) = _taps(self.x, points[:, 0]), _taps(self.y, points[:, 1])
        columns = i[:, :, None] * self.shape[1] + j[:, None]
        weights = along_x[:, :, None] * along_y[:, None]
        pointers = np.arange(len(points) + 1) * i.shape[1] * j.shape[1]
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), pointers), (len(points), self.size)
        )

    def on(self, grid: Grid, coefficients: np.ndarray) -> np.ndarray:
        """A function at a grid's columns, shaped (x, y)."""
        basis = self.basis(grid.surface_points().reshape(-1, 2))
        return (basis @ coefficients).reshape(grid.shape[:2])

    def interpolating(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of the natural spline through ``values[x, y]`` at the knots."""
        for axis in (self.x, self.y):
            if axis.count > 1:
                knots = np.arange(-3.0, axis.count + 3)
                values = interpolate.make_interp_spline(knots[3:-3], values, 3, knots, "natural").c
            values = values.T
        return values.astype(float).ravel()

    def differences(self, along_x: int, along_y: int) -> sparse.csr_array:
        """The matrix of the coefficients' differences of these orders. It may have no rows."""
        factors = (
            sparse.csr_array(np.diff(np.eye(count), order, axis=0))
            for count, order in zip(self.shape, (along_x, along_y))
        )
        return sparse.csr_array(sparse.kron(*factors))

    def from_coarser(self, coarser: Knots) -> np.ndarray:
        """The matrix that turns another spline's coefficients into the nearest ones on these knots."""
        factors = []
        for own, other in ((self.x, coarser.x), (self.y, coarser.y)):
            positions = np.linspace(own.start, own.end, 4 * own.count)
            factors.append(np.linalg.pinv(_dense(own, positions)) @ _dense(other, positions))
        return np.kron(*factors)


def _count(axis: Axis) -> int:
    return axis.count + 2 * (axis.count > 1)


def _taps(axis: Axis, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients that each position uses, and their weights."""
    if axis.count == 1:
        return np.zeros((len(positions), 1), int), np.ones((len(positions), 1))
    fraction = axis.fraction(positions)
    cell = np.minimum(fraction.astype(int), axis.count - 2)
    t, u = fraction - cell, 1 - fraction + cell
    weights = [u**3 / 6, t * t * (t / 2 - 1) + 2 / 3, u * u * (u / 2 - 1) + 2 / 3, t**3 / 6]
    return cell[:, None] + np.arange(4), np.column_stack(weights)


def _dense(axis: Axis, positions: np.ndarray) -> np.ndarray:
    matrix = np.zeros((len(positions), _count(axis)))
    np.put_along_axis(matrix, *_taps(axis, positions), axis=1)
    return matrix
