"""Layers as a medium, and how traveltimes change with their values and their bases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT, Layers
from tomo_hpc.data.levels import Level
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.ending import AT_DATUM, RETRACING, Ending
from tomo_hpc.rays.layer_rows import ray_jacobian
from tomo_hpc.rays.layer_tracing import PATH_COLUMNS, LayerArrays, trace_layers
from tomo_hpc.rays.medium import Medium, Rays, Rock
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.surfaces import knot_numbers

DEFAULT_STEP = 0.04
"""Seconds. Within a layer the velocity is so smooth that rays can take long steps."""

_CAPTURE = 20.0  # m
_ON_SEABED = 0.5  # m; so that rounding cannot decide on which side of it a node lies
_POINTS_PER_BASE, _SPARE_POINTS = 4, 8  # of a path, besides one for each step


@dataclass(frozen=True)
class LayeredMedium(Medium):
    """Rays refract at every base. Points within ``capture`` metres below one count as on it.

    They refract at any seabed too. Its water is fixed, and has no number among the layers.
    """

    layers: Layers
    step: float = DEFAULT_STEP
    capture: float = _CAPTURE

    @property
    def grid(self) -> Grid:
        return self.layers.grid

    def without_capture(self) -> LayeredMedium:
        return replace(self, capture=0.0)

    def layer_at(self, points: np.ndarray) -> np.ndarray:
        """The number of the layer that a reflector at each point (n, 3) belongs to."""
        return self.layers.layer_at(points - [0, 0, self.capture])

    def rock(self, points: np.ndarray) -> Rock:
        layers, layer = self.layers, self.layer_at(points)
        maps = layers.map_knots.basis(np.nan_to_num(points[:, :2])) @ layers.values[:, :GRADIENT].T
        velocity = (
            maps[np.arange(len(layer)), layer] + layers.values[layer, GRADIENT] * points[:, 2]
        )
        delta, epsilon = layers.values[layer, DELTA], layers.values[layer, EPSILON]
        x, y = layers.leans_at(np.nan_to_num(points[:, :2]))[layer, :, np.arange(len(layer))].T
        if self._seabed is not None:
            wet = points[:, 2] - self._seabed.at(points) < self._stack.seabed_capture
            velocity[wet], delta[wet], epsilon[wet] = layers.water_velocity, 0, 0
        return Rock(velocity, (delta, epsilon), (x, y) if layers.is_tilted else None)

    def trace(self, starts: Rays, ending: Ending = AT_DATUM) -> tuple[Rays, np.ndarray]:
        return self._run(starts, ending, 0)[:2]

    def paths(self, starts: Rays, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """As those of a ``GridMedium``, but never rough."""
        _, _, paths, lengths = self._run(starts, RETRACING, self._capacity(starts))
        paths[..., :3] -= self.grid.starts
        return paths.astype(np.float32), lengths

    def _capacity(self, starts: Rays) -> int:
        steps = int(starts.time.max(initial=0) / self.step)
        return steps + _POINTS_PER_BASE * len(self._stack.bases) + _SPARE_POINTS

    def jacobian_blocks(self, sums: RaySums) -> Iterator[sparse.csr_array]:
        """Consecutive rows of the data's derivatives: with all ``values``, then with all ``bases``."""
        size = self.layers.values.size + self.layers.bases.size
        for numbers, factors in sums.blocks():
            rays = sums.rays[numbers]
            _, _, paths, lengths = self._run(rays, RETRACING, self._capacity(rays))
            entries = ray_jacobian(self._stack, self.layers.base_knots.size, paths, lengths)
            yield factors @ sparse.csr_array(entries, (len(rays), size))

    @cached_property
    def _seabed(self) -> Level | None:
        """On the model's own columns, since the knots of the bases may be far too coarse for it."""
        seabed = self.layers.seabed
        return None if seabed is None else Level.of_map(self.grid, seabed)

    @cached_property
    def _stack(self) -> LayerArrays:
        layers = self.layers
        values, bases = list(layers.values), [(layers.base_knots, row) for row in layers.bases]
        if self._seabed is not None:
            water = np.zeros(layers.values.shape[1])
            water[:GRADIENT] = layers.water_velocity
            values.insert(0, water)
            bases.insert(0, (self._seabed.knots, self._seabed.coefficients))
        knots = np.zeros((len(bases), 2, 3))
        depths = np.zeros((len(bases), max((len(row) for _, row in bases), default=0)))
        for number, (own, row) in enumerate(bases):
            knots[number], depths[number, : len(row)] = knot_numbers(own), row
        lean_maps = (
            np.zeros((len(layers.values), 2, 0)) if layers.lean_maps is None else layers.lean_maps
        )
        return LayerArrays(
            map_knots=knot_numbers(layers.map_knots),
            values=np.array(values, float),
            base_knots=knots,
            bases=depths,
            capture=float(self.capture),
            water=int(self._seabed is not None),
            seabed_capture=float(max(self.capture, _ON_SEABED)),
            lean_knots=knot_numbers(layers.base_knots),
            lean_maps=np.pad(lean_maps, [(int(self._seabed is not None), 0), (0, 0), (0, 0)]),
        )

    def _run(
        self, starts: Rays, ending: Ending, capacity: int
    ) -> tuple[Rays, np.ndarray, np.ndarray, np.ndarray]:
        count, box = len(starts), self.layers.grid.reach()
        rays = np.column_stack([starts.position, starts.slowness, starts.time])
        statuses, lengths = np.empty(count, np.uint8), np.zeros(count, np.int64)
        paths = np.zeros((count, capacity, 3 + len(PATH_COLUMNS)))
        # Layers have no bottom, so a start that is far too fast loses no pick.
        box[1, 2] = np.inf
        trace_layers(
            self._stack,
            ending.arrays(count, box, np.zeros(3)),
            float(self.step),
            rays,
            statuses,
            paths,
            lengths,
        )
        return Rays(rays[:, :3], rays[:, 3:6], rays[:, 6]), statuses, paths, lengths
