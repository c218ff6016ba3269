"""The semblance of one event in one gather, along the moveout that each residual predicts.

Windows are cut in the time of the data, through the migration's own traveltimes. So the wavelet has
one length at all offsets, and a contrast at the horizon does not bend the predicted moveout.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomo_hpc.lazy import interpolate
from tomo_hpc.processing.best_path import peak_offset
from tomo_hpc.rays.column import Column
from tomo_hpc.rays.reflection import Pairs

_SAMPLES_PER_PERIOD = 16
_TABLE_STEP = 25.0  # m
_HALF_WINDOW = 0.75  # periods
_TAPER_END = 1.3  # radians of a squared cosine, at the window's ends
_QUIET = 0.01  # of the trials' largest energy; what is far weaker gets no high semblance


@dataclass(frozen=True)
class Event:
    """Traces [pair, sample] of a gather, and the time ``lags`` (s) of their samples in the data,
    counted from the time that the background model gives the reflection.
    """

    traces: interpolate.CubicSpline
    lags: np.ndarray

    @classmethod
    def of(
        cls,
        traces: np.ndarray,
        depths: np.ndarray,
        migration: Column,
        pairs: Pairs,
        stations: np.ndarray,
    ) -> Event:
        """``depths`` (m) are those of the samples, and ``stations`` (2,) the z (m) at which the legs
        of the ``pairs`` end. Those leave from x = y = 0.
        """
        distances = np.linalg.norm(pairs.surface, axis=2)
        count = int(distances.max() / _TABLE_STEP) + 2
        tables = {z: migration.mean_slowness(depths, _TABLE_STEP, count, z) for z in set(stations)}
        times = np.zeros(traces.shape)
        for distance, z in zip(distances.T, stations):
            row, share = np.divmod(distance / _TABLE_STEP, 1)
            near, far = (tables[z][row.astype(int) + side] for side in (0, 1))
            slowness = near + share[:, None] * (far - near)
            times += slowness * np.hypot(distance[:, None], np.maximum(depths - z, 0))
        lags = times - pairs.time[:, None]
        # Below a faster rock, a long offset's time falls before it rises again.
        samples = np.arange(len(depths))
        return cls(
            interpolate.CubicSpline(samples, traces, axis=1), np.maximum.accumulate(lags, axis=1)
        )

    def windows(self, delays: np.ndarray, period: float, periods: float) -> np.ndarray:
        """Windows [..., pair, sample] around ``delays`` [..., pair], so many periods to each side."""
        reach = round(periods * _SAMPLES_PER_PERIOD)
        wanted = delays[..., None] + period * np.arange(-reach, reach + 1) / _SAMPLES_PER_PERIOD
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
        windows = self.windows(delays, period, _HALF_WINDOW)
        taper = np.cos(np.linspace(-_TAPER_END, _TAPER_END, windows.shape[-1])) ** 2
        power, energy = windows.sum(axis=1) ** 2 @ taper, (windows**2).sum(axis=1) @ taper
        return power / (delays.shape[1] * (energy + _QUIET * energy.max()) + 1e-30)


def peak(residuals: np.ndarray, semblance: np.ndarray) -> float:
    """The residual of the highest semblance, between the trials."""
    best = int(np.argmax(semblance))
    if best in (0, len(residuals) - 1):
        return float(residuals[best])
    offset = peak_offset(*semblance[best - 1 : best + 2, None])[0]
    return float(residuals[best] + offset * (residuals[1] - residuals[0]))
