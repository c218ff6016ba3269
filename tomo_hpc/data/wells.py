"""What wells know: the depths of horizons, times to receivers, and sonic velocities."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.tables import Table


@dataclass(frozen=True)
class WellPoints(Table):
    """Points of named wells: map position, and depth below the datum, in metres."""

    well: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray

    @property
    def position(self) -> np.ndarray:
        return np.stack([self.x, self.y], axis=-1)


@dataclass(frozen=True)
class Markers(WellPoints):
    """Where wells meet horizons."""

    horizon: np.ndarray
    weight: np.ndarray | None = None


@dataclass(frozen=True)
class Checkshots(WellPoints):
    """One-way ``time`` (s) to receivers, from a source at a map position or else straight above.

    ``source_z`` is its depth (m) below the datum. Without it, the source lies on the ground.
    """

    time: np.ndarray
    source_x: np.ndarray | None = None
    source_y: np.ndarray | None = None
    weight: np.ndarray | None = None
    source_z: np.ndarray | None = None

    def headed(self) -> dict[str, np.ndarray]:
        return {"owt" if name == "time" else name: v for name, v in self.columns().items()}


@dataclass(frozen=True)
class SonicLogs(WellPoints):
    """The ``velocity`` (m/s) logged along wells."""

    velocity: np.ndarray
