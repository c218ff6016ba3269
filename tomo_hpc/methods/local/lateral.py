"""Smooth maps from values at a few locations."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import sample
from tomo_hpc.processing.smoothing import weighted_smooth

_NODES_PER_WIDTH = 2.0
_REWEIGHTINGS = 3
_STRAY = 6  # median errors, at which a value has half its weight


@dataclass(frozen=True)
class Maps:
    """``values[x, y, layer]`` over a grid's columns."""

    grid: Grid
    values: np.ndarray

    @classmethod
    def through(
        cls,
        area: Grid,
        points: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
        width: float,
        trusted: np.ndarray | None = None,
    ) -> "Maps":
        """Gaussian means, ``width`` metres in deviation, of ``values`` [point, layer].

        Values far off their neighbours' lose weight, unless they are ``trusted``.
        A layer with no weight gets zeros.
        """
        grid = area.with_steps((width / _NODES_PER_WIDTH, width / _NODES_PER_WIDTH, 1.0))
        cells = grid.x.nearest(points[:, 0]), grid.y.nearest(points[:, 1])
        result = np.zeros((*grid.shape[:2], values.shape[1]))
        for layer in np.flatnonzero(weights.any(axis=0)):
            own, weight = np.nan_to_num(values[:, layer]), weights[:, layer]
            for _ in range(_REWEIGHTINGS):
                total, mass = np.zeros((2, *grid.shape[:2]))
                np.add.at(total, cells, weight * own)
                np.add.at(mass, cells, weight)
                mean = np.where(mass > 0, total / (mass + 1e-300), total.sum() / mass.sum())
                result[..., layer] = weighted_smooth(
                    mean, mass + 1e-12 * mass.max(), _NODES_PER_WIDTH
                )
                error = np.abs(own - result[..., layer][cells])
                scale = _STRAY * np.median(error[weight > 0]) + 1e-12
                error *= trusted is None or ~trusted[:, layer]
                weight = weights[:, layer] / (1 + (error / scale) ** 2)
        return cls(grid, result)

    def at(self, points: np.ndarray) -> np.ndarray:
        """[..., layer] at points (..., 2)."""
        planes = np.moveaxis(self.values, -1, 0)[..., None]
        return np.stack(
            [sample(self.grid, p, points, self.grid.starts[2]) for p in planes], axis=-1
        )


def in_slices(values: np.ndarray, depths: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """The means [point, slice] of ``values`` [point, layer], which are zero below the last layer.

    ``depths`` [point, 1 + layer] and ``slices`` [point, 1 + slice] are the z (m) that bound them.
    """
    integrals = np.pad(np.cumsum(values * np.diff(depths), axis=1), ((0, 0), (1, 0)))
    at_slices = np.array([np.interp(*own) for own in zip(slices, depths, integrals)])
    return np.diff(at_slices) / np.maximum(np.diff(slices), 1e-9)
