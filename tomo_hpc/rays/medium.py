"""What rays need to know of a model, however that is stored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.tables import Table
from tomo_hpc.rays.anisotropy import along_axis, snell, wave
from tomo_hpc.rays.ending import AT_DATUM, Ending

PATH_TIME, PATH_BY_DELTA, PATH_BY_EPSILON = 3, 4, 5
"""The columns of a point on a path through a grid, after its x, y and z."""


@dataclass(frozen=True)
class Rays(Table):
    """One end of each ray: ``position`` (n, 3) in m, ``slowness`` (n, 3) in s/m, ``time`` (n,) in s.

    At a start, ``time`` is how long to travel, or infinity to go on to the level of an
    ``Ending``. At an end, it is the time travelled.
    """

    position: np.ndarray
    slowness: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class Rock:
    """The medium at n points: the ``velocity`` (m/s) along its axis; δ and ε unless it is isotropic;
    and the axis's ``lean`` along x and y unless that is vertical.
    """

    velocity: np.ndarray
    thomsen: tuple[np.ndarray, np.ndarray] | None = None
    lean: tuple[np.ndarray, np.ndarray] | None = None

    def phase_velocity(self, direction: np.ndarray) -> np.ndarray:
        """In m/s, for waves whose slownesses point along unit vectors (n, 3)."""
        if self.thomsen is None:
            return self.velocity
        return self.velocity * np.sqrt(wave(direction.T, *self.thomsen, self.lean)[0])

    def vertical_slowness(self, horizontal: np.ndarray) -> np.ndarray:
        """That (s/m) of the downgoing wave with these horizontal slownesses (n, 2), or NaN."""
        if self.lean is not None:
            tangential = np.pad(horizontal, [(0, 0), (0, 1)])
            return self.leaving(tangential, 0 * tangential + [0, 0, 1])[:, 2]
        across = (horizontal**2).sum(axis=1) * self.velocity**2
        with np.errstate(invalid="ignore"):
            if self.thomsen is None:
                return np.sqrt(1 - across) / self.velocity
            along = along_axis(across, *self.thomsen)
            return (
                np.sqrt(np.where(across < 1 / (1 + 2 * self.thomsen[1]), along, -1)) / self.velocity
            )

    def leaving(self, tangential: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Snell's law: the slownesses (n, 3) with a part in a plane, which leave along its normal."""
        tangent = tangential * self.velocity[:, None]
        if self.thomsen is None:
            length = np.sqrt(1 - np.einsum("nc,nc->n", tangent, tangent))
        else:
            length, value = snell(tangent.T, normal.T, *self.thomsen, self.lean)
            length = np.where(np.abs(value - 1) < 1e-6, length, np.nan)
        return tangential + normal * (length / self.velocity)[:, None]


class Medium(ABC):
    """A gridded, layered or locally 1D model, made ready for rays."""

    @abstractmethod
    def rock(self, points: np.ndarray) -> Rock:
        """The medium at local points (n, 3), in metres."""

    @abstractmethod
    def trace(self, starts: Rays, ending: Ending = AT_DATUM) -> tuple[Rays, np.ndarray]:
        """The rays' ends and their statuses (n,). A start with NaN slowness is critical."""

    def without_capture(self) -> "Medium":
        """The medium for rays whose ends are no reflectors, and so are not drawn to any base."""
        return self
