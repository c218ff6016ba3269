"""Residuals of the moveout that stack picks imply.

A normal ray down to t0 / 2 places each pick's reflector element, and a fan of specular pairs goes
back up. The pick keeps its t0 when the model changes, so its reflector moves, and a pair's row is

    source leg + receiver leg − 2 cos(θ) × normal ray,

with θ the half opening angle. Rays end on the stations' own levels. Where sources and receivers have
different ones, the zero-offset pair takes the normal ray's place, and a fan has both signs of offset.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid, direction
from tomo_hpc.data.moveout import longest_offset
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.inversion.method import Data, Evaluation
from tomo_hpc.lazy import sparse
from tomo_hpc.methods.rows import evaluation, moving_reflector
from tomo_hpc.methods.sharing import strip_of_picks, typical_spacing
from tomo_hpc.methods.stack.datum import PickDatum
from tomo_hpc.methods.stack.moveout import observed_time
from tomo_hpc.methods.stack.neighbours import local_trends
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import ROUGH, two_point_pairs
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus, failing, first_failure

_STRETCH_MUTE = 0.3  # beyond which a velocity analysis has seen no data
_ALL_AZIMUTHS = np.array([0.0, 60.0, 120.0])


class StackTomography:
    """The method for this rank's share of the picks. Creating it is collective."""

    def __init__(self, picks: StackPicks, grid: Grid, options: StackTomographyOptions) -> None:
        self.misfit = options.misfit or ("hyperbola" if picks.eta is None else "rays")
        _log_assumptions(picks, grid, options)
        every = parallel.once_per_node(lambda: _completed(picks, grid, options))
        spread, spacing, depth = parallel.on_root(lambda: _survey_lengths(every))
        datum = parallel.once_per_node(lambda: PickDatum.of(every, grid))
        every = parallel.once_per_node(lambda: datum.levelled(every))
        self.share = strip_of_picks(every.x, every.t0)
        self._datum = datum[self.share]
        self._picks = own = every[self.share]

        self.arrivals = self._datum.arrivals(own)
        radius = max(spread / 4, 2.5 * spacing)
        around = (every.x >= own.x.min(initial=np.inf) - radius) & (
            every.x <= own.x.max(initial=-np.inf) + radius
        )
        self._trends = local_trends(
            self._datum.at_zero(own),
            datum[around].at_zero(every[around]),
            radius,
            1 if grid.is_line else 2,
        )

        # Pairs are ordered by pick, then azimuth, then offset.
        assert own.max_offset is not None and own.weight is not None
        azimuths = _fan_azimuths(own, grid)
        lengths = own.max_offset[:, None] * np.arange(1, options.offsets + 1) / options.offsets
        self._signs = 1 if datum.stations.is_reciprocal else 2
        lengths = (lengths[..., None] * [1, -1][: self._signs]).reshape(
            len(own), self._signs * options.offsets
        )
        self._offsets = (direction(azimuths)[:, :, None] * lengths[:, None, :, None]).reshape(-1, 2)
        if grid.is_line:
            self._offsets[:, 1] = 0
        # A velocity of no azimuth is a best fit over all of them, so their fans are fitted as one.
        self._fan_size = lengths.shape[1] * (azimuths.shape[1] if own.azimuth is None else 1)
        if self.misfit == "rays":
            self._fan_size = self._signs  # a pick knows only the mean of the times at h and −h
        self._pick = np.repeat(np.arange(len(own)), azimuths.shape[1] * lengths.shape[1])
        self._largest_shift = options.max_midpoint_shift or own.max_offset[self._pick] / 4

        row_pick = self._pick[:: self._fan_size]
        spacing = max(spacing, picks.resolution)
        position = np.column_stack(
            [own.position, own.vnmo * own.t0 / 2 + self._datum.depths.mean(axis=1)]
        )
        self.data = Data(row_pick, own.weight[row_pick], position, spread, spacing, depth)

    def evaluate(self, medium: Medium) -> Evaluation:
        picks, pick = self._picks, self._pick
        reflectors = self.arrivals.migrated(medium)
        elements, placed = reflectors.elements, reflectors.status
        pairs = two_point_pairs(
            medium,
            elements[pick],
            self._offsets,
            placed[pick],
            slack=ROUGH,  # the observed time is taken at the offset that a pair has
            levels=self._datum.stations,
        )
        shift = pairs.midpoint - picks.position[pick]
        status = first_failure(
            pairs.status, failing(np.hypot(*shift.T) > self._largest_shift, RayStatus.DISTANT)
        )
        status = first_failure(*status.reshape(-1, self._signs).T).repeat(self._signs)
        observed = observed_time(
            picks[pick], self._trends[pick], self._datum[pick], pairs
        )  # equation 3
        terms = moving_reflector(reflectors, pick, pairs, np.ones(len(pick)))
        fit = evaluation(observed - pairs.time, status, terms, elements.where(placed))
        if self._fan_size == 1:
            return fit
        status, to_rows = _hyperbola_fit(status, pairs.offset, observed, self._fan_size)
        sums = RaySums(fit.sums.rays, to_rows @ fit.sums.factors)
        return replace(fit, residual=to_rows @ fit.residual, status=status, sums=sums)


