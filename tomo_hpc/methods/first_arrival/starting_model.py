"""A start from the first breaks alone: one velocity function, hung from the ground."""

from dataclasses import replace

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.lattice import area_around
from tomo_hpc.data.levels import Level
from tomo_hpc.data.volumes import Model
from tomo_hpc.lazy import optimize
from tomo_hpc.methods.first_arrival.geometry import Geometry
from tomo_hpc.options.base import FASTEST, SLOWEST

_MOST_PICKS = 50_000
_OFFSET_CLASSES = 40
_DECAYS = 10  # lengths over which the apparent slowness may fall
_LEAST_RISE = 0.15  # of the velocity, over the depth of the model, so that rays do dive
_IN_WELLS = 0.15  # of a pick's offset by which a station is buried; and the share of such picks
_DEPTH_IN_SPREADS = 0.3
_MARGIN = 0.02  # of the spread
# On a line, and in 3D.
_MOST_COLUMNS, _MOST_SAMPLES = {True: 2000, False: 200}, {True: 300, False: 100}
_COLUMNS_PER_STATION, _SAMPLES_PER_STATION = {True: 2, False: 1}, 10


def area_of(picks: FirstBreaks, datum: float, like: Grid | None = None) -> Grid:
    """A line or a map around all stations, in the frame of any other grid. Its steps mean nothing."""
    some = picks[:: 1 + len(picks) // _MOST_PICKS]
    points = np.column_stack([np.append(some.sx, some.gx), np.append(some.sy, some.gy)])
    return area_around(points, 0.0, float(np.ptp(points)) + 1, like).on_datum(datum, in_time=True)


def model_grid(geometry: Geometry, area: Grid, ground: Level, depth: float | None = None) -> Grid:
    """Fine enough for the stations, down to z = ``depth`` (m), or as far as rays could dive."""
    stations, is_line, spacing = geometry.stations, area.is_line, geometry.spacing
    low, high = stations.min(axis=0), stations.max(axis=0)
    extent = (high - low)[: 2 - is_line].max()
    step = _tidy(max(spacing / _COLUMNS_PER_STATION[is_line], extent / _MOST_COLUMNS[is_line]))
    margin = max(_MARGIN * geometry.spread, step)
    x, y = (Axis.spanning(low[k] - margin, high[k] + margin, step) for k in (0, 1))
    plan = replace(area, x=x, y=area.y if is_line else y)
    top = min(low[2], ground.on(plan).min())
    longest_offset = min(geometry.spread, float(np.hypot(*(high - low)[:2])))
    base = high[2] + _DEPTH_IN_SPREADS * max(longest_offset, spacing) if depth is None else depth
    vertical = _tidy(max(spacing / _SAMPLES_PER_STATION, (base - top) / _MOST_SAMPLES[is_line]))
    return replace(plan, z=Axis.spanning(top, max(base, top + 2 * vertical), vertical))


def _tidy(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(length))
    return float(f"{steps[np.abs(np.log(steps / length)).argmin()]:.3g}")


def starting_model(picks: FirstBreaks, geometry: Geometry, grid: Grid, ground: Level) -> Model:
    """On a grid whose frame the ``geometry`` and the ``ground`` share."""
    rows = np.flatnonzero((picks.time > 0) & (picks.distance > geometry.spacing / 10))
    rows = rows[:: 1 + len(rows) // _MOST_PICKS]
    ends = geometry.sources[geometry.source[rows]], geometry.receivers[geometry.receiver[rows]]
    burial = np.array([np.maximum(own[:, 2] - ground.at(own), 0) for own in ends])
    distance, time, surface = picks.distance[rows], picks.time[rows], ground.on(grid)
    below = np.maximum(grid.z.values - surface[..., None], 0)
    if np.mean(burial.max(axis=0) > _IN_WELLS * distance) > 2 * _IN_WELLS:
        top, gradient = _linear_fit(distance, time, burial)
        vp = top + gradient * below
    else:
        vp = np.interp(below, *_herglotz_wiechert(distance, time))
        vp *= 1 + _LEAST_RISE * (below / below.max() - 1 / 3)
    vp = vp.clip(SLOWEST, FASTEST).astype(np.float32)
    return Model(grid, vp, surface=surface).continued_into_air()


def _herglotz_wiechert(distance: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Depths (m), and the velocities (m/s) there that give the picks' median times."""
    edges = np.geomspace(distance.min(), distance.max(), _OFFSET_CLASSES + 1)[1:-1]
    classes = np.searchsorted(edges, distance)
    members = [classes == number for number in np.unique(classes)]
    x, t = (np.array([np.median(own[each]) for each in members]) for own in (distance, time))
    # A sum of these with positive factors bends one way only, as diving waves' times do.
    lengths = np.geomspace(max(x[0], x[-1] / 200), x[-1], _DECAYS)
    terms = np.column_stack([x, lengths * -np.expm1(-x[:, None] / lengths)])
    weight = np.array([each.sum() for each in members]) ** 0.25 / np.sqrt(t)
    factors = optimize.nnls(terms * weight[:, None], t * weight)[0]
    offsets = np.linspace(0, 1, 300) ** 2 * x[-1]
    slowness = factors[0] + np.exp(-offsets[:, None] / lengths) @ factors[1:]
    angles = np.arccosh(np.maximum(slowness / slowness[:, None], 1))
    depths = angles @ np.gradient(offsets) / np.pi
    return depths + 1e-9 * offsets, 1 / slowness


def _linear_fit(distance: np.ndarray, time: np.ndarray, burial: np.ndarray) -> tuple[float, float]:
    """v0 (m/s) and k (1/s) of v0 + k × depth, whose times have a closed form between any points."""
    usual, deepest = float(np.median(distance / time)), float(burial.max())

    def misfits(logarithms: np.ndarray) -> np.ndarray:
        top, gradient = np.exp(logarithms)
        velocities = (top + gradient * burial).prod(axis=0)
        return np.log(
            np.arccosh(1 + (gradient * distance) ** 2 / (2 * velocities)) / gradient / time
        )

    guess = np.log([usual, 0.3 * usual / deepest])
    found = optimize.least_squares(
        misfits, guess, loss="soft_l1", f_scale=0.03, bounds=(guess - 4, guess + 4)
    )
    top, gradient = np.exp(found.x)
    return float(top), float(gradient)
