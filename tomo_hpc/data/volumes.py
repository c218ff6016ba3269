"""Values on grids: depth models, stacking velocities and seismic volumes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from tomo_hpc.data.grid import Grid


@dataclass(frozen=True)
class Model:
    """Velocity ``vp[x, y, z]`` in m/s, float32.

    ``coverage`` is the ray length per volume of the tomography that made it, relative to its mean.
    """

    grid: Grid
    vp: np.ndarray
    coverage: np.ndarray | None = None


@dataclass(frozen=True)
class StackingVelocity:
    """NMO velocity ``vnmo[x, y, t0]`` in m/s; the grid's vertical axis is two-way time.

    ``resolution`` is the distance in metres between independent measurements of it.
    """

    grid: Grid
    vnmo: np.ndarray
    resolution: float = 0.0


@dataclass(frozen=True)
class Volume:
    """Seismic amplitudes on a grid, which stay on disk until they are asked for.

    ``read(xs, ys)`` returns float32 ``[x, y, sample]`` for two slices. Missing traces are zero.
    ``cdp[x, y]`` holds the file's CDP numbers, if it has any, and -1 where a trace is missing.
    """

    grid: Grid
    read: Callable[[slice, slice], np.ndarray]
    cdp: np.ndarray | None = None

    @classmethod
    def of(cls, grid: Grid, values: np.ndarray) -> "Volume":
        """An array that is already in memory."""
        return cls(grid, lambda xs, ys: values[xs, ys])


def sample(grid: Grid, values: np.ndarray, points: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Interpolate linearly at local ``points`` and depths or times ``level``. Edges extend."""
    where = np.broadcast_arrays(
        grid.x.fraction(points[..., 0]), grid.y.fraction(points[..., 1]), grid.z.fraction(level)
    )
    return map_coordinates(values, where, order=1, mode="nearest")


def resample(grid: Grid, values: np.ndarray, onto: Grid) -> np.ndarray:
    """Interpolate linearly onto another grid, in any frame. Edges extend."""
    columns = grid.frame.to_local(onto.frame.to_map(onto.surface_points()))
    result = np.empty(onto.shape, np.float32)
    for index, row in enumerate(columns):
        result[index] = sample(grid, values, row[:, None], onto.z.values)
    return result
