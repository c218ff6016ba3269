"""Values on grids: depth models, stacking velocities and seismic volumes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Grid, direction
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.tilt import ANGLES, LEAN, angles_of, lean_in, lean_of
from tomo_hpc.lazy import integrate
from tomo_hpc.options.base import FASTEST, SLOWEST, THOMSEN_BOUNDS

WATER = (1440.0, 1560.0)
"""The range of its velocity (m/s)."""

SEA_WATER = 1500.0
"""Its velocity (m/s) where nothing says better."""

ESTIMATES = {
    "coverage": "1",
    "vp_std": "m/s",
    "depth_std": "m",
    "delta_std": "1",
    "epsilon_std": "1",
}
"""The fields of a model that are no properties of its rock, with their units."""

BOUNDARIES = ("surface", "seabed")
"""The maps that a model may have: the z (m) of the ground and of the sea floor."""

_ROUNDING = 1e-5  # of a lean that was stored as angles
_FAR = 1e5  # m, beyond any depth or height
_WATERY = 0.95  # of the cells above a seabed
_AIR_SAMPLES = 2  # above the ground, which a cubic spline reaches
_STEEPEST_TOP = 0.05  # of the velocity in a sample; more is a contrast, and no gradient
_COVERED = 0.05  # of the mean coverage


@dataclass(frozen=True)
class Model:
    """Velocity ``vp[x, y, z]`` in m/s, and δ and ε as ``thomsen`` unless it is isotropic.

    ``vp`` holds along the axis of symmetry, which is vertical unless it has a ``lean`` to the east
    and the north: see ``data.tilt``.
    ``coverage`` is the ray length per volume of the tomography that made it, relative to its mean.
    The standard deviations are those of vp (m/s), δ, ε and depth (m, at fixed vertical time).
    ``surface[x, y]`` and ``seabed[x, y]`` are the z (m) of the ground and of the sea floor. Above
    the ground the fields go on with finite values, which mean nothing.
    """

    grid: Grid
    vp: np.ndarray
    coverage: np.ndarray | None = None
    thomsen: tuple[np.ndarray, np.ndarray] | None = None
    vp_std: np.ndarray | None = None
    depth_std: np.ndarray | None = None
    surface: np.ndarray | None = None
    seabed: np.ndarray | None = None
    lean: tuple[np.ndarray, np.ndarray] | None = None
    delta_std: np.ndarray | None = None
    epsilon_std: np.ndarray | None = None

    @classmethod
    def of(cls, grid: Grid, fields: Mapping[str, np.ndarray]) -> "Model":
        """From float32 ``vp`` and any other fields, estimates and boundaries. A tilt may be angles."""
        thomsen, lean = None, None
        if "tilt" in fields:
            lean = lean_of(*(fields[name] for name in ANGLES))
        elif LEAN[0] in fields:
            lean = fields[LEAN[0]], fields[LEAN[1]]
        if lean or any(name in fields for name in THOMSEN_BOUNDS):
            delta, epsilon = (
                fields.get(name, np.zeros(grid.shape, "f4")) for name in THOMSEN_BOUNDS
            )
            thomsen = delta, epsilon
        others = {name: fields.get(name) for name in (*ESTIMATES, *BOUNDARIES)}
        return cls(grid, fields["vp"], thomsen=thomsen, lean=lean, **others)

    def with_fields(self, fields: Mapping[str, np.ndarray]) -> "Model":
        """Other rock on the same grid, under the same ground or sea."""
        return Model.of(self.grid, {**fields, **self.boundaries()})

    @property
    def floor(self) -> np.ndarray | None:
        """The z [x, y] (m) at which the rock begins, under the sea or the air, if that is known."""
        return self.surface if self.seabed is None else self.seabed

    def slowest_average(self, top: float, base: float) -> float:
        """The least, over all columns, of the average velocity (m/s) between two z (m)."""
        first, last = self.grid.z.nearest(np.array([top, base]))
        slowness = 1 / self.continued_into_air().vp[..., first : last + 1]
        return 1 / float(slowness.mean(axis=-1, dtype=float).max())

    def continued_into_air(self) -> "Model":
        """With the rock's values above the ground, whatever was there.

        Splines and differences reach a little above the stations, and must not find air there. The
        rock's gradient goes on for those few samples, so that a linear medium stays exact.
        """
        z = self.grid.z
        if self.surface is None or (self.surface <= z.start).all():
            return self
        first = (
            np.ceil(z.fraction(self.surface) - 1e-6)
            .astype(np.intp)
            .clip(max=z.count - 2)[..., None]
        )
        above = first - np.arange(first.max())
        fields = {}
        for name, values in self.fields().items():
            top, next_down = (np.take_along_axis(values, first + k, axis=-1) for k in (0, 1))
            limit = _STEEPEST_TOP * np.abs(top) * (name == "vp")
            continued = top + np.clip(top - next_down, -limit, limit) * above.clip(max=_AIR_SAMPLES)
            fields[name] = values.copy()
            np.copyto(fields[name][..., : first.max()], continued, "same_kind", above > 0)
        fields["vp"].clip(SLOWEST, FASTEST, out=fields["vp"])
        return self.with_fields(fields | self.estimates())

    def boundaries(self) -> dict[str, np.ndarray]:
        """What it has of ``surface`` and ``seabed``."""
        return {name: values for name in BOUNDARIES if (values := getattr(self, name)) is not None}

    def on_datum(self, datum: float) -> "Model":
        """The same model, with its depths counted from another elevation (m)."""
        lowered = {
            name: z + (datum - self.grid.frame.datum) for name, z in self.boundaries().items()
        }
        return replace(
            self,
            grid=self.grid.on_datum(datum),
            surface=lowered.get("surface"),
            seabed=lowered.get("seabed"),
        )

    def fields(self) -> dict[str, np.ndarray]:
        """The properties of the rock, by name."""
        thomsen = dict(zip(THOMSEN_BOUNDS, self.thomsen or ()))
        return {"vp": self.vp} | thomsen | dict(zip(LEAN, self.lean or ()))

    def stored_fields(self) -> dict[str, np.ndarray]:
        """The same as files have them, with any tilt as its two angles (degrees)."""
        fields = {name: values for name, values in self.fields().items() if name not in LEAN}
        return fields | dict(zip(ANGLES, angles_of(*self.lean) if self.lean else ()))

    def symmetry(self) -> list[np.ndarray]:
        """What it has of δ, ε and the lean along its grid's x and y, in that order."""
        lean = lean_in(self.grid.frame, *self.lean) if self.lean else ()
        return [*(self.thomsen or ()), *lean]

    def estimates(self) -> dict[str, np.ndarray]:
        """What it has of the fields that say how well it is known."""
        return {name: values for name in ESTIMATES if (values := getattr(self, name)) is not None}

    @property
    def covered(self) -> np.ndarray:
        """Where enough rays passed to say something, which is everywhere if that is not known."""
        return (
            np.ones(self.grid.shape, bool) if self.coverage is None else self.coverage >= _COVERED
        )

    @property
    def underground(self) -> np.ndarray:
        """True in the cells [x, y, z] that are not wholly in the air."""
        return below_ground(self.grid, self.surface)

    def is_water_above(self, seabed: np.ndarray) -> bool:
        """Whether it has the velocity of water from sea level to depths [x, y] (m)."""
        z = self.grid.z
        # A cell that the seabed cuts, and its neighbour in a smoothed model, hold a mixture.
        wet = (z.values < seabed[..., None] - 2 * z.step) & (z.values >= self.grid.frame.datum)
        water = self.vp[wet]
        return bool(np.sum((water >= WATER[0]) & (water <= WATER[1])) >= _WATERY * len(water))

    def part(self, xs: slice, ys: slice) -> "Model":
        """A view of the rock in some of its columns."""
        fields = self.fields() | self.boundaries()
        return Model.of(self.grid.part(xs, ys), {k: v[xs, ys] for k, v in fields.items()})

    def thinned(self) -> "Model":
        """All its fields, at as few samples as a picture needs."""
        fields = self.fields() | self.estimates() | self.boundaries()
        return Model.of(self.grid.thinned(), {k: self.grid.thin(v) for k, v in fields.items()})

    def same_as(self, other: "Model") -> bool:
        """Whether both hold the same rock."""
        own, others = self.fields(), other.fields()
        return own.keys() == others.keys() and all(
            own[k].shape == others[k].shape
            and np.abs(own[k] - others[k]).max() <= _ROUNDING * (k in LEAN)
            for k in own
        )

    def on(self, grid: Grid) -> "Model":
        """The rock, interpolated onto another grid in any frame and on any datum. Edges extend."""
        own = self.on_datum(grid.frame.datum)
        fields = {name: resample(own.grid, values, grid) for name, values in own.fields().items()}
        columns = own.grid.frame.to_local(grid.frame.to_map(grid.surface_points()))
        for name, z in own.boundaries().items():
            fields[name] = sample(own.grid, z[..., None], columns, own.grid.starts[2])
        return Model.of(grid, fields)


