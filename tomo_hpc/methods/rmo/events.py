"""RMO picks as events: the picks of one reflection in one common-image gather (CIG)."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid, direction
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.picks import RmoPicks
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.method import Data
from tomo_hpc.lazy import spatial
from tomo_hpc.methods.sharing import strip_of_picks, typical_spacing
from tomo_hpc.rays.reflection import Elements

# The fit to zero offset is a polynomial in (offset / depth)².
_NEAR = 0.1  # of that square beyond the nearest pick's, where the weight has fallen to a quarter
_REGULARISATION = (0, 1e-9, 1e-5)  # of its constant, linear and quadratic term

# Dips from neighbouring picks.
_CLASS_OFFSET, _CLASS_AZIMUTH = 20, 10  # m and degrees: the widths of a class
_CLASSES_APART = 1e8  # m along a third axis, so that one tree serves all classes
_NEIGHBOURS = 9

_SPREAD_QUANTILE = 0.9  # of the events' longest offsets
_DEPTH_QUANTILE = 0.95


@dataclass(frozen=True)
class Events:
    """This rank's picks in a model's frame, by event and rising offset, all with dips and weights.

    Pick i is row ``rows[i]`` of the whole table, and belongs to ``event[i]``. ``nearest`` is each
    event's first pick. ``lengths`` (m) are the spread length, spacing and depth of ``Data``. Rays end
    on the ``levels``. ``separation`` (m) is the usual distance down from one event to the next.
    """

    picks: RmoPicks
    rows: np.ndarray
    event: np.ndarray
    nearest: np.ndarray
    lengths: tuple[float, float, float]
    levels: Levels
    separation: float | None = None

    @classmethod
    def share(cls, picks: RmoPicks, grid: Grid, max_offset: float | None) -> "Events":
        """This rank's events in the frame of a model's ``grid``, out to ``max_offset`` (m). Collective.

        Picks with no levels were migrated from the datum.
        """
        levels = (picks.levels or Levels.datum_of(grid.frame)).in_frame_of(grid)
        if picks.dzdx is None:
            log.say("the picks give no dips: taking them from their neighbours on each horizon")
        every, order, starts = parallel.once_per_node(lambda: _sorted(picks, grid, max_offset))
        lengths = parallel.on_root(lambda: _lengths(every, starts, levels))
        sizes, first = np.diff(starts), starts[:-1]
        own = strip_of_picks(
            every.x[first], sizes * (every.z[first] - levels.mean_at(every.position[first]))
        )
        event = np.repeat(np.arange(len(own)), sizes[own])
        nearest = np.cumsum(sizes[own]) - sizes[own]
        rows = first[own][event] + np.arange(len(event)) - nearest[event]
        separation = parallel.on_root(lambda: _separation(every.point[first]))
        return cls(every[rows], order[rows], event, nearest, lengths, levels, separation)

    @property
    def offsets(self) -> np.ndarray:
        """Each pick's vector (n, 2) from source to receiver, in metres."""
        return self.picks.offset[:, None] * direction(self.picks.azimuth)

    @property
    def default_max_shift(self) -> float:
        """How far (m) from its pick an event may be modelled: a quarter of the spread length."""
        spread_length, _, _ = self.lengths
        return spread_length / 4

    def check_near(self, offset: float | None) -> None:
        """Refuse a reference ``offset`` (m) beyond all ranks' picks. Collective."""
        longest = parallel.largest(float(self.picks.offset.max(initial=0)))
        if offset and offset > longest:
            raise InputError(
                f"`near_offset` is {offset:g} m, but the longest offset in use is {longest:g} m. "
                "Choose a short offset with good picks, or leave it out."
            )

    def closest_to(self, offset: float) -> np.ndarray:
        """Each event's pick (events,) closest to an ``offset`` (m); of equals, the first."""
        return np.lexsort((np.abs(self.picks.offset - offset), self.event))[self.nearest]

    def images(self) -> Elements:
        """Each pick as a piece of reflector in the migration model."""
        return Elements.dipping(self.picks.point, self.picks.dip)

    def zero_offset_images(self) -> Elements:
        """Each event carried to zero offset, by a fit in offset² that favours the near offsets."""
        picks, event, count = self.picks, self.event, len(self.nearest)
        assert picks.weight is not None
        first = picks.point[self.nearest]
        depth = first[:, 2] - self.levels.mean_at(first)
        square = (picks.offset / depth[event].clip(1)) ** 2
        beyond = square - square[self.nearest][event]
        weight = (picks.weight + 1e-6) / (1 + beyond / _NEAR) ** 2
        design = square[:, None] ** np.arange(3)
        values = np.column_stack([picks.z - picks.z[self.nearest][event], picks.dip])
        normal, right = np.zeros((2, count, 3, 3))
        np.add.at(normal, event, weight[:, None, None] * design[:, :, None] * design[:, None])
        np.add.at(right, event, weight[:, None, None] * design[:, :, None] * values[:, None])
        # The ridge leaves out the terms that an event has too few offsets for.
        ridge = normal[:, :1, :1] * np.diag(_REGULARISATION)
        at_zero = np.linalg.solve(normal + ridge, right)[:, 0]
        return Elements.dipping(first + at_zero[:, :1] * [0, 0, 1], at_zero[:, 1:])

    def data(self, rows: np.ndarray | slice, unit: str = "s") -> Data:
        """What the solver needs to know, for a method that has a row for these picks."""
        assert self.picks.weight is not None
        position = self.picks.point[self.nearest]
        return Data(
            self.event[rows],
            self.picks.weight[rows],
            position,
            *self.lengths,
            unit,
            self.separation,
        )


