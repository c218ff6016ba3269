"""Reflector elements, and the specular ray pairs that leave them."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.tables import Table
from tomo_hpc.rays.fate import Fate, first_failure
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.tracing import Rays, trace

_AIMING_ROUNDS = 12
_PAIRS_PER_BATCH = 8192  # keeps the arrays of one batch in the cache


@dataclass(frozen=True)
class Elements(Table):
    """Small pieces of reflector: ``position`` (n, 3) and upward unit ``normal`` (n, 3)."""

    position: np.ndarray
    normal: np.ndarray


@dataclass(frozen=True)
class Pairs(Table):
    """Specular reflections. Axis 1 of each array runs over the source and the receiver leg.

    ``take_off`` and ``arrival`` (n, 2, 3) are the upgoing slownesses at the reflector and at the
    datum, ``surface`` (n, 2, 2) is where the legs arrive, and ``times`` (n, 2) how long they take.
    """

    take_off: np.ndarray
    arrival: np.ndarray
    surface: np.ndarray
    times: np.ndarray
    fate: np.ndarray

    @property
    def time(self) -> np.ndarray:
        return self.times[:, 0] + self.times[:, 1]

    @property
    def midpoint(self) -> np.ndarray:
        return (self.surface[:, 0] + self.surface[:, 1]) / 2

    @property
    def offset(self) -> np.ndarray:
        """The vector from source to receiver."""
        return self.surface[:, 1] - self.surface[:, 0]

    def legs(self, elements: Elements) -> Rays:
        """The starts of all legs, each source's followed by its receiver's."""
        position = np.repeat(elements.position, 2, axis=0)
        return Rays(position, self.take_off.reshape(-1, 3), self.times.ravel())

    def shift_derivative(self, elements: Elements) -> np.ndarray:
        """The time gained (s/m) as the reflector sinks along its normal: 2 cos(θ) / v."""
        return np.einsum("nlc,nc->n", self.take_off, elements.normal)


def downgoing(medium: Medium, surface: np.ndarray, slope: np.ndarray, time: np.ndarray) -> Rays:
    """Rays that retrace arrivals of one-way ``time`` and ``slope`` (s/m) from the datum."""
    position = np.column_stack([surface, np.zeros(len(surface))])
    with np.errstate(invalid="ignore"):
        vertical = np.sqrt(medium.velocity(position) ** -2 - (slope**2).sum(axis=1))
    return Rays(position, np.column_stack([-slope, vertical]), time)


def place(medium: Medium, normal_rays: Rays) -> tuple[Elements, np.ndarray]:
    """The elements at the ends of downgoing normal rays, and the rays' fates."""
    ends, fates = trace(medium, normal_rays)
    normal = -ends.slowness / np.linalg.norm(ends.slowness, axis=1, keepdims=True)
    return Elements(ends.position, normal), fates


def aim(medium: Medium, elements: Elements, offsets: np.ndarray, placed: np.ndarray) -> Pairs:
    """For each element, the specular pair with the given source-to-receiver vector (n, 2).

    The midpoint falls where it may, and the offset is met to 0.5 m plus 0.1%. ``placed`` holds
    the elements' own fates, which their pairs inherit.
    """
    shapes = ((2, 3), (2, 3), (2, 2), (2,))
    take_off, arrival, surface, times = (np.full((len(placed), *s), np.nan) for s in shapes)
    pairs = Pairs(take_off, arrival, surface, times, placed.copy())
    usable = np.flatnonzero(placed == Fate.KEPT)
    for first in log.progress(range(0, len(usable), _PAIRS_PER_BATCH), "tracing"):
        rows = usable[first : first + _PAIRS_PER_BATCH]
        pairs.assign(rows, _aim_batch(medium, elements[rows], offsets[rows]))
    return pairs


def shoot(medium: Medium, elements: Elements, opening: np.ndarray) -> Pairs:
    """Specular pairs. ``opening`` (n, 2) is the tangent of the half opening angle, as a vector.

    Its components lie in the reflector's plane, along the directions nearest to x and y.
    """
    normal = elements.normal
    along_x = np.array([1.0, 0.0, 0.0]) - normal * normal[:, :1]
    along_y = np.cross(along_x, normal)
    length = np.sqrt(1 - normal[:, :1] ** 2)
    tangent = (opening[:, :1] * along_x + opening[:, 1:] * along_y) / length
    scale = medium.velocity(elements.position) * np.sqrt(1 + (opening**2).sum(axis=1))
    take_off = np.stack([normal - tangent, normal + tangent], axis=1) / scale[:, None, None]
    position = np.repeat(elements.position, 2, axis=0)
    ends, fates = trace(
        medium, Rays(position, take_off.reshape(-1, 3), np.full(len(position), np.inf))
    )
    return Pairs(
        take_off,
        ends.slowness.reshape(-1, 2, 3),
        ends.position[:, :2].reshape(-1, 2, 2),
        ends.time.reshape(-1, 2),
        first_failure(fates[0::2], fates[1::2]),
    )


def _aim_batch(medium: Medium, elements: Elements, wanted: np.ndarray) -> Pairs:
    """Broyden's method on the opening, from zero offset, backing off where a ray is lost."""
    tolerance = 0.5 + 1e-3 * np.linalg.norm(wanted, axis=1)
    inverse = np.eye(2) / _offset_per_opening(medium, elements)[:, None, None]
    opening, miss = np.zeros_like(wanted), -wanted
    change = np.einsum("nij,nj->ni", inverse, wanted)
    obstacle = np.full(len(elements), Fate.OFFSET_NOT_REACHED, np.uint8)
    pairs = trial = shoot(medium, elements, change)
    active = np.arange(len(elements))
    for rounds_left in reversed(range(_AIMING_ROUNDS)):
        arrived = trial.fate == Fate.KEPT
        lost, good = active[~arrived], active[arrived]
        obstacle[lost] = trial.fate[~arrived]
        change[lost] /= 2

        new_miss = trial.offset[arrived] - wanted[good]
        inverse[good] = _secant_update(inverse[good], change[good], new_miss - miss[good])
        opening[good] += change[good]
        miss[good] = new_miss
        change[good] = -np.einsum("nij,nj->ni", inverse[good], new_miss)

        unfinished = ~arrived
        unfinished[arrived] = np.hypot(*new_miss.T) > tolerance[good]
        active = active[unfinished]
        if not (len(active) and rounds_left):
            break
        trial = shoot(medium, elements[active], opening[active] + change[active])
        pairs.assign(active, trial)
    pairs.fate[active] = obstacle[active]
    return pairs


def _offset_per_opening(medium: Medium, elements: Elements) -> np.ndarray:
    """A first guess: twice the normal ray's length, less where velocity falls upwards."""
    length = np.maximum(elements.position[:, 2], 1.0) / np.maximum(-elements.normal[:, 2], 0.3)
    halfway = elements.position + elements.normal * length[:, None] / 2
    return 2 * length * medium.velocity(halfway) / medium.velocity(elements.position)


def _secant_update(inverse: np.ndarray, change: np.ndarray, effect: np.ndarray) -> np.ndarray:
    error = change - np.einsum("nij,nj->ni", inverse, effect)
    error /= (effect**2).sum(axis=1, keepdims=True) + 1e-6
    return inverse + error[:, :, None] * effect[:, None, :]
