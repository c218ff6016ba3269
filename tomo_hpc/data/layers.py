"""Blocky models of factorised VTI layers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.volumes import Model
from tomo_hpc.options.base import FASTEST, SLOWEST

GRADIENT, DELTA, EPSILON = -3, -2, -1
"""Where a layer's constants stand among its values."""


@dataclass(frozen=True)
class Layers:
    """Layers from the top down, in each of which vp = V(x, y) + k z, and δ and ε are constant.

    A row of ``values`` holds a layer's V (m/s) on ``map_knots``, then its k (1/s), δ and ε. A row
    of ``bases`` holds the depth (m) of a layer's base on ``base_knots``. No base lies above the one
    before it, and two that coincide pinch a layer out. The layer below the last base has no end,
    and any that are listed after it go unused. ``grid`` gives the frame and the extent, and z
    counts from its datum. ``surface[x, y]`` and ``seabed[x, y]`` are those of a ``Model``.
    """

    grid: Grid
    map_knots: Knots
    values: np.ndarray
    base_knots: Knots
    bases: np.ndarray
    surface: np.ndarray | None = None
    seabed: np.ndarray | None = None

    def under(self, model: Model) -> "Layers":
        """With the ground and the seabed of a model on the same grid."""
        return replace(self, surface=model.surface, seabed=model.seabed)

    def thinned(self) -> "Layers":
        """On as few samples as a picture needs."""
        surface, seabed = (
            None if z is None else self.grid.thin(z) for z in (self.surface, self.seabed)
        )
        return replace(self, grid=self.grid.thinned(), surface=surface, seabed=seabed)

    def layer_at(self, points: np.ndarray) -> np.ndarray:
        """The number of the layer that each point (n, 3) lies in."""
        depths = self.base_knots.basis(np.nan_to_num(points[:, :2])) @ self.bases.T
        return (depths <= points[:, 2:]).sum(axis=1)

    def velocity_maps(self) -> np.ndarray:
        """V at the grid's columns, shaped (layer, x, y)."""
        return np.array([self.map_knots.on(self.grid, row[:GRADIENT]) for row in self.values])

    def base_maps(self) -> np.ndarray:
        """The depths of the bases at the grid's columns, shaped (base, x, y)."""
        return np.array([self.base_knots.on(self.grid, row) for row in self.bases])

    def gridded(self, smoothing: tuple[float, float, float] | None = None) -> Model:
        """The layers on their grid, smoothed by a Gaussian of these deviations (m) if given.

        A cell that a base cuts gets the mean slowness, so vertical times are those of the layers.
        The model keeps the seabed only if the layers above it are water.
        """
        grid, z = self.grid, self.grid.z.values
        fields = slowness, delta, epsilon = np.zeros((3, *grid.shape), np.float32)
        bases = [*self.base_maps(), np.full(grid.shape[:2], np.inf)]
        for i in range(grid.x.count):
            above = 0.0
            maps = self.map_knots.basis(grid.surface_points()[i]) @ self.values[:, :GRADIENT].T
            for row, velocity, base in zip(self.values, maps.T, bases):
                filled = np.clip((base[i, :, None] - z) / grid.z.step + 0.5, 0, 1)
                share, above = filled - above, filled
                # Far from its layer, a gradient may run beyond any rock's velocity.
                own = np.clip(velocity[:, None] + row[GRADIENT] * z, SLOWEST + 1, FASTEST - 1)
                slowness[i] += share / own
                delta[i] += share * row[DELTA]
                epsilon[i] += share * row[EPSILON]
        if smoothing:
            for field in fields:
                field[...] = gaussian_filter(
                    field, smoothing * grid.samples_per_unit, mode="nearest"
                )
        thomsen = (delta, epsilon) if fields[1:].any() else None
        model = Model(grid, 1 / slowness, None, thomsen, surface=self.surface)
        at_sea = self.seabed is not None and model.is_water_above(self.seabed)
        return replace(model, seabed=self.seabed) if at_sea else model
