"""Reflector elements, and the specular ray pairs that leave them."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.levels import ON_DATUM, Levels
from tomo_hpc.data.tables import Table
from tomo_hpc.rays.ending import Ending
from tomo_hpc.rays.fans import open_fans
from tomo_hpc.rays.medium import Medium, Rays
from tomo_hpc.rays.roots import find_roots
from tomo_hpc.rays.status import RayStatus, first_failure

CLOSE, ROUGH = 2e-4, 2e-3
"""Slacks: shares of the offset by which rays may miss. Corrected to first order, the rough one
leaves a few millionths of the moveout, which is enough for a tomography."""

PAIRS_PER_BATCH = 8192  # keeps the arrays of one batch in the cache
_PAIRS_OF_FANS = 4 * PAIRS_PER_BATCH  # of which one in each fan is traced at a time
_TOLERANCE = 0.2  # m by which a pair may always miss its target
_LEAST_COSINE = 0.3  # of the dip, in guessing the length of a normal ray


class Configuration(Enum):
    """What the traces of one migrated volume share, as weights on source and receiver position."""

    COMMON_OFFSET = (-1.0, 1.0)
    COMMON_SHOT = (1.0, 0.0)
    COMMON_RECEIVER = (0.0, 1.0)


@dataclass(frozen=True)
class Elements(Table):
    """Small pieces of reflector: ``position`` (n, 3) in m, and upward unit ``normal`` (n, 3)."""

    position: np.ndarray
    normal: np.ndarray

    @classmethod
    def dipping(cls, position: np.ndarray, dip: np.ndarray) -> "Elements":
        """From dz/dx and dz/dy (n, 2), which are positive where a reflector deepens that way."""
        normal = np.column_stack([dip, -np.ones(len(dip))])
        return cls(position, normal / np.linalg.norm(normal, axis=1, keepdims=True))

    @property
    def dip(self) -> np.ndarray:
        """dz/dx and dz/dy (n, 2)."""
        return -self.normal[:, :2] / self.normal[:, 2:]

    def numbers(self) -> np.ndarray:
        """From 0, rising (n,) at each row that differs from the one before."""
        new = np.zeros(len(self), bool)
        for column in (*self.position.T, *self.normal.T):
            new[1:] |= column[1:] != column[:-1]
        return np.cumsum(new)

    def where(self, statuses: np.ndarray) -> "Elements":
        """With NaN positions for those that were not kept."""
        return replace(
            self, position=np.where((statuses == RayStatus.KEPT)[:, None], self.position, np.nan)
        )


@dataclass(frozen=True)
class Pairs(Table):
    """Specular reflections. Axis 1 of each array runs over the source and the receiver leg.

    ``take_off`` (n, 2, 3) holds the upgoing slownesses (s/m) at the reflector, ``stations``
    (n, 2, 3) is where the legs arrive (m), and ``times`` (n, 2) how long they take (s). ``slopes``
    (n, 2, 2) are the times' derivatives (s/m) with x and y as a station moves over its level: on a
    flat one, the horizontal slowness.
    """

    take_off: np.ndarray
    slopes: np.ndarray
    stations: np.ndarray
    times: np.ndarray
    status: np.ndarray

    @classmethod
    def untraced(cls, status: np.ndarray) -> "Pairs":
        """Rows of NaN to fill in."""
        shapes = ((2, 3), (2, 2), (2, 3), (2,))
        take_off, slopes, stations, times = (np.full((len(status), *s), np.nan) for s in shapes)
        return cls(take_off, slopes, stations, times, status.copy())

    @property
    def surface(self) -> np.ndarray:
        """The x and y (n, 2, 2) of both stations."""
        return self.stations[..., :2]

    @property
    def time(self) -> np.ndarray:
        """The two-way time (n,), in seconds."""
        return self.times[:, 0] + self.times[:, 1]

    @property
    def midpoint(self) -> np.ndarray:
        """The CMP (n, 2), in metres."""
        return (self.surface[:, 0] + self.surface[:, 1]) / 2

    @property
    def offset(self) -> np.ndarray:
        """The vector (n, 2) from source to receiver, in metres: twice the half offset h."""
        return self.surface[:, 1] - self.surface[:, 0]

    @property
    def slope(self) -> np.ndarray:
        """The time's derivative (s/m) with the midpoint."""
        return self.slopes[:, 0] + self.slopes[:, 1]

    @property
    def depth_derivative(self) -> np.ndarray:
        """∂T/∂z (s/m), positive, as the reflection point moves down (Koren's equation 25)."""
        return -(self.take_off[:, 0, 2] + self.take_off[:, 1, 2])

    def moved_to(
        self, targets: np.ndarray, configuration: Configuration, levels: Levels
    ) -> "Pairs":
        """The same reflections at exactly their targets, which must be close."""
        weights = np.array(configuration.value)
        miss, shares = targets - weights @ self.surface, weights / (weights @ weights)
        shift = miss[:, None] * shares[:, None]
        stations = self.stations.copy()
        stations[..., :2] += shift
        for leg, level in enumerate(levels.ends):
            stations[:, leg, 2] = level.at(stations[:, leg])
        return replace(
            self, stations=stations, times=self.times + (self.slopes * shift).sum(axis=-1)
        )

    def legs(self, elements: Elements) -> Rays:
        """The starts of all legs, each source's followed by its receiver's."""
        position = np.repeat(elements.position, 2, axis=0)
        return Rays(position, self.take_off.reshape(-1, 3), self.times.ravel())

    def shift_derivative(self, elements: Elements) -> np.ndarray:
        """The time gained (s/m) as the reflector moves down along its normal: 2 cos(θ) / v."""
        return np.einsum("nlc,nc->n", self.take_off, elements.normal)


