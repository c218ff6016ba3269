"""The surfaces that stations lie on: the ground, the seabed, and the levels of both ends of a trace."""

from dataclasses import dataclass, field, replace

import numpy as np

from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.surface_fit import SurfaceFit
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.tables import batches

_FLAT = 0.01  # m of relief
_MOST_KNOTS = {True: 4000, False: 120}  # along a line, and along a side of a survey
_POINTS_PER_BATCH = 1 << 17
_NORMAL_RAY = 10.0  # m between two levels; a ray from halfway errs by under 0.01 ms
_RECIPROCAL = 25.0  # m between two levels; under a 15° dip, ±2 km of offset then differ by 4 ms


@dataclass(frozen=True, eq=False)
class Level:
    """A smooth surface z(x, y) in metres below its frame's datum, as a bicubic B-spline.

    Beyond its knots it keeps the depth of its edge. On a line it does not change with y.
    """

    knots: Knots
    coefficients: np.ndarray
    frame: Frame = field(default_factory=Frame)

    @classmethod
    def flat(cls, z: float, frame: Frame | None = None) -> "Level":
        point = Axis(0.0, 1.0, 1)
        return cls(Knots(point, point), np.array([float(z)]), frame or Frame())

    @classmethod
    def through(cls, points: np.ndarray, z: np.ndarray, smoothing: float, like: Grid) -> "Level":
        """Fitted to depths ``z`` (n,) at ``points`` (n, 2) of a grid's frame, all in metres.

        It follows what is longer than about six times the ``smoothing``, and keeps a plane.
        """
        if np.ptp(z) < _FLAT:
            return cls.flat(float(z.mean()), like.frame)
        spans = np.ptp(points, axis=0) * [1, not like.is_line]
        spacing = max(smoothing, spans.max() / _MOST_KNOTS[like.is_line])
        lows = points.min(axis=0) - spacing
        # A knot to spare on each side keeps the slope right up to the last station.
        x, y = (
            Axis(float(low), spacing, int(np.ceil(span / spacing)) + 3)
            for low, span in zip(lows, spans)
        )
        knots = Knots(x, Axis(0.0, 1.0, 1) if like.is_line else y)
        points, z = _cell_means(points * [1, not like.is_line], z, spacing / 3)
        stiffness = len(z) / knots.size * (smoothing / spacing) ** 4
        fit = SurfaceFit(knots, points, stiffness, levelling=1e3 * spacing)
        return cls(knots, fit.coefficients(z), like.frame)

    @classmethod
    def of_map(cls, grid: Grid, z: np.ndarray) -> "Level":
        """Through depths ``z[x, y]`` (m) at a grid's columns."""
        if np.ptp(z) < _FLAT:
            return cls.flat(float(z.mean()), grid.frame)
        knots = Knots(grid.x, grid.y)
        return cls(knots, knots.interpolating(z), grid.frame)

    @property
    def is_flat(self) -> bool:
        return self.knots.size == 1

    def at(self, points: np.ndarray) -> np.ndarray:
        """The depths (m) at local points (..., 2)."""
        if self.is_flat:
            return np.full(points.shape[:-1], self.coefficients[0])
        runs = batches(np.nan_to_num(points[..., :2].reshape(-1, 2)), _POINTS_PER_BATCH)
        depths = [self.knots.basis(run) @ self.coefficients for run in runs]
        return np.concatenate([np.zeros(0), *depths]).reshape(points.shape[:-1])

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """dz/dx and dz/dy (..., 2) at local points (..., 2)."""
        points = points[..., :2]
        if self.is_flat:
            return np.zeros(points.shape)
        rises = [self.at(points + half) - self.at(points - half) for half in np.eye(2) / 2]
        return np.stack(rises, axis=-1)

    def on(self, grid: Grid) -> np.ndarray:
        """The depths [x, y] at the columns of a grid in any frame, below that grid's datum."""
        points = self.frame.to_local(grid.frame.to_map(grid.surface_points()))
        return self.at(points) + (grid.frame.datum - self.frame.datum)

    def on_datum(self, datum: float) -> "Level":
        """The same surface, with its depths counted from another elevation (m)."""
        lowered = self.coefficients + (datum - self.frame.datum)
        return Level(self.knots, lowered, replace(self.frame, datum=datum))

    def in_frame_of(self, grid: Grid) -> "Level":
        """The same surface along a grid's axes, and below its datum."""
        level = self.on_datum(grid.frame.datum)
        if self.is_flat or (
            level.frame == grid.frame and (self.knots.y.count == 1) == grid.is_line
        ):
            return replace(level, frame=grid.frame)
        step = max(self.knots.x.step, grid.x.length / _MOST_KNOTS[grid.is_line])
        plan = grid.with_steps((step, step, grid.z.step))
        return Level.of_map(plan, self.on(plan))