def _hyperbola_fit(
    status: np.ndarray, offset: np.ndarray, time: np.ndarray, fan_size: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The status of each fan, and the matrix that turns its pairs' residuals into one.

    Fitting t² − t0² = h² / V² to both the observed and the modelled times gives, to first order,
    Δ(1/V²) = 2 Σ h² t Δt / Σ h⁴. The row is the time by which the two hyperbolas then differ at
    the fan's longest offset. A fan must keep more than half of its pairs.
    """
    statuses = status.reshape(-1, fan_size)
    usable = 2 * (statuses == RayStatus.KEPT).sum(axis=1) > fan_size
    kept = np.flatnonzero((status == RayStatus.KEPT) & usable.repeat(fan_size))
    fan, squared, time = kept // fan_size, (offset[kept] ** 2).sum(axis=1), time[kept]
    far = np.searchsorted(fan, fan, side="right") - 1
    shares = squared * time / np.bincount(fan, squared**2)[fan] * squared[far] / time[far]
    to_rows = sparse.csr_array((shares, (fan, kept)), shape=(len(statuses), len(status)))
    return np.where(usable, RayStatus.KEPT, first_failure(*statuses.T)).astype(np.uint8), to_rows


def _completed(picks: StackPicks, grid: Grid, options: StackTomographyOptions) -> StackPicks:
    """The picks in the model's frame, each with a spread and one weight."""
    if picks.azimuth is None and options.azimuth is not None:
        picks = replace(picks, azimuth=np.full(len(picks), options.azimuth))
    picks = picks.in_frame(grid.frame)
    if grid.is_line:
        picks = replace(picks, y=np.full(len(picks), grid.y.start), dtdy=np.zeros(len(picks)))
    spread = picks.max_offset
    if spread is None:
        muted = longest_offset(picks.t0, picks.vnmo, _STRETCH_MUTE)
        spread = muted if options.max_offset else picks.vnmo * picks.t0 / 2
    weight = np.ones(len(picks))
    for column in (picks.weight, picks.semblance):
        weight = weight if column is None else weight * column
    return replace(
        picks, max_offset=np.minimum(spread, options.max_offset or np.inf), weight=weight
    )


def _survey_lengths(picks: StackPicks) -> tuple[float, float, float]:
    assert picks.max_offset is not None
    spread = float(np.quantile(picks.max_offset, 0.9))
    depth = float(np.quantile(picks.vnmo * picks.t0 / 2, 0.95))
    return spread, typical_spacing(picks.position), depth


def _fan_azimuths(picks: StackPicks, grid: Grid) -> np.ndarray:
    """Local azimuths of each pick's fans, shaped (pick, fan)."""
    if grid.is_line:
        return np.full((len(picks), 1), 90.0)
    if picks.azimuth is None:
        return np.tile(_ALL_AZIMUTHS, (len(picks), 1))
    return picks.azimuth[:, None] + (0.0 if picks.vnmo_cross is None else _ALL_AZIMUTHS)


def _log_assumptions(picks: StackPicks, grid: Grid, options: StackTomographyOptions) -> None:
    if picks.max_offset is None and options.max_offset is None:
        log.warn("the picks give no spread: assuming offsets out to their depth; set `max_offset`")
    if picks.azimuth is None and options.azimuth is None and not grid.is_line:
        log.say("the picks give no azimuth: taking vnmo as a mean over all; `azimuth` sets one")