def downgoing(
    medium: Medium, stations: np.ndarray, gradient: np.ndarray, slope: np.ndarray, time: np.ndarray
) -> Rays:
    """Rays that retrace arrivals of one-way ``time`` (s) from ``stations`` (n, 3).

    ``slope`` (n, 2) is the time's derivative (s/m) over their level, whose dz/dx and dz/dy are
    ``gradient`` (n, 2). That fixes the part of the slowness which lies in the level.
    """
    rock = medium.rock(stations)
    if not gradient.any():
        return Rays(stations, np.column_stack([-slope, rock.vertical_slowness(-slope)]), time)
    normal = Elements.dipping(stations, gradient).normal
    along = np.column_stack([slope, np.zeros(len(slope))])
    tangential = along - normal * (along * normal).sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        slowness = -rock.leaving(tangential, normal)
    slowness[~(slowness[:, 2] > 0)] = np.nan
    return Rays(stations, slowness, time)


def two_point_pairs(
    medium: Medium,
    elements: Elements,
    targets: np.ndarray,
    statuses: np.ndarray,
    configuration: Configuration = Configuration.COMMON_OFFSET,
    slack: float = CLOSE,
    levels: Levels = ON_DATUM,
    in_fans: bool = True,
) -> Pairs:
    """For each element, the specular pair with the given offset vector, source or receiver.

    These ``targets`` (n, 2) are in metres, and are met to 0.2 m plus the share ``slack`` of the
    miss at zero offset. The legs end on the ``levels``, and the rest falls where it may.
    ``statuses`` (n,) are the elements' own, which their pairs inherit. Offsets are found fastest
    where consecutive rows share an element. Those are then tried one after the other, ``in_fans``,
    which does not pay for a single element.
    """
    pairs, usable = Pairs.untraced(statuses), np.flatnonzero(statuses == RayStatus.KEPT)
    # Batches hold whole fans, so that no pair depends on how the ranks share them.
    element = elements[usable].numbers()
    firsts = np.unique(np.searchsorted(element, element[::_PAIRS_OF_FANS]))
    for rows in log.progress(np.split(usable, firsts)[1:], "tracing"):
        pairs.assign(
            rows,
            _two_point_batch(
                medium, elements[rows], targets[rows], configuration, slack, levels, in_fans
            ),
        )
    return pairs


