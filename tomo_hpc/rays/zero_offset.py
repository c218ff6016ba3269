"""Zero-offset reflections, which tie a reflector to the data as the model changes.

Where sources and receivers share a level, such a reflection is one normal ray, down and up again.
Where they do not, as with nodes on the seabed, it is a specular pair like any other.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.levels import ON_DATUM, Levels
from tomo_hpc.data.tables import Table
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Medium, Rays
from tomo_hpc.rays.reflection import Elements, Pairs, downgoing, shoot
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus


@dataclass(frozen=True)
class Reflectors:
    """Where zero-offset reflections lie in one model: their ``elements`` and ``status`` (n,).

    ``legs`` are their rays, one or two for each in turn. ``slowness`` (n,) is the time (s/m) that
    the mean leg gains as its reflector sinks along the normal: 1 / v for a normal ray.
    """

    elements: Elements
    status: np.ndarray
    legs: Rays
    slowness: np.ndarray

    @property
    def leg_numbers(self) -> np.ndarray:
        """Each reflector's rows (n, 1 or 2) of ``legs``."""
        count = len(self.status)
        return np.arange(len(self.legs)).reshape(count, len(self.legs) // count if count else 1)

    def depth_jacobian(self, rows: np.ndarray) -> RaySums:
        """How the depths (m) of the reflectors ``rows`` change with their legs' times, at fixed t0.

        Δz = −Δt / |pz| (Koren's equation 30): a slower overburden lifts a reflector.
        """
        numbers = self.leg_numbers[rows]
        count, each = numbers.shape
        per_second = 1 / (each * self.slowness[rows] * self.elements.normal[rows, 2])
        entries = per_second.repeat(each), np.arange(numbers.size), each * np.arange(count + 1)
        return RaySums(self.legs[numbers.ravel()], sparse.csr_array(entries, (count, numbers.size)))


@dataclass(frozen=True)
class Arrivals(Table):
    """Zero-offset reflections at local CMPs ``surface`` (n, 2), in m, with stations on some ``levels``.

    ``time`` (s) is half of the two-way time, and ``slope`` (n, 2) its derivative (s/m) as the stations
    move over their levels.
    """

    surface: np.ndarray
    slope: np.ndarray
    time: np.ndarray
    levels: Levels = ON_DATUM

    @classmethod
    def of(
        cls, medium: Medium, elements: Elements, levels: Levels
    ) -> tuple["Arrivals", np.ndarray]:
        """Those of reflector elements in a medium, and their statuses (n,)."""
        zero = np.zeros((len(elements), 2))
        if levels.has_normal_rays:
            pairs = shoot(medium, elements, zero, levels)
        else:
            pairs = demigrate(medium, elements, zero, np.zeros(len(zero), np.uint8), levels=levels)
        return cls(pairs.midpoint, pairs.slope / 2, pairs.time / 2, levels), pairs.status

    def migrated(self, medium: Medium) -> Reflectors:
        """Zero-offset map migration (stage 1.1 of Bakulin et al., 2021)."""
        depths = self.levels.at(self.surface)
        if self.levels.has_normal_rays:
            return self._along_normal_rays(medium, depths.mean(axis=1))
        stations = np.concatenate([self.surface[:, None].repeat(2, 1), depths[..., None]], axis=-1)
        # A first guess at how the legs share the time: the higher one has further to go.
        velocity = medium.rock(stations.mean(axis=1)).velocity
        lead = (depths.mean(axis=1, keepdims=True) - depths) / velocity[:, None]
        events = Pairs(
            np.full_like(stations, np.nan),
            self.slope[:, None].repeat(2, 1),
            stations,
            self.time[:, None] + lead,
            np.full(len(self), RayStatus.KEPT, np.uint8),
        )
        elements, pairs = migrate(medium, events, levels=self.levels)
        slowness = pairs.shift_derivative(elements) / 2
        return Reflectors(elements, pairs.status, pairs.legs(elements), slowness)

    def _along_normal_rays(self, medium: Medium, z: np.ndarray) -> Reflectors:
        gradient = np.mean([end.gradient(self.surface) for end in self.levels.ends], axis=0)
        stations = np.column_stack([self.surface, z])
        rays = downgoing(medium, stations, gradient, self.slope, self.time)
        ends, statuses = medium.trace(rays)
        normal = -ends.slowness / np.linalg.norm(ends.slowness, axis=1, keepdims=True)
        slowness = 1 / medium.rock(ends.position).phase_velocity(normal)
        return Reflectors(Elements(ends.position, normal), statuses, rays, slowness)
