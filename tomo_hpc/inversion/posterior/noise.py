"""The data covariance of the posterior, and random numbers that no rank count changes."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.grid.defaults import significant, tiles_of
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.method import MARKER_VELOCITY, Data, Evaluation, Ties
from tomo_hpc.inversion.objective import PickTerm, State
from tomo_hpc.inversion.parameterisation import LEAST_NOISE
from tomo_hpc.lazy import special
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.options.uncertainty import UncertaintyOptions

_WILD = 3.0  # deviations, beyond which a residual is an outlier
_ROWS_PER_PICK = 1 << 20  # at most


@dataclass(frozen=True)
class Noise:
    """The data covariance: a pick's ``deviation`` (s or m), and how many rows share one error.

    Those two describe the first term of picks. ``precision`` is the inverse variance of each of
    this rank's rows of all terms, and ``keys`` tell those rows apart over all ranks.
    """

    deviation: float
    sharing: float
    precision: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(
        cls,
        state: State,
        tomography: InversionOptions,
        history: list[Iteration],
        picks: np.ndarray,
        options: UncertaintyOptions,
    ) -> "Noise":
        """From a result's residuals. ``picks`` (pick,) numbers this rank's among all. Collective."""
        objective, misfit = state.objective, Misfit(tomography.norm, tomography.outlier_scale)
        # The fit has absorbed some of the noise, which held-out picks still show.
        held_out = [e.held_out_misfit for e in history if e.held_out_misfit is not None]
        least = max([*held_out[-1:], LEAST_NOISE * objective.data.second])
        terms = zip(objective.terms, state.fits, state.scales, objective.split(picks))
        parts, estimated = [], []
        for term, fit, scale, numbers in terms:
            if isinstance(term, PickTerm):
                given = None if options.noise is None else options.noise / scale
                part = _of_picks(term.data, fit, numbers, misfit, given, least / scale)
                estimated.append(part)
            else:
                part = _of_wells(fit, options.well_error)
            parts.append(replace(part, precision=part.precision * bool(term.weight)))
        precision = np.concatenate([part.precision for part in parts])
        keys = np.concatenate([part.keys for part in parts])
        return replace(estimated[0], precision=precision, keys=keys)

    @property
    def of_picks(self) -> np.ndarray:
        """Which rows belong to picks."""
        return self.keys >= 0


def _of_picks(
    data: Data,
    fit: Evaluation,
    numbers: np.ndarray,
    misfit: Misfit,
    deviation: float | None,
    least: float,
) -> Noise:
    """Without a given deviation, it is the data misfit, but no less than ``least``."""
    residual, weight = fit.residual, data.weight * fit.kept
    weight = weight * np.divide(*parallel.total([np.count_nonzero(weight), weight.sum()]))
    size, sharing = misfit.size(residual, weight), 1.0
    if deviation is None:
        deviation = max(size, least)
        origin = parallel.smallest(data.position.min(axis=0, initial=np.inf))
        tiles = tiles_of(data, origin)[data.pick]
        sharing = _sharing(tiles, weight * residual.clip(-_WILD * size, _WILD * size))
    precision = weight * (np.abs(residual) < _WILD * max(size, deviation))
    precision /= sharing * deviation**2
    within = np.arange(len(data.pick)) - np.searchsorted(data.pick, data.pick)
    keys = numbers[data.pick].astype(np.int64) * _ROWS_PER_PICK + within
    return Noise(deviation, sharing, precision, keys)


def _of_wells(ties: Ties, error: float) -> Noise:
    """Wells are too few to show their ``error`` (m), so it is given. Their keys are negative."""
    deviation = error * 2 / MARKER_VELOCITY
    precision = ties.weight * ~np.isnan(ties.residual) / deviation**2
    if not parallel.is_root():
        precision = precision[:0]
    return Noise(deviation, 1.0, precision, -1 - np.arange(len(precision)))


def _sharing(tiles: np.ndarray, residual: np.ndarray) -> float:
    """How much more the sums over tiles vary than they would if the rows were independent."""
    tiles = tiles.astype(np.intp)
    shape = parallel.largest(tiles.max(axis=0, initial=0)) + 1
    sums = np.bincount(np.ravel_multi_index(list(tiles.T), shape), residual, shape.prod())
    together, apart = (parallel.total(sums * 1.0) ** 2).sum(), parallel.total(residual @ residual)
    return significant(max(together / max(apart, 1e-30), 1.0), 3)


def normal(keys: np.ndarray, *stream: int) -> np.ndarray:
    """A standard normal number for each integer key, by the SplitMix64 hash."""
    [start] = np.random.SeedSequence(stream).generate_state(1, np.uint64)
    bits = keys.astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return special.ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