def shoot(medium: Medium, elements: Elements, opening: np.ndarray, levels: Levels) -> Pairs:
    """Specular pairs. ``opening`` (n, 2) is the tangent of the half opening angle, as a vector.

    Its components lie in the reflector's plane, along the directions nearest to x and y. In an
    anisotropic medium it is only near that angle, and the two legs leave at different ones.
    """
    normal = elements.normal
    (x, y, z), (along_x, along_y) = normal.T, opening.T
    tangent = np.column_stack(
        [along_x * (1 - x * x), -along_x * x * y - along_y * z, along_y * y - along_x * x * z]
    )
    tangent /= np.sqrt(1 - x * x)[:, None]
    rock, squared = medium.rock(elements.position), along_x**2 + along_y**2
    heading = np.where(squared[:, None] > 0, tangent / np.sqrt(squared + 1e-30)[:, None], normal)
    grazing = rock.phase_velocity(heading)
    tangential = tangent / (grazing * np.sqrt(1 + squared))[:, None]
    pairs, statuses = Pairs.untraced(np.zeros(len(normal), np.uint8)), []
    for leg, (side, level) in enumerate(zip((-1, 1), levels.ends)):
        pairs.take_off[:, leg] = take_off = rock.leaving(side * tangential, normal)
        starts = Rays(elements.position, take_off, np.full(len(normal), np.inf))
        ends, status = medium.trace(starts, Ending(level))
        pairs.stations[:, leg], pairs.times[:, leg] = ends.position, ends.time
        pairs.slopes[:, leg] = ends.slowness[:, :2]
        if not level.is_flat:
            pairs.slopes[:, leg] += ends.slowness[:, 2:] * level.gradient(ends.position)
        statuses.append(status)
    return replace(pairs, status=first_failure(*statuses))


def _two_point_batch(
    medium: Medium,
    elements: Elements,
    wanted: np.ndarray,
    configuration: Configuration,
    slack: float,
    levels: Levels,
    in_fans: bool,
) -> Pairs:
    """Broyden's method on the opening, from zero offset or from the pairs before it in a fan."""
    pairs, start = Pairs.untraced(np.zeros(len(wanted), np.uint8)), np.zeros_like(wanted)
    source, receiver = configuration.value

    def trial(rows: np.ndarray, opening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs.assign(rows, found := shoot(medium, elements[rows], opening, levels))
        reached = source * found.surface[:, 0] + receiver * found.surface[:, 1]
        return reached - wanted[rows], found.status

    element = elements.numbers()
    firsts, miss = np.flatnonzero(np.diff(element, prepend=-1)), -wanted
    if source + receiver or not levels.has_normal_rays:
        miss = trial(np.arange(len(wanted)), start)[0]
    rate = _offset_per_opening(medium, elements[firsts], levels) * (receiver - source) / 2
    inverse = (np.eye(2) / rate[:, None, None])[element]
    tolerance = _TOLERANCE + slack * np.hypot(*miss.T)
    solved = np.zeros(len(wanted), bool)
    if in_fans and configuration is Configuration.COMMON_OFFSET:
        solved = open_fans(trial, element, wanted, start, miss, inverse)
        solved &= np.hypot(*miss.T) <= tolerance
    rows, statuses = np.flatnonzero(~solved), np.zeros(len(wanted), np.uint8)
    statuses[rows] = find_roots(
        lambda r, u: trial(rows[r], u), start[rows], miss[rows], inverse[rows], tolerance[rows]
    )
    return replace(pairs, status=statuses)


def _offset_per_opening(medium: Medium, elements: Elements, levels: Levels) -> np.ndarray:
    """A first guess: twice the normal ray's length, less where velocity falls upwards."""
    depth = elements.position[:, 2] - levels.mean_at(elements.position)
    length = np.maximum(depth, 1.0) / np.maximum(-elements.normal[:, 2], _LEAST_COSINE)
    halfway = elements.position + elements.normal * length[:, None] / 2
    return 2 * length * medium.rock(halfway).velocity / medium.rock(elements.position).velocity


def depth_below(first: Elements, second: Elements) -> np.ndarray:
    """How far (m) each ``first`` reflector lies below its ``second`` element; negative if above.

    It is continued there with the mean of both dips, which takes in its curvature as they agree.
    """
    step = second.position - first.position
    return ((first.dip + second.dip) / 2 * step[:, :2]).sum(axis=1) - step[:, 2]
