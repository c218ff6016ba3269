"""The forward operator. A pick's row is its own ray: δt = −∫ δ ln(v) dt."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.method import Data, Evaluation, NearSurface
from tomo_hpc.lazy import ndimage, sparse
from tomo_hpc.methods.first_arrival.geometry import Geometry
from tomo_hpc.rays.first_arrivals.tracing import first_arrivals, lattice_for
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.medium import Medium, Rays
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus

_SHORTEST = 0.02  # of the stations' spacing; a shorter ray is at zero offset
_DEPTH_IN_SPREADS, _REACH_IN_SPREADS = 0.2, 1 / 6
_FINEST_IN_SPREADS = {True: 1 / 150, False: 1 / 15}  # of the spacing, on a line and in 3D
_MOST_WEIGHT = 4.0  # times the median, so that no pick's own error lets it outvote the others
_WILD = 4.5  # median deviations, beyond which a pick has no say in its shot's delay


class FirstArrivals:
    """This rank's picks are rows ``share`` of the table. All picks of a station go to one rank.

    With ``shot_delays``, each shot's times may be late or early by a constant. Collective.
    """

    def __init__(self, picks: FirstBreaks, model: Model, shot_delays: bool = False) -> None:
        grid, self._shot_delays = model.grid, shot_delays
        self.geometry = geometry = parallel.once_per_node(lambda: Geometry.of(picks, grid))
        usable = _usable(picks, geometry, model, shot_delays)
        # By reciprocity the fewer kind serves as the origins.
        is_reversed = len(geometry.receivers) < len(geometry.sources) and not shot_delays
        origin = geometry.receiver if is_reversed else geometry.source
        mine = parallel.balanced_share(np.bincount(origin, usable))
        share = np.flatnonzero(usable & (origin >= mine.start) & (origin < mine.stop))
        self.share = share = share[np.argsort(origin[share], kind="stable")]
        self.time, self._shot = picks.time[share], geometry.source[share]
        ends = np.stack(
            [geometry.sources[self._shot], geometry.receivers[geometry.receiver[share]]], axis=1
        )
        if grid.is_line:
            ends = _on_the_line(ends, grid.y.start)
        self._ends = ends[:, ::-1].copy() if is_reversed else ends
        self._stations = geometry.stations

        weight = np.ones(len(share))
        if picks.error is not None:
            usual = np.median(picks.error[usable])
            weight = np.minimum((usual / picks.error[share]) ** 2, _MOST_WEIGHT)
        spread, length = geometry.spread, np.hypot(*(ends[:, 1] - ends[:, 0])[:, :2].T)
        spacing = max(geometry.spacing, _FINEST_IN_SPREADS[grid.is_line] * spread)
        self.data = Data(
            pick=np.arange(len(share)),
            weight=weight,
            position=ends.mean(axis=1) + np.outer(_DEPTH_IN_SPREADS * length, [0, 0, 1]),
            spread=spread,
            spacing=spacing,
            depth=_DEPTH_IN_SPREADS * spread + float(np.ptp(geometry.stations[:, 2])),
            near_surface=NearSurface(spacing, _REACH_IN_SPREADS * spread),
            shot=self._shot.astype(np.intp),
            has_reflections=False,
        )

    def modelled(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """The times (s) of this rank's picks, and their paths."""
        return first_arrivals(
            model, self._ends, lattice_for(model, self._stations, self.geometry.spread)
        )

    def evaluate(self, medium: Medium) -> Evaluation:
        """Each ray's deepest point stands for its reflector, which has no dip."""
        assert isinstance(medium, GridMedium)
        times, paths = self.modelled(medium.model)
        count, residual, inliers = len(times), self.time - times, None
        if self._shot_delays and count:
            residual -= self._by_shot(residual)
            inliers = 1.0 * (np.abs(residual) <= _WILD * self._by_shot(np.abs(residual)))
        elif self._shot_delays:
            inliers = residual
        deepest = paths[np.arange(count), paths[..., 2].argmax(axis=1), :3] + medium.grid.starts
        no_rays = Rays(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
        ones = (np.ones(count), np.arange(count), np.arange(count + 1))
        return Evaluation(
            residual=residual,
            status=np.zeros(count, np.uint8),
            sums=RaySums(no_rays, sparse.csr_array(ones, (count, count)), paths),
            pair_statuses=np.bincount([RayStatus.KEPT], minlength=len(RayStatus)) * count,
            reflectors=Elements(deepest, np.broadcast_to(np.nan, deepest.shape)),
            depth_derivative=inliers,
        )

    def _by_shot(self, values: np.ndarray) -> np.ndarray:
        """The median over each pick's shot."""
        shots, number = np.unique(self._shot, return_inverse=True)
        return np.asarray(ndimage.median(values, self._shot, shots))[number]


def _on_the_line(ends: np.ndarray, y: float) -> np.ndarray:
    """Stations beside a line move along it as well, so that each pair keeps its offset."""
    way = ends[:, 1] - ends[:, 0]
    missing = np.copysign(np.hypot(way[:, 0], way[:, 1]), way[:, 0]) - way[:, 0]
    ends[..., 0] += np.outer(missing, [-0.5, 0.5])
    ends[..., 1] = y
    return ends


def _usable(picks: FirstBreaks, geometry: Geometry, model: Model, shot_delays: bool) -> np.ndarray:
    """Marks the picks that have a ray in the model, and logs why the others have none."""
    inside = [model.grid.covers(own) for own in (geometry.sources, geometry.receivers)]
    usable = np.ones(len(picks), bool)
    for why, is_bad in {
        "at zero offset": picks.distance < _SHORTEST * geometry.spacing,
        "at or before time zero": (picks.time <= 0) & (not shot_delays),
        "with a station outside the model": ~(
            inside[0][geometry.source] & inside[1][geometry.receiver]
        ),
    }.items():
        if count := np.sum(usable & is_bad):
            log.say(f"leaving out {count} first breaks {why}")
        usable &= ~is_bad
    if not usable.any():
        raise InputError(
            "no first break has a positive time between two different stations within the model. "
            "Check the picks' columns, and that the model has the same map coordinates."
        )
    return usable
