"""How far each row can be trusted, and random numbers that no rank count changes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tomo_hpc import parallel
from tomo_hpc.inversion.grid.defaults import tiles_of
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.method import MARKER_VELOCITY
from tomo_hpc.inversion.misfit import Misfit
from tomo_hpc.inversion.parameterisation import LEAST_NOISE, Parameterisation, State
from tomo_hpc.options.uncertainty import UncertaintyOptions

_WILD = 3.0  # deviations, beyond which a residual is an outlier
_ROWS_PER_PICK = 1 << 20  # at most


@dataclass(frozen=True)
class Noise:
    """A row's ``deviation``, in the residuals' unit, and how many rows share one error.

    ``precision`` is the inverse variance of each of this rank's rows of picks and of wells, and
    ``keys`` tell those rows apart over all ranks.
    """

    deviation: float
    sharing: float
    precision: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(
        cls,
        updates: Parameterisation,
        state: State,
        history: list[Iteration],
        picks: np.ndarray,
        options: UncertaintyOptions,
    ) -> "Noise":
        """From a result's residuals. ``picks`` numbers this rank's picks. Collective."""
        data, residual = updates.data, state.evaluation.residual
        weight = data.weight * state.evaluation.kept
        weight = weight * np.divide(*parallel.total([np.count_nonzero(weight), weight.sum()]))
        size = Misfit(updates.options.norm, updates.options.outlier_scale).size(residual, weight)
        deviation, sharing = options.noise, 1.0
        if deviation is None:
            # The fit has absorbed some of the noise, which held-out picks still show.
            held_out = [e.held_out_misfit for e in history if e.held_out_misfit is not None]
            deviation = max(size, *held_out[-1:], LEAST_NOISE * updates.second)
            origin = parallel.smallest(data.position.min(axis=0, initial=np.inf))
            tiles = tiles_of(data, origin)[data.pick]
            sharing = _sharing(tiles, weight * residual.clip(-_WILD * size, _WILD * size))
        precision = weight * (np.abs(residual) < _WILD * max(size, deviation))
        precision /= sharing * deviation**2
        within = np.arange(len(data.pick)) - np.searchsorted(data.pick, data.pick)
        keys = picks[data.pick].astype(np.int64) * _ROWS_PER_PICK + within
        if state.ties and parallel.is_root():
            error = options.well_error * 2 / MARKER_VELOCITY
            used = ~np.isnan(state.ties.residual) & bool(updates.options.well_weight)
            precision = np.append(precision, state.ties.weight * used / error**2)
            keys = np.append(keys, -1 - np.arange(len(used)))
        return cls(deviation, sharing, precision, keys)


def _sharing(tiles: np.ndarray, residual: np.ndarray) -> float:
    """How much more the sums over tiles vary than they would if the rows were independent."""
    tiles = tiles.astype(np.intp)
    shape = parallel.largest(tiles.max(axis=0, initial=0)) + 1
    sums = np.bincount(np.ravel_multi_index(list(tiles.T), shape), residual, shape.prod())
    together, apart = (parallel.total(sums * 1.0) ** 2).sum(), parallel.total(residual @ residual)
    return float(f"{max(together / max(apart, 1e-30), 1.0):.3g}")


def normal(keys: np.ndarray, *stream: int) -> np.ndarray:
    """A standard normal number for each integer key, by the SplitMix64 hash."""
    [start] = np.random.SeedSequence(stream).generate_state(1, np.uint64)
    bits = keys.astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