@dataclass(frozen=True)
class StackingVelocity:
    """NMO velocity ``vnmo[x, y, t0]`` in m/s; the grid's vertical axis is two-way time.

    ``resolution`` is the distance in metres between independent measurements of it. A velocity
    analysis adds the rest: its ``confidence``, the semblance at events and zero between them; the
    ``max_offset`` (m) and map ``azimuth`` that it saw, None standing for all azimuths; ``eta``;
    and an ellipse, 1 / V²(azimuth) = (1 + cos2 × cos(2 azimuth) + sin2 × sin(2 azimuth)) / vnmo².
    Times count from the ``floating`` datum, or with none from z = 0. Where receivers lie deeper than
    sources, the product of (``skew_east``, ``skew_north``), in s²/m, and an offset vector adds to t².
    """

    grid: Grid
    vnmo: np.ndarray
    resolution: float = 0.0
    azimuth: float | None = None
    confidence: np.ndarray | None = None
    max_offset: np.ndarray | None = None
    eta: np.ndarray | None = None
    cos2: np.ndarray | None = None
    sin2: np.ndarray | None = None
    floating: FloatingDatum | None = None
    skew_east: np.ndarray | None = None
    skew_north: np.ndarray | None = None

    def fields(self) -> dict[str, np.ndarray]:
        """The arrays on the grid, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def spread(self) -> float:
        """The longest offset (m) that was analysed; infinite if that is not known."""
        return np.inf if self.max_offset is None else float(self.max_offset.max()) or np.inf

    def at(self, positions: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """Every field at map positions (..., 2) and two-way times, which broadcast together."""
        points = self.grid.frame.to_local(positions)
        return {name: sample(self.grid, v, points, times) for name, v in self.fields().items()}


@dataclass(frozen=True)
class Volume:
    """Seismic amplitudes on a grid, which stay on disk until they are asked for.

    ``read(xs, ys)`` returns float32 ``[x, y, sample]`` for two slices. Missing traces are zero.
    ``cdp[x, y]`` holds the file's CDP numbers, if it has any, and -1 where a trace is missing.
    ``surface[x, y]`` is the z (m) of the ground over a depth image, if that is known. The times of
    a stack count from its ``floating`` datum, or with none from z = 0. ``positions[x, y, 2]`` are
    those on the map (m) that a line's traces had before it was straightened.
    """

    grid: Grid
    read: Callable[[slice, slice], np.ndarray]
    cdp: np.ndarray | None = None
    in_time: bool = False
    surface: np.ndarray | None = None
    floating: FloatingDatum | None = None
    positions: np.ndarray | None = None

    @classmethod
    def of(cls, grid: Grid, values: np.ndarray, in_time: bool = False) -> "Volume":
        """An array that is already in memory."""
        return cls(grid, lambda xs, ys: values[xs, ys], in_time=in_time)


@dataclass(frozen=True)
class GatherLayout:
    """Common-image gathers (CIGs) over a grid in depth, or ``in_time``: two-way and vertical.

    ``offsets`` (m) and map ``azimuths`` (degrees) are those that each class stands for. ``fold[x,
    y, azimuth, offset]``, if known, counts the class's midpoints at each column. In gathers
    ``by_shot``, offset and azimuth are the distance and direction from the column to the source.
    ``levels`` are those of the stations, unless all lie on the datum, and ``surface[x, y]`` is the z
    (m) of the ground, if that is known.
    """

    grid: Grid
    offsets: np.ndarray
    azimuths: np.ndarray
    fold: np.ndarray | None = None
    in_time: bool = False
    by_shot: bool = False
    levels: Levels | None = None
    surface: np.ndarray | None = None

    @property
    def station_levels(self) -> Levels:
        """Where the rays of these gathers end, in the grid's frame."""
        return (self.levels or Levels.datum_of(self.grid.frame)).in_frame_of(self.grid)

    def vectors(self) -> np.ndarray:
        """Each class's offset (class, 2) along the grid's axes, with the offset varying fastest."""
        vectors = direction(self.azimuths - self.grid.frame.angle)[:, None] * self.offsets[:, None]
        return vectors.reshape(-1, 2)


