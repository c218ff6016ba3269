"""How far (m) reflectors move sideways from one realisation to the next."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.processing.smoothing import weighted_smooth
from tomo_hpc.rays.demigration import demigrate
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.status import RayStatus

_SMOOTHING = 0.7  # samples of the thinned grid


class Sideways:
    """This rank's ``reflectors`` in a result keep their zero-offset times and slopes on the
    stations' ``levels``, and are map-migrated in each realisation. All is collective.
    """

    def __init__(self, result: Model, reflectors: Elements, levels: Levels) -> None:
        medium, self._grid = GridMedium.of(result), result.grid.thinned()
        placed = reflectors[~np.isnan(reflectors.position[:, 2] + reflectors.normal[:, 2])]
        arrivals = demigrate(medium, placed, levels)
        found = arrivals.migrated(medium)
        kept = found.status == RayStatus.KEPT
        self._arrivals, self._points = arrivals[kept], found.elements.position[kept]
        self._squares, self._counts = np.zeros((2, len(self._points)))

    def add(self, realisation: Model) -> None:
        moved = self._arrivals.migrated(GridMedium.of(realisation))
        kept = moved.status == RayStatus.KEPT
        self._squares[kept] += ((moved.elements.position - self._points)[kept, :2] ** 2).sum(axis=1)
        self._counts += kept

    def at(self, positions: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The rms horizontal move of the reflectors around map positions (n, 2) and depths (m)."""
        grid = self._grid
        cells = np.ravel_multi_index(
            [axis.nearest(values) for axis, values in zip(grid.axes, self._points.T)], grid.shape
        )
        sums = [np.bincount(cells, values, grid.size) for values in (self._squares, self._counts)]
        squares, counts = parallel.total(np.array(sums, float)).reshape(2, *grid.shape)
        if not counts.any():  # first arrivals have no reflectors
            return np.full(len(z), np.nan)
        mean = weighted_smooth(squares / np.maximum(counts, 1), counts + 1e-12, _SMOOTHING)
        return np.sqrt(sample(grid, mean, grid.frame.to_local(positions), z))
