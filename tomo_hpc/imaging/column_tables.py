"""Traveltimes for time migration: curved rays in the model's own column at each image point."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Frame
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.column import Column

_STEP = 50.0  # m


@dataclass(frozen=True)
class ColumnTables:
    """Mean ``slowness[x, y, distance, level]``, and the ``depths[x, y, level]`` (m) of the levels.

    ``numbers`` holds the step between distances.
    """

    slowness: np.ndarray
    depths: np.ndarray
    numbers: np.ndarray

    @classmethod
    def of(
        cls,
        model: Model,
        frame: Frame,
        xs: np.ndarray,
        ys: np.ndarray,
        times: np.ndarray,
        reach: float,
    ) -> "ColumnTables":
        """For columns of a frame, at two-way vertical ``times``, out to a distance ``reach`` (m)."""
        count = int(reach / _STEP) + 2
        slowness = np.empty((len(xs), len(ys), count, len(times)), np.float32)
        depths = np.empty((len(xs), len(ys), len(times)), np.float32)
        for i, j in np.ndindex(depths.shape[:2]):
            point = model.grid.frame.to_local(frame.to_map(np.array([xs[i], ys[j]])))
            column = Column.of(model, point)
            depths[i, j] = levels = column.depth_at(times)
            slowness[i, j] = column.mean_slowness(levels, _STEP, count)
        return cls(slowness, depths, np.array([_STEP]))