def _sorted(
    picks: RmoPicks, grid: Grid, max_offset: float | None
) -> tuple[RmoPicks, np.ndarray, np.ndarray]:
    """The usable picks in order, their rows in the table, and where each event starts."""
    names = np.unique(picks.horizon, return_inverse=True)[1]
    order = np.lexsort((picks.azimuth, picks.offset, picks.y, picks.x, names))
    order = order[picks.offset[order] <= (max_offset or np.inf)]
    keys = np.column_stack([names, picks.position])[order]
    new = np.diff(keys, axis=0, prepend=np.nan).any(axis=1)
    event = np.cumsum(new) - 1
    several = np.bincount(event)[event] > 1
    if not several.any():
        raise InputError(
            "no RMO event has picks at two offsets. The picks of one event share `horizon`, `x` "
            "and `y` exactly; check those columns, and `max_offset`."
        )
    order, new = order[several], new[several]
    if picks.dzdx is None:
        picks = _with_dips(picks, names)
    picks = picks[order].in_frame(grid.frame)
    if picks.weight is None:
        picks = replace(picks, weight=np.ones(len(picks)))
    if grid.is_line:
        level, along = np.zeros(len(picks)), np.copysign(90.0, np.sin(np.radians(picks.azimuth)))
        picks = replace(picks, y=level + grid.y.start, dzdy=level, azimuth=along)
    return picks, order, np.append(np.flatnonzero(new), len(order))


def _with_dips(picks: RmoPicks, names: np.ndarray) -> RmoPicks:
    """Planes through the nearest picks of the same horizon and offset class, or else no dip."""
    classes = np.column_stack(
        [names, np.round(picks.offset / _CLASS_OFFSET), np.round(picks.azimuth / _CLASS_AZIMUTH)]
    )
    apart = _CLASSES_APART * np.unique(classes, axis=0, return_inverse=True)[1].ravel()
    points = np.column_stack([picks.position, apart])
    distance, index = spatial.KDTree(points).query(
        points, k=list(range(1, _NEIGHBOURS + 1)), distance_upper_bound=_CLASSES_APART / 10
    )
    found = np.isfinite(distance)
    index = np.where(found, index, np.arange(len(picks))[:, None])
    shift, rise = picks.position[index] - picks.position[:, None], picks.z[index] - picks.z[:, None]
    weighted = (shift / ((shift**2).sum(axis=-1, keepdims=True) + 1) ** 2).transpose(0, 2, 1)
    normal = weighted @ shift
    ridge = (1e-6 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-30) * np.eye(2)
    dzdx, dzdy = np.linalg.solve(normal + ridge, weighted @ rise[..., None])[..., 0].T
    return replace(picks, dzdx=dzdx, dzdy=dzdy)


def _separation(points: np.ndarray) -> float | None:
    """The median gap (m) between events (n, 3) of the same gather, if any has two."""
    steps = np.diff(points[np.lexsort(points.T[::-1])], axis=0)
    gaps = steps[~steps[:, :2].any(axis=1) & (steps[:, 2] > 0), 2]
    return float(np.median(gaps)) if len(gaps) else None


def _lengths(picks: RmoPicks, starts: np.ndarray, levels: Levels) -> tuple[float, float, float]:
    spread = float(np.quantile(picks.offset[starts[1:] - 1], _SPREAD_QUANTILE))
    positions = picks.position[starts[:-1]]
    depth = float(np.quantile(picks.z, _DEPTH_QUANTILE) - np.median(levels.mean_at(positions)))
    return spread, typical_spacing(positions), depth