def _cell_means(points: np.ndarray, z: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """One point for each cell that has any, so that crowded stations do not outvote sparse ones."""
    cells = np.floor(points / size) @ [1, 1j]
    _, index, counts = np.unique(cells, return_inverse=True, return_counts=True)
    x, y, depths = (np.bincount(index, values) / counts for values in (*points.T, z))
    return np.column_stack([x, y]), depths


@dataclass(frozen=True, eq=False)
class Levels:
    """Where a survey's sources and its receivers lie. ``gap`` (m) is the most that they are apart."""

    source: Level
    receiver: Level
    gap: float = 0.0

    @classmethod
    def of(cls, source: Level, receiver: Level, points: np.ndarray) -> "Levels":
        """With the gap that they have at local points (n, 2)."""
        return cls(source, receiver, float(np.abs(source.at(points) - receiver.at(points)).max()))

    @classmethod
    def both(cls, level: Level) -> "Levels":
        return cls(level, level)

    @classmethod
    def datum_of(cls, frame: Frame) -> "Levels":
        """All stations at z = 0."""
        return cls.both(Level.flat(0.0, frame))

    @property
    def ends(self) -> tuple[Level, Level]:
        return self.source, self.receiver

    @property
    def is_flat(self) -> bool:
        return self.source.is_flat and self.receiver.is_flat

    @property
    def is_datum(self) -> bool:
        """Whether all stations lie at z = 0."""
        return self.is_flat and all(abs(end.coefficients[0]) < _FLAT for end in self.ends)

    @property
    def has_normal_rays(self) -> bool:
        """Whether the two legs of a zero-offset reflection are as good as one ray."""
        return self.gap < _NORMAL_RAY

    @property
    def is_reciprocal(self) -> bool:
        """Whether the offsets h and −h at one midpoint have as good as the same time."""
        return self.gap < _RECIPROCAL

    def at(self, points: np.ndarray) -> np.ndarray:
        """The depths (..., 2) of a source and of a receiver at local points (..., 2)."""
        return np.stack([end.at(points) for end in self.ends], axis=-1)

    def mean_at(self, points: np.ndarray) -> np.ndarray:
        """The depths (m) halfway between both, from which a flat reflector's moveout counts."""
        return self.at(points).mean(axis=-1)

    def on(self, grid: Grid) -> np.ndarray:
        """The depths [x, y, 2] of both at the columns of a grid in any frame."""
        return np.stack([end.on(grid) for end in self.ends], axis=-1)

    def on_datum(self, datum: float) -> "Levels":
        return Levels(self.source.on_datum(datum), self.receiver.on_datum(datum), self.gap)

    def in_frame_of(self, grid: Grid) -> "Levels":
        return Levels(self.source.in_frame_of(grid), self.receiver.in_frame_of(grid), self.gap)


ON_DATUM = Levels.datum_of(Frame())
"""All stations at z = 0, for rays, which know no frame."""
