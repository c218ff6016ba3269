"""Wells as rows of the Jacobian: the misties of markers, and the residuals of checkshots.

A marker is compared with its horizon, which is a surface through the ends of zero-offset rays. So its
row is a weighted sum of those rays, whatever the model's unknowns are. A checkshot's row is its ray.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Level
from tomo_hpc.data.wells import Checkshots, Markers, WellPoints
from tomo_hpc.inversion.method import MARKER_VELOCITY, Ties
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.ending import AT_DATUM
from tomo_hpc.rays.horizons import Horizon
from tomo_hpc.rays.medium import Medium, Rays
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.roots import find_roots
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus

CHECKSHOTS = "checkshots"
"""Their group among the ties."""

_NEGLIGIBLE = 1e-4  # of a marker's dependence on one normal ray
_TOLERANCE = 1.0  # m by which a direct ray may miss its station; its time is corrected for that


class WellTies:
    """Every rank evaluates all wells. ``horizons`` must hold those that the markers name.

    The sources of checkshots lie on the ``ground``, unless they say otherwise.
    """

    def __init__(
        self,
        grid: Grid,
        horizons: Mapping[str, Horizon],
        markers: Markers | None,
        checkshots: Checkshots | None,
        ground: Level = AT_DATUM.level,
    ) -> None:
        self._grid, self._horizons, self._ground = grid, horizons, ground
        self._markers, self._checkshots = markers, checkshots

    def evaluate(self, medium: Medium) -> Ties:
        """Markers by horizon, then checkshots. A mistie (m) is positive if the model is too deep."""
        parts = []
        if (markers := self._markers) is not None:
            for name in dict.fromkeys(markers.horizon.tolist()):
                parts.append(self._marker_ties(medium, name, markers[markers.horizon == name]))
        if self._checkshots is not None:
            parts.append(self._checkshot_ties(medium.without_capture(), self._checkshots))
        return reduce(Ties.joined, parts)

    def _local(self, points: WellPoints) -> np.ndarray:
        local = self._grid.frame.to_local(points.position)
        if self._grid.is_line:
            local[:, 1] = self._grid.y.start
        return np.column_stack([local, points.z])

    def _marker_ties(self, medium: Medium, name: str, markers: Markers) -> Ties:
        horizon, points = self._horizons[name], self._local(markers)
        weight = np.ones(len(markers)) if markers.weight is None else markers.weight
        if (located := horizon.locate(medium)) is None:
            mistie = np.full(len(markers), np.nan)
            sums = RaySums(
                Rays(points[:0], points[:0], mistie[:0]), sparse.csr_array((len(points), 0))
            )
        else:
            basis = horizon.knots.basis(points[:, :2])
            mistie, shares = basis @ located.depths - markers.z, located.fit.influence(basis)
            shares[np.abs(shares) < _NEGLIGIBLE] = 0
            factors = sparse.csr_array(shares * 2 / MARKER_VELOCITY) @ located.sinking.factors
            sums = RaySums(located.sinking.rays, sparse.csr_array(factors))
        points[:, 2] += np.nan_to_num(mistie)
        residual = -2 * mistie / MARKER_VELOCITY
        return Ties(markers.well, markers.horizon, points, mistie, residual, weight, sums)

    def _checkshot_ties(self, medium: Medium, shots: Checkshots) -> Ties:
        points = sources = self._local(shots)
        if shots.source_x is not None and shots.source_y is not None:
            sources = self._local(replace(shots, x=shots.source_x, y=shots.source_y))
        z = self._ground.at(sources) if shots.source_z is None else shots.source_z
        rays = direct_rays(medium, points, np.column_stack([sources[:, :2], z]))
        kept, one_way_residual = ~np.isnan(rays.time), shots.time - rays.time
        factors = sparse.csr_array(2 * sparse.eye(len(shots), format="csr")[:, kept])
        return Ties(
            shots.well,
            np.full(len(shots), CHECKSHOTS),
            points,
            one_way_residual * medium.rock(points).velocity,
            2 * one_way_residual,
            np.ones(len(shots)) if shots.weight is None else shots.weight,
            RaySums(rays[kept], factors),
        )


def direct_rays(medium: Medium, points: np.ndarray, stations: np.ndarray) -> Rays:
    """The starts and times of rays from points (n, 3) up to stations (n, 3). NaN marks a failure."""
    rays = Rays(points, np.zeros_like(points), np.zeros(len(points)))

    def trial(rows: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = Elements.dipping(points[rows], tangent).normal
        slowness = unit / medium.rock(points[rows]).phase_velocity(unit)[:, None]
        ending = replace(AT_DATUM, lowered=stations[rows, 2], may_turn=True)
        ends, statuses = medium.trace(
            Rays(points[rows], slowness, np.full(len(rows), np.inf)), ending
        )
        miss = (ends.position - stations[rows])[:, :2]
        rays.slowness[rows] = slowness
        rays.time[rows] = ends.time - (ends.slowness[:, :2] * miss).sum(axis=1)
        return miss, statuses

    apart = points - stations
    inverse = np.eye(2) / np.maximum(apart[:, 2, None, None], 1)
    start, tolerance = np.zeros((len(points), 2)), np.full(len(points), _TOLERANCE)
    # Broyden's first update needs the true miss: that of a straight ray is zero in a vertical well.
    miss, statuses = trial(np.arange(len(points)), start)
    miss = np.where((statuses == RayStatus.KEPT)[:, None], miss, apart[:, :2])
    statuses = find_roots(trial, start, miss, inverse, tolerance)
    rays.time[statuses != RayStatus.KEPT] = np.nan
    return rays