@dataclass(frozen=True, kw_only=True)
class ImageGathers(GatherLayout):
    """``read(xs, ys)`` returns migrated float32 ``[x, y, azimuth, offset, z]``, zero where muted."""

    read: Callable[[slice, slice], np.ndarray]


def below_ground(grid: Grid, surface: np.ndarray | None) -> np.ndarray:
    """True in the cells [x, y, z] that reach below the depths ``surface[x, y]`` (m), if any."""
    if surface is None:
        return np.ones(grid.shape, bool)
    return grid.z.values + grid.z.step / 2 > surface[..., None]


def sample(grid: Grid, values: np.ndarray, points: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Interpolate linearly at local ``points`` and depths or times ``level``. Edges extend."""
    x, y, z = (
        np.asarray(axis.fraction(place))
        for axis, place in zip(grid.axes, (points[..., 0], points[..., 1], level))
    )
    xs, ys, zs = (_sides(place, count) for place, count in zip((x, y, z), values.shape))
    lateral = [(i, j, a * b) for (i, a), (j, b) in product(xs, ys)]
    result: Any
    if z.ndim == 1 and x.shape[-1:] in ((), (1,)) and 4 * len(z) >= values.shape[2]:
        # Where all points want the same levels, it is faster to mix their whole columns first.
        columns: Any = sum(values[i, j] * share[..., None] for i, j, share in lateral)
        columns = columns.reshape(*x.shape[:-1], values.shape[2])
        result = sum(columns.take(k, axis=-1) * share for k, share in zs)
    else:
        result = sum(sum(values[i, j, k] * a for i, j, a in lateral) * b for k, b in zs)
    return np.asarray(result, values.dtype)


def _sides(place: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The samples around fractional places on an axis, each with its shares."""
    low = np.fmax(place, 0).astype(np.intp)
    share = place - low
    return [(low, 1 - share), (np.minimum(low + 1, count - 1), share)][: 1 + int(share.any())]


def resample(grid: Grid, values: np.ndarray, onto: Grid) -> np.ndarray:
    """Interpolate linearly onto another grid, in any frame. Edges extend."""
    columns = grid.frame.to_local(onto.frame.to_map(onto.surface_points()))
    result = np.empty(onto.shape, np.float32)
    for index, row in enumerate(columns):
        result[index] = sample(grid, values, row[:, None], onto.z.values)
    return result


def model_steps(area: Grid, spread: float) -> tuple[float, float, float]:
    """The default spacing (m) of a model under a survey whose longest offset is ``spread`` (m)."""
    usual = (50.0, 20.0) if area.is_line else (100.0, 25.0)
    lateral, vertical = (for_spread(step, spread) for step in usual)
    return lateral, lateral, vertical


def depths_at_times(model: Model, positions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The depths (m) of two-way vertical times (s) at map positions (n, 2).

    Both count from z = 0, and are negative above it. The model's edges extend.
    """
    return _along_columns(model, positions, times, to_depth=True)


def times_at_depths(model: Model, positions: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """The inverse of ``depths_at_times``."""
    return _along_columns(model, positions, depths, to_depth=False)


def _along_columns(
    model: Model, positions: np.ndarray, values: np.ndarray, to_depth: bool
) -> np.ndarray:
    points, result = model.grid.frame.to_local(positions), np.empty(len(values))
    z = np.union1d(model.grid.z.values, [-_FAR, 0.0, _FAR])
    for first in range(0, len(values), 4096):
        rows = slice(first, first + 4096)
        slowness = 1 / sample(model.grid, model.vp, points[rows, None], z).astype(float)
        time = 2 * integrate.cumulative_trapezoid(slowness, z, initial=0)
        time -= time[:, z == 0]
        for row, column in enumerate(time, first):
            result[row] = np.interp(values[row], *((column, z) if to_depth else (z, column)))
    return result


def in_frame_of(model: Model, other: Grid) -> Model:
    """The model, resampled at its own spacing over another grid's area if their frames differ."""
    model = model.on_datum(other.frame.datum)
    if model.grid.frame == other.frame and model.grid.is_line == other.is_line:
        return model
    plan = other.with_steps((model.grid.x.step, model.grid.x.step, 1.0))
    return model.on(Grid(plan.x, plan.y, model.grid.z, other.frame))
