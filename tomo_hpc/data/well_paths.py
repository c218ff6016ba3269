"""The path of a well."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class WellPath:
    """``points`` (n, 3) of map position and depth below sea level, at rising measured depths (m).

    Beyond both ends it runs straight on.
    """

    measured: np.ndarray
    points: np.ndarray

    @classmethod
    def surveyed(
        cls, head: np.ndarray, measured: np.ndarray, inclination: np.ndarray, azimuth: np.ndarray
    ) -> "WellPath":
        """By minimum curvature, from angles in degrees. It is vertical above the first station."""
        tilt, turn = np.radians(inclination), np.radians(azimuth)
        along = np.column_stack(
            [np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)]
        )
        half = np.arccos(np.clip((along[1:] * along[:-1]).sum(axis=1), -1, 1)) / 2 + 1e-9
        steps = (along[1:] + along[:-1]) / 2 * (np.diff(measured) * np.tan(half) / half)[:, None]
        return cls(measured, head + np.cumsum([[0, 0, measured[0]], *steps], axis=0))

    def at(self, measured: np.ndarray) -> np.ndarray:
        """The points (n, 3) at measured depths."""
        upper = np.clip(np.searchsorted(self.measured, measured) - 1, 0, len(self.measured) - 2)
        share = (measured - self.measured[upper]) / np.diff(self.measured)[upper]
        return self.points[upper] + share[:, None] * np.diff(self.points, axis=0)[upper]

    def at_depth(self, depth: np.ndarray) -> np.ndarray:
        """The points where it first reaches depths below sea level."""
        deepest = np.maximum.accumulate(self.points[:, 2])
        return np.column_stack(
            [*(np.interp(depth, deepest, self.points[:, k]) for k in (0, 1)), depth]
        )
