"""The semblance of one event in one gather, along the moveout that each residual predicts.

Windows are cut in the time of the data, through the migration's own traveltimes. So the wavelet has
one length at all offsets, and a contrast at the horizon does not bend the predicted moveout.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from tomo_hpc.processing.best_path import peak_offset
from tomo_hpc.rays.column import Column

_SAMPLES_PER_PERIOD = 16
_TABLE_STEP = 25.0  # m


@dataclass(frozen=True)
class Event:
    """Traces [pair, sample] of a gather, and the time ``lags`` (s) of their samples in the data,
    counted from the time that the background model gives the reflection.
    """

    traces: CubicSpline
    lags: np.ndarray

    @classmethod
    def of(
        cls,
        traces: np.ndarray,
        depths: np.ndarray,
        migration: Column,
        distances: np.ndarray,
        times: np.ndarray,
    ) -> "Event":
        """``depths`` are those of the samples, and ``distances`` (pair, 2) those of the legs."""
        table = migration.mean_slowness(depths, _TABLE_STEP, int(distances.max() / _TABLE_STEP) + 2)
        row, share = np.divmod(distances[..., None] / _TABLE_STEP, 1)
        row = row[..., 0].astype(int)
        slowness = table[row] + share * (table[row + 1] - table[row])
        lags = (slowness * np.hypot(distances[..., None], depths)).sum(axis=1) - times[:, None]
        # Below a faster rock, a long offset's time falls before it rises again.
        samples = np.arange(len(depths))
        return cls(CubicSpline(samples, traces, axis=1), np.maximum.accumulate(lags, axis=1))

    def windows(self, delays: np.ndarray, period: float, periods: float) -> np.ndarray:
        """Windows [..., pair, sample] around ``delays`` [..., pair], so many periods to each side."""
        half = round(periods * _SAMPLES_PER_PERIOD)
        wanted = delays[..., None] + period * np.arange(-half, half + 1) / _SAMPLES_PER_PERIOD
        samples, result = np.arange(self.lags.shape[1]), np.zeros(wanted.shape)
        for pair, lags in enumerate(self.lags):
            where = np.interp(wanted[..., pair, :], lags, samples)
            cell = np.minimum(where.astype(int), len(samples) - 2)
            a, b, c, d = self.traces.c[:, cell, pair]
            t = where - cell
            result[..., pair, :] = ((a * t + b) * t + c) * t + d
        return result

    def semblance(self, delays: np.ndarray, period: float) -> np.ndarray:
        """For each row of ``delays`` [trial, pair]."""
        windows = self.windows(delays, period, 0.75)
        taper = np.cos(np.linspace(-1.3, 1.3, windows.shape[-1])) ** 2
        power, energy = windows.sum(axis=1) ** 2 @ taper, (windows**2).sum(axis=1) @ taper
        return power / (delays.shape[1] * (energy + 0.01 * energy.max()) + 1e-30)


def peak(residuals: np.ndarray, semblance: np.ndarray) -> float:
    """The residual of the highest semblance, between the trials."""
    best = int(np.argmax(semblance))
    if best in (0, len(residuals) - 1):
        return float(residuals[best])
    offset = peak_offset(*semblance[best - 1 : best + 2, None])[0]
    return float(residuals[best] + offset * (residuals[1] - residuals[0]))
