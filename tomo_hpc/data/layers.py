"""Blocky models of factorised, transversely isotropic layers."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.tilt import lean_across, lean_on_map
from tomo_hpc.data.volumes import SEA_WATER, Model, sample
from tomo_hpc.lazy import ndimage
from tomo_hpc.options.base import FASTEST, SLOWEST

GRADIENT, DELTA, EPSILON, LEAN_X, LEAN_Y = range(-5, 0)
"""Where a layer's constants stand among its values."""

_MIXED_SAMPLES = 2  # above a seabed, which may hold some of the rock's velocity
_WATER_SCATTER = 0.05  # of the median above a seabed; what is further off is no water
_LEAST_ROCK = 1e-6  # of a smoother's weight


@dataclass(frozen=True)
class Layers:
    """Layers from the top down, in each of which vp = V(x, y) + k z, and δ and ε are constant.

    A row of ``values`` holds a layer's V (m/s) on ``map_knots``, then its k (1/s), δ and ε, and
    the lean of its axis along x and y. Any ``lean_maps`` [layer, 2, base knot] add to that. A row
    of ``bases`` holds the depth (m) of a layer's base on ``base_knots``. No base lies above the one
    before it, and two that coincide pinch a layer out. The layer below the last base has no end,
    and any that are listed after it go unused. ``grid`` gives the frame and the extent, and z
    counts from its datum. ``surface[x, y]`` and ``seabed[x, y]`` are those of a ``Model``.
    Above a seabed there is water of one ``water_velocity`` (m/s), wherever the bases run.
    """

    grid: Grid
    map_knots: Knots
    values: np.ndarray
    base_knots: Knots
    bases: np.ndarray
    surface: np.ndarray | None = None
    seabed: np.ndarray | None = None
    water_velocity: float = SEA_WATER
    lean_maps: np.ndarray | None = None

    @property
    def is_tilted(self) -> bool:
        return self.lean_maps is not None or bool(self.values[:, LEAN_X:].any())

    def leans_at(self, points: np.ndarray) -> np.ndarray:
        """[layer, 2, point]: those of all layers' axes, at local points (n, 2)."""
        leans = np.repeat(self.values[:, LEAN_X:, None], len(points), axis=2)
        if self.lean_maps is not None:
            maps = self.lean_maps.reshape(-1, self.base_knots.size)
            leans += (self.base_knots.basis(points) @ maps.T).T.reshape(leans.shape)
        return leans

    def along_structure(self, chosen: np.ndarray) -> "Layers":
        """With the axes of the ``chosen`` (layer,) normal to the mean of their tops and bases.

        The first layer has only its base to follow, and what lies below the last only its top.
        """
        knots = self.base_knots
        bases = self.bases.reshape(-1, *knots.shape)
        bounds = np.concatenate([bases[:1], bases, bases[-1:]])
        middles = (bounds[:-1] + bounds[1:]) / 2
        dips = (
            np.gradient(middles, axis.step, axis=k) if middles.shape[k] > 1 else 0 * middles
            for k, axis in enumerate((knots.x, knots.y), 1)
        )
        maps = np.stack(lean_across(*dips), axis=1).reshape(len(middles), 2, -1)
        return replace(self, lean_maps=maps * chosen[:, None, None])

    def under(self, model: Model) -> "Layers":
        """With the ground, the seabed and the water of a model on the same grid."""
        water = _water_velocity(model)
        return replace(self, surface=model.surface, seabed=model.seabed, water_velocity=water)

    @property
    def floor(self) -> np.ndarray | None:
        """As that of a ``Model``."""
        return self.surface if self.seabed is None else self.seabed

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
        The smoothing does not reach across a seabed.
        """
        grid, z = self.grid, self.grid.z.values
        fields = np.zeros((5 if self.is_tilted else 3, *grid.shape), np.float32)
        slowness, delta, epsilon, *lean = fields
        bases = [*self.base_maps(), np.full(grid.shape[:2], np.inf)]
        wet = None if self.seabed is None else self._share_above(self.seabed).astype(np.float32)
        for i in range(grid.x.count):
            above = 0.0 if wet is None else wet[i]
            maps = self.map_knots.basis(grid.surface_points()[i]) @ self.values[:, :GRADIENT].T
            leans = self.leans_at(grid.surface_points()[i])
            for row, velocity, base, leaning in zip(self.values, maps.T, bases, leans):
                filled = np.maximum(self._share_above(base[i]), above)
                share, above = filled - above, filled
                # Far from its layer, a gradient may run beyond any rock's velocity.
                own = np.clip(velocity[:, None] + row[GRADIENT] * z, SLOWEST + 1, FASTEST - 1)
                slowness[i] += share / own
                delta[i] += share * row[DELTA]
                epsilon[i] += share * row[EPSILON]
                for field, part in zip(lean, leaning):
                    field[i] += share * part[:, None]
        if smoothing:
            widths = smoothing * grid.samples_per_unit
            gain = 1.0
            if wet is not None:
                rock = ndimage.gaussian_filter(1 - wet, widths, mode="nearest")
                gain = (1 - wet) / np.maximum(rock, _LEAST_ROCK)
            for field in fields:
                field[...] = gain * ndimage.gaussian_filter(field, widths, mode="nearest")
        if wet is not None:
            slowness += wet / self.water_velocity
        on_map = lean_on_map(grid.frame, *lean) if lean else None
        thomsen = (delta, epsilon) if lean or fields[1:].any() else None
        return Model(
            grid, 1 / slowness, None, thomsen, surface=self.surface, seabed=self.seabed, lean=on_map
        )

    def _share_above(self, depths: np.ndarray) -> np.ndarray:
        """How much of each cell [..., z] lies above some depths (m)."""
        z = self.grid.z
        return np.clip((depths[..., None] - z.values) / z.step + 0.5, 0, 1)


def first_top(
    grid: Grid, floor: np.ndarray | None, levels: Levels, points: np.ndarray
) -> np.ndarray:
    """The z (m) at which the first layer begins, at local points (..., 2) of a grid.

    That is a model's ``floor[x, y]`` (m), or with none the higher of the stations' ``levels``, which
    are in the grid's frame.
    """
    if floor is None:
        return levels.at(points).min(axis=-1)
    return sample(grid, floor[..., None].astype(float), points, grid.starts[2])


def _water_velocity(model: Model) -> float:
    """The one (m/s) that keeps the vertical time through a model's water."""
    if model.seabed is None:
        return SEA_WATER
    z = model.grid.z
    water = model.vp[z.values < model.seabed[..., None] - _MIXED_SAMPLES * z.step]
    if not len(water):
        water = model.vp[..., 0][z.start < model.seabed]
    if not len(water):
        return SEA_WATER
    usual = np.quantile(water, 0.5, method="lower")
    water = water[np.abs(water - usual) <= _WATER_SCATTER * usual]
    return float(1 / np.mean(1 / water.astype(float)))
