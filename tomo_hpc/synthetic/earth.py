"""A small earth: a velocity that rises with depth, lenses in it, and folded reflectors."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.levels import ON_DATUM, Levels
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.map_migration import demigrate
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.status import RayStatus

_ROUNDS = 12
_MIDPOINT_TOLERANCE = 5.0  # m; the time is corrected for the rest to first order


@dataclass(frozen=True)
class Reflector:
    """A surface ``depth`` metres down, with folds ``relief`` metres high."""

    depth: float
    relief: float
    is_line: bool

    def elements(self, points: np.ndarray) -> Elements:
        """The surface below points (n, 2)."""
        wave_x, wave_y = 2 * np.pi / 5500, 0 if self.is_line else 2 * np.pi / 9000
        phase = wave_x * points[:, 0] + wave_y * points[:, 1]
        slope = self.relief * np.cos(phase)
        position = np.column_stack([points, self.depth + self.relief * np.sin(phase)])
        return Elements.dipping(position, np.outer(slope, [wave_x, wave_y]))


@dataclass(frozen=True)
class Earth:
    """``width`` metres across and 3 km deep, as a line or as a square."""

    is_line: bool = False
    width: float = 6000.0

    @property
    def grid(self) -> Grid:
        across = Axis.covering(0, self.width, 50 if self.is_line else 100)
        return Grid(across, Axis(0.0, 1.0, 1) if self.is_line else across, Axis(0.0, 40.0, 76))

    @property
    def reflectors(self) -> list[Reflector]:
        return [Reflector(depth, 0.03 * depth, self.is_line) for depth in range(450, 2500, 400)]

    @property
    def levels(self) -> Levels:
        """Where the sources and the receivers lie."""
        return ON_DATUM

    def first_breaks(self, ends: np.ndarray) -> np.ndarray | None:
        """The times (s) between map positions (n, 2, 2), if the records hold first arrivals."""
        return None

    def start(self) -> Model:
        """A first guess that is too slow and has no lenses."""
        vp = np.broadcast_to(1800 + 0.4 * self.grid.z.values, self.grid.shape)
        return Model(self.grid, vp.astype(np.float32))

    def truth(self) -> Model:
        """The velocity that the data come from."""
        x, y, z = np.meshgrid(*(axis.values for axis in self.grid.axes), indexing="ij", sparse=True)
        vp = 1850 + 0.55 * z + 0.015 * (x - self.width / 2) + 0 * y
        for change, east, north, depth in ((-260, 0.40, 0.47, 900), (340, 0.62, 0.53, 1600)):
            sideways = 0 if self.is_line else y - north * self.width
            lateral = ((x - east * self.width) ** 2 + sideways**2) / 650**2
            vp = vp + change * np.exp(-(lateral + (z - depth) ** 2 / 330**2) / 2)
        return Model(self.grid, vp.astype(np.float32))

    def error(self, model: Model) -> float:
        """The rms relative error of a model on this grid: the middle half's rock, 200 to 2400 m."""
        inside = [np.abs(a.values - a.length / 2) <= a.length / 4 for a in self.grid.axes[:2]]
        box = np.ix_(*inside, np.abs(self.grid.z.values - 1300) <= 1100)
        truth = self.truth()
        errors = (model.vp / truth.vp - 1)[box]
        if truth.floor is not None:
            errors = errors[(self.grid.z.values >= truth.floor[..., None])[box]]
        return float(np.sqrt(np.mean(errors**2)))


def reflection_times(
    medium: Medium,
    reflector: Reflector,
    midpoints: np.ndarray,
    offsets: np.ndarray,
    levels: Levels = ON_DATUM,
) -> tuple[np.ndarray, np.ndarray]:
    """Two-way times (s) for midpoints and offset vectors (n, 2), and their slopes with midpoint.

    The reflection point is moved until its pair has the wanted midpoint. NaN marks no arrival.
    """
    times, slopes = np.full(len(midpoints), np.nan), np.full(midpoints.shape, np.nan)
    points, active = midpoints.astype(float), np.arange(len(midpoints))
    for _ in range(_ROUNDS):
        placed = np.zeros(len(active), np.uint8)
        elements = reflector.elements(points[active])
        pairs = demigrate(medium, elements, offsets[active], placed, levels=levels)
        miss = midpoints[active] - pairs.midpoint
        kept = pairs.status == RayStatus.KEPT
        done = kept & (np.hypot(*miss.T) < _MIDPOINT_TOLERANCE)
        times[active[done]] = (pairs.time + (pairs.slope * miss).sum(axis=1))[done]
        slopes[active[done]] = pairs.slope[done]
        points[active] += 0.9 * np.nan_to_num(miss)
        active = active[kept & ~done]
    return times, slopes
