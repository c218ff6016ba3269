"""What bounds the layers of a local tomography: the ground or the seabed, and then the horizons."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Frame, Grid
from tomo_hpc.data.layers import first_top
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.picks import Surface
from tomo_hpc.data.volumes import GatherLayout, Model

_MOST_SLICES = 200


@dataclass(frozen=True)
class Reflectors:
    """What to scan at each location, from the top down, under these ``names``.

    ``depths`` [location, 1 + reflector] are the z (m) of the rock's top and of each reflector, and
    ``dips`` [location, reflector, 2] their dz/dx and dz/dy. Only those that are ``present`` are events.
    """

    names: list[str]
    depths: np.ndarray
    dips: np.ndarray
    present: np.ndarray


@dataclass(frozen=True)
class Interfaces:
    """The ``horizons`` from the top down, in the gathers' ``frame``, and what ``first_top`` needs.

    With no horizons, the layers that carry an update are thin flat slices of the model.
    """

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
        if surfaces := self.horizons.values():
            picked = np.column_stack([surface(points) for surface in surfaces])
            below = np.fmin.accumulate(picked[:, ::-1], axis=1)[:, ::-1]
            bases = np.column_stack([surface.continued(points) for surface in surfaces])
            bases = np.where(np.isnan(picked), np.fmin(bases, below), picked)
        else:
            bases = np.tile(self.slice_bases, (len(points), 1))
        return np.maximum.accumulate(np.column_stack([self.top(points), bases]), axis=1)

    @property
    def slice_bases(self) -> np.ndarray:
        """The z (m) at which the slices end, each at the base of one of the model's cells."""
        z = self._grid.z
        return z.values[:: -(1 + (z.count - 1) // _MOST_SLICES)][::-1] + z.step / 2

    def top(self, points: np.ndarray) -> np.ndarray:
        """The z (m) at which the rock begins, at local points (n, 2)."""
        in_model = self._grid.frame.to_local(self.frame.to_map(points))
        return first_top(self._grid, self._floor, self._levels, in_model)

    def reflectors(self, points: np.ndarray) -> Reflectors:
        """The horizons at local points (n, 2)."""
        surfaces = self.horizons.values()
        return Reflectors(
            names=list(self.horizons),
            depths=self.depths(points),
            dips=np.stack([surface.dip(points) for surface in surfaces], axis=1),
            present=~np.isnan(np.column_stack([surface(points) for surface in surfaces])),
        )
