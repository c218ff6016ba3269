"""Regular grids, and how they lie on the map."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Axis:
    """Evenly spaced samples, in metres or seconds."""

    start: float
    step: float
    count: int

    @classmethod
    def covering(cls, low: float, high: float, step: float) -> "Axis":
        """The axis from ``low`` exactly to ``high``, with samples at most ``step`` apart."""
        intervals = int(np.ceil((high - low) / step - 1e-6))
        if intervals < 1:
            return cls(float(low), float(step), 1)
        return cls(float(low), float(high - low) / intervals, intervals + 1)

    @classmethod
    def spanning(cls, low: float, high: float, step: float) -> "Axis":
        """The whole multiples of ``step`` from ``low`` or just before it to ``high`` or just after."""
        first, last = int(np.floor(low / step + 1e-6)), int(np.ceil(high / step))
        return cls(float(first * step), float(step), last - first + 1)

    @property
    def length(self) -> float:
        return self.step * (self.count - 1)

    @property
    def end(self) -> float:
        return self.start + self.length

    @property
    def values(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.count)

    def fraction(self, position: np.ndarray) -> np.ndarray:
        """Positions as fractional sample numbers, held within the axis."""
        return np.clip((position - self.start) / self.step, 0, self.count - 1)

    def nearest(self, position: np.ndarray) -> np.ndarray:
        """The number of the nearest sample."""
        return np.rint(self.fraction(position)).astype(np.intp)


@dataclass(frozen=True)
class Frame:
    """Local x and y on the map, and the ``datum``: the elevation (m) from which z counts down.

    ``origin`` is the map position of local (0, 0). ``angle`` is the azimuth of the local +y axis,
    in degrees clockwise from north; local +x points 90 degrees clockwise from it.
    Points and vectors have x and y along their last axis.
    """

    origin: tuple[float, float] = (0.0, 0.0)
    angle: float = 0.0
    datum: float = 0.0

    @property
    def is_map(self) -> bool:
        """Whether local x and y are the map's own."""
        return self.origin == (0.0, 0.0) and self.angle == 0

    @property
    def rotation(self) -> np.ndarray:
        """The local unit vectors on the map, as rows."""
        sine, cosine = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        return np.array([[cosine, -sine], [sine, cosine]])

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.rotation.T

    def to_map(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation + self.origin


@dataclass(frozen=True)
class Grid:
    """Samples over local x, local y and depth or time. A 2D line has one y sample."""

    x: Axis
    y: Axis
    z: Axis
    frame: Frame = field(default_factory=Frame)

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        return self.x, self.y, self.z

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.x.count, self.y.count, self.z.count

    @property
    def size(self) -> int:
        return self.x.count * self.y.count * self.z.count

    @property
    def is_line(self) -> bool:
        return self.y.count == 1

    @property
    def starts(self) -> np.ndarray:
        return np.array([axis.start for axis in self.axes])

    @property
    def samples_per_unit(self) -> np.ndarray:
        """The inverse of each step. It is zero on an axis of one sample, where nothing varies."""
        return np.array([(axis.count > 1) / axis.step for axis in self.axes])

    def surface_points(self) -> np.ndarray:
        """Local positions of the grid's columns, shaped (x, y, 2)."""
        return np.stack(np.meshgrid(self.x.values, self.y.values, indexing="ij"), axis=-1)

    def corners(self) -> np.ndarray:
        """Map positions of the four corner columns."""
        local = [(x, y) for x in (self.x.start, self.x.end) for y in (self.y.start, self.y.end)]
        return self.frame.to_map(np.array(local))

    def covers(self, points: np.ndarray, margin: float = 1e-3) -> np.ndarray:
        """Whether local points lie over the grid, give or take a margin (m). A line ignores y."""
        inside = np.ones(points.shape[:-1], bool)
        for index, axis in enumerate(self.axes[: 1 if self.is_line else 2]):
            inside &= np.abs(points[..., index] - axis.start - axis.length / 2) <= (
                axis.length / 2 + margin
            )
        return inside

    def reach(self) -> np.ndarray:
        """The lowest and highest local position (2, 3) that counts as inside.

        Half a cell of slack keeps rays that run along an edge. A line has no edges in y.
        """
        slack = np.array([axis.step / 2 if axis.count > 1 else np.inf for axis in self.axes])
        return np.array([self.starts - slack, [axis.end for axis in self.axes] + slack])

    def with_steps(self, steps: tuple[float, float, float]) -> "Grid":
        """The same volume, with samples at most ``steps`` apart."""
        x, y, z = (Axis.covering(a.start, a.end, step) for a, step in zip(self.axes, steps))
        return replace(self, x=x, y=y, z=z)

    def on_datum(self, datum: float, in_time: bool = False) -> "Grid":
        """The same samples, with their depths counted from another elevation (m)."""
        z = self.z if in_time else replace(self.z, start=self.z.start + datum - self.frame.datum)
        return replace(self, z=z, frame=replace(self.frame, datum=datum))

    def part(self, xs: slice, ys: slice) -> "Grid":
        """Some of its columns, from the start to the stop of each slice."""
        x, y = (
            Axis(axis.start + axis.step * run.start, axis.step, run.stop - run.start)
            for axis, run in ((self.x, xs), (self.y, ys))
        )
        return replace(self, x=x, y=y)

    def thinned(self) -> "Grid":
        """Every so many samples, as few as a picture needs."""
        x, y, z = (
            Axis(a.start, a.step * k, -(-a.count // k)) for a, k in zip(self.axes, self._strides)
        )
        return replace(self, x=x, y=y, z=z)

    def thin(self, values: np.ndarray) -> np.ndarray:
        """A field [x, y, z] or a map [x, y] at the samples of the ``thinned`` grid."""
        return values[tuple(slice(None, None, stride) for stride in self._strides[: values.ndim])]

    @property
    def _strides(self) -> list[int]:
        most = (400, 1, 200) if self.is_line else (64, 64, 90)
        return [-(-axis.count // count) for axis, count in zip(self.axes, most)]

    def describe(self, unit: str = "m") -> str:
        """Size and sampling in a few words; ``unit`` is that of the vertical axis."""
        lateral = self.axes[: 1 if self.is_line else 2]
        counts = " x ".join(str(axis.count) for axis in (*lateral, self.z))
        steps = " x ".join(f"{axis.step:.5g} m" for axis in lateral)
        turned = f", turned {self.frame.angle:.1f} degrees" if self.frame.angle else ""
        return f"{counts} samples, {steps} x {self.z.step:.4g} {unit}{turned}"


def direction(azimuth: np.ndarray | float) -> np.ndarray:
    """Unit vectors (x, y) for azimuths in degrees clockwise from +y."""
    return np.stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))], axis=-1)


def azimuth_of(vectors: np.ndarray) -> np.ndarray:
    """Degrees clockwise from +y, between -180 and 180."""
    return np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1]))
