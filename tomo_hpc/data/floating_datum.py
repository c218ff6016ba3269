"""The floating datum, from which velocity analysis, stacks and their picks count time.

The traces of a CMP are taken to a flat source level and a flat receiver level: those of the smoothed
stations at its midpoint. The rock between a station and its level has the replacement velocity.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Levels

_MOST_CHANGE = 2.0  # of the moveout; only events as early as the static itself reach it


@dataclass(frozen=True, eq=False)
class FloatingDatum:
    """Its ``levels``, those of the ``stations`` themselves, and the replacement ``velocity`` (m/s)."""

    levels: Levels
    stations: Levels
    velocity: float

    def in_frame_of(self, grid: Grid) -> "FloatingDatum":
        return FloatingDatum(
            self.levels.in_frame_of(grid), self.stations.in_frame_of(grid), self.velocity
        )

    def delays(
        self, midpoints: np.ndarray, sources: np.ndarray, receivers: np.ndarray
    ) -> np.ndarray:
        """How much later (s) a vertical reflection reaches stations (n, 3) than the levels of their
        CMPs at ``midpoints`` (n, 2) or (2,). It is positive for stations above the levels.
        """
        heights = self.levels.at(midpoints).sum(axis=-1) - sources[:, 2] - receivers[:, 2]
        return heights / self.velocity


def at_stations(
    t0: np.ndarray,
    moveout: np.ndarray,
    vnmo: np.ndarray,
    delay: np.ndarray,
    velocity: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """A reflection's ``t0`` (s) and ``moveout`` (offset² / vnmo², s²) where the stations really are.

    A slab of the replacement ``velocity`` (m/s) adds its ``delay`` (s) to t0, and enters vnmo (m/s) by
    Dix's relation. In one velocity that is exact for a flat reflector, at any offset and relief; a
    vertical static would err by the delay times 1 − cos(angle of emergence). All arrays broadcast.
    """
    later = np.maximum(t0 + delay, 0)
    weighted = np.maximum(t0 + delay * (velocity / vnmo) ** 2, 1e-6)
    return later, moveout * np.clip(later / weighted, 1 / _MOST_CHANGE, _MOST_CHANGE)
