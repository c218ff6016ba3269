"""Horizons that move with the model, because their zero-offset reflections keep their times."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.surface_fit import SurfaceFit, best_stiffness
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import spatial
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Arrivals

_MOST_KNOTS = {True: 300, False: 48}  # along a line, and along a side of a survey
_CLOSEST_KNOTS = 100.0  # m
_STRAY_DISTANCE, _STRAY_MEDIANS = (
    10,
    6,
)  # a stray misses its horizon by these metres plus median errors
_LONE_SPACING = 1000.0  # m, for a horizon of one point


@dataclass(frozen=True)
class Located:
    """A horizon in one model: its ``depths`` as coefficients, fitted to reflection ``points`` (n, 3).

    ``sinking`` is the Jacobian of the points' depths (m): see ``Reflectors.depth_jacobian``.
    """

    depths: np.ndarray
    fit: SurfaceFit
    points: np.ndarray
    sinking: RaySums


@dataclass(frozen=True)
class Horizon:
    """Zero-offset ``arrivals``, and how a surface is fitted through them. The same on all ranks."""

    name: str
    arrivals: Arrivals
    knots: Knots
    stiffness: float

    def locate(self, medium: Medium) -> Located | None:
        """Its map migration, or None if the medium loses all of its rays."""
        reflectors = self.arrivals.migrated(medium)
        kept = np.flatnonzero(reflectors.status == RayStatus.KEPT)
        if not len(kept):
            return None
        points = reflectors.elements.position[kept]
        fit = SurfaceFit(self.knots, points[:, :2], self.stiffness)
        return Located(fit.coefficients(points[:, 2]), fit, points, reflectors.depth_jacobian(kept))


def horizons_of(arrivals: Mapping[str, Arrivals], medium: Medium, grid: Grid) -> dict[str, Horizon]:
    """Horizons on common knots, from this rank's arrivals and any reasonable medium. Collective."""
    thinned = {}
    for name, own in arrivals.items():
        own = own[_thinned(own.surface, grid)]
        every = Arrivals(
            parallel.gather_all(own.surface),
            parallel.gather_all(own.slope),
            parallel.gather_all(own.time),
            own.levels,
        )
        thinned[name] = every[_thinned(every.surface, grid)]
    spacing = min((_spacing(every.surface) for every in thinned.values()), default=0.0)
    knots = Knots.over(grid, max(spacing, _finest(grid)))
    return {name: _horizon(name, every, knots, medium) for name, every in thinned.items()}


def _horizon(name: str, arrivals: Arrivals, knots: Knots, medium: Medium) -> Horizon:
    reflectors = arrivals.migrated(medium)
    if not (kept := reflectors.status == RayStatus.KEPT).any():
        raise InputError(
            f"no normal ray of horizon '{name}' can be traced. Check that the model covers it, on "
            "the map and in depth."
        )
    points, z = reflectors.elements.position[kept, :2], reflectors.elements.position[kept, 2]
    stiffness = best_stiffness(knots, points, z)
    error = np.abs(knots.basis(points) @ SurfaceFit(knots, points, stiffness).coefficients(z) - z)
    # Such picks are on another cycle.
    stray = np.flatnonzero(kept)[error > _STRAY_DISTANCE + _STRAY_MEDIANS * np.median(error)]
    return Horizon(name, arrivals[np.delete(np.arange(len(arrivals)), stray)], knots, stiffness)


def elements_through(points: np.ndarray, grid: Grid) -> Elements:
    """An interpreted horizon's local points (n, 3) in m, with the dips of a surface through them."""
    some = points[_thinned(points[:, :2], grid)]
    plan, z = some[:, :2], some[:, 2]
    knots = Knots.over(grid, max(_spacing(plan), _finest(grid)))
    depths = SurfaceFit(knots, plan, best_stiffness(knots, plan, z)).coefficients(z)
    dips = [
        (knots.basis(points + half) - knots.basis(points - half)) @ depths
        for half in np.eye(2, 3) / 2
    ]
    return Elements.dipping(points, np.column_stack(dips))


def _finest(grid: Grid) -> float:
    return max(max(grid.x.length, grid.y.length) / _MOST_KNOTS[grid.is_line], _CLOSEST_KNOTS)


def _thinned(points: np.ndarray, grid: Grid) -> np.ndarray:
    """The numbers of the points nearest to the centres of cells, in an order of their own."""
    scaled = (points - grid.starts[:2]) * [2, 2 * (not grid.is_line)] / _finest(grid)
    cells = np.rint(scaled)
    order = np.lexsort((*points.T, ((scaled - cells) ** 2).sum(axis=1), *cells.T))
    return order[np.diff(cells[order], axis=0, prepend=np.nan).any(axis=1)]


def _spacing(points: np.ndarray) -> float:
    if len(points) < 2:
        return _LONE_SPACING
    return float(f"{np.median(spatial.KDTree(points).query(points, k=2)[0][:, 1]):.2g}")
