"""Layers as a medium, and how traveltimes change with their values and their bases."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT, Layers
from tomo_hpc.rays.ending import AT_DATUM, RETRACING, Ending
from tomo_hpc.rays.layer_rows import ray_jacobian
from tomo_hpc.rays.layer_tracing import PATH_COLUMNS, LayerArrays, trace_layers
from tomo_hpc.rays.medium import Medium, Rays, Rock
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.surfaces import knot_numbers

DEFAULT_STEP = 0.04
"""Seconds. Within a layer the velocity is so smooth that rays can take long steps."""

_CAPTURE = 20.0  # m


@dataclass(frozen=True)
class LayeredMedium(Medium):
    """Rays refract at every base. Points within ``capture`` metres below one count as on it."""

    layers: Layers
    step: float = DEFAULT_STEP
    capture: float = _CAPTURE

    @property
    def grid(self) -> Grid:
        return self.layers.grid

    def without_capture(self) -> "LayeredMedium":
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
        return Rock(velocity, (layers.values[layer, DELTA], layers.values[layer, EPSILON]))

    def trace(self, starts: Rays, ending: Ending = AT_DATUM) -> tuple[Rays, np.ndarray]:
        return self._run(starts, ending, 0)[:2]

    def paths(self, starts: Rays) -> tuple[np.ndarray, np.ndarray]:
        """As those of a ``GridMedium``."""
        _, _, paths, lengths = self._run(starts, RETRACING, self._capacity(starts))
        paths[..., :3] -= self.grid.starts
        return paths.astype(np.float32), lengths

    def _capacity(self, starts: Rays) -> int:
        return int(starts.time.max(initial=0) / self.step) + 4 * len(self.layers.bases) + 8

    def jacobian_blocks(self, sums: RaySums) -> Iterator[sparse.csr_array]:
        """Consecutive rows of the data's derivatives: with all ``values``, then with all ``bases``."""
        size = self.layers.values.size + self.layers.bases.size
        for rays, factors in sums.blocks():
            _, _, paths, lengths = self._run(rays, RETRACING, self._capacity(rays))
            yield factors @ sparse.csr_array(
                ray_jacobian(self._stack, paths, lengths), (len(rays), size)
            )

    @cached_property
    def _stack(self) -> LayerArrays:
        layers = self.layers
        values, bases = (np.array(a, float, order="C") for a in (layers.values, layers.bases))
        return LayerArrays(
            knot_numbers(layers.map_knots),
            values,
            knot_numbers(layers.base_knots),
            bases,
            float(self.capture),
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
