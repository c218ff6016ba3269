"""What bounds the layers of a local tomography: the ground or the seabed, and then the horizons."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Frame, Grid
from tomo_hpc.data.layers import first_top
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.picks import Surface
from tomo_hpc.data.volumes import GatherLayout, Model


@dataclass(frozen=True)
class Interfaces:
    """The ``horizons`` from the top down, in the gathers' ``frame``, and what ``first_top`` needs."""

    horizons: Mapping[str, Surface]
    frame: Frame
    _grid: Grid
    _floor: np.ndarray | None
    _levels: Levels

    @classmethod
    def of(
        cls, horizons: Mapping[str, Surface], gathers: GatherLayout, model: Model
    ) -> "Interfaces":
        """For horizons in the gathers' frame, under a model's ground or seabed."""
        levels = gathers.station_levels.in_frame_of(model.grid)
        return cls(horizons, gathers.grid.frame, model.grid, model.floor, levels)

    def depths(self, points: np.ndarray) -> np.ndarray:
        """The z (m) [point, 1 + horizon] at local points (n, 2), of the rock's top and all bases.

        Each is continued beyond its edge, and none lies above the one before. Where a continued
        horizon would cross a picked one, it has ended against that.
        """
        picked = np.column_stack([surface(points) for surface in self.horizons.values()])
        below = np.fmin.accumulate(picked[:, ::-1], axis=1)[:, ::-1]
        bases = np.column_stack([surface.continued(points) for surface in self.horizons.values()])
        bases = np.where(np.isnan(picked), np.fmin(bases, below), picked)
        in_model = self._grid.frame.to_local(self.frame.to_map(points))
        top = first_top(self._grid, self._floor, self._levels, in_model)
        return np.maximum.accumulate(np.column_stack([top, bases]), axis=1)
