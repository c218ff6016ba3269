"""Traveltimes for time migration: curved rays in the model's own column at each image point."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.volumes import Model
from tomo_hpc.imaging.traveltimes import between_sheets
from tomo_hpc.rays.column import Column

_SHEET_SPACING = 100.0  # m; interpolating between two errs by about 0.1 ms
_THIN = 1.0  # m of relief, which one sheet halfway serves


@dataclass(frozen=True)
class ColumnTables:
    """Mean slownesses (s/m), as ``tables[block, lane, sheet, distance, level]``, from stations at the
    depths ``starts`` (m) of the sheets. ``depths[block, lane, level]`` (m) are those of the levels.
    """

    tables: np.ndarray
    depths: np.ndarray
    starts: np.ndarray
    step: ClassVar[float] = 50.0  # m between the distances

    @classmethod
    def of(
        cls,
        model: Model,
        positions: np.ndarray,
        times: np.ndarray,
        reach: float,
        stations: np.ndarray,
    ) -> "ColumnTables":
        """For columns at map ``positions`` [block, lane, 2], at two-way vertical ``times`` (s) from the
        datum, out to a distance ``reach`` (m), from stations at any of the depths ``stations`` (m).
        """
        starts, count, shape = _sheets(stations), cls._distances(reach), positions.shape[:2]
        slowness = np.empty((*shape, len(starts), count, len(times)), np.float32)
        depths = np.empty((*shape, len(times)), np.float32)
        for i, j in np.ndindex(shape):
            column = Column.of(model, model.grid.frame.to_local(positions[i, j]))
            depths[i, j] = levels = column.depth_at(times)
            for sheet, start in enumerate(starts):
                slowness[i, j, sheet] = column.mean_slowness(levels, cls.step, count, start)
        return cls(slowness, depths, starts)

    @classmethod
    def size(cls, reach: float, stations: np.ndarray) -> int:
        """The values that they hold for each level of a column."""
        return len(_sheets(stations)) * cls._distances(reach)

    @classmethod
    def _distances(cls, reach: float) -> int:
        return int(reach / cls.step) + 2

    def tables_of(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sheets around each station (n, 3), and their weights: both (n, 2)."""
        upper, share = np.zeros(len(stations), np.intp), np.zeros(len(stations))
        if len(self.starts) > 1:
            upper, share = between_sheets(np.tile(self.starts, (len(stations), 1)), stations[:, 2])
        sheets = np.column_stack([upper, np.minimum(upper + 1, len(self.starts) - 1)])
        return sheets, np.column_stack([1 - share, share]).astype(np.float32)


def _sheets(stations: np.ndarray) -> np.ndarray:
    """The depths (m) from which tables start, for stations at these depths."""
    top, bottom = float(stations.min()), float(stations.max())
    if bottom - top <= _THIN:
        return np.array([(top + bottom) / 2])
    return Axis.covering(top, bottom, _SHEET_SPACING).values
