"""Ground roll and the air wave: finding them in raw traces, and muting them.

Both leave the shot at a steady, low speed, so each fills a fan of apparent velocities, offset / time.
Traces are [trace, sample], offsets in metres and velocities in m/s.
"""

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.processing.local_events import analytic
from tomo_hpc.processing.traces import gain_control

Fan = tuple[float, float]
"""The slowest and the fastest apparent velocity."""

AIR_WAVE: Fan = (320.0, 355.0)

_TRIALS = np.geomspace(60, 1000, 60)  # faster arrivals may be reflections, or the water's own
_ALIKE = 0.25  # of ln(velocity)
_LEAST_SHARE, _OVER_CHANCE = 0.2, 2.0  # of the traces whose strongest arrival has one velocity
_ENERGY_LEFT = (0.02, 0.99)  # quantiles of its energy at the edges of the fan
_DISPERSION = 3.0  # times that velocity, at most
_STAND_INS = 0.3  # of the traces, that it has not reached by half the record
_STANDSTILL = 1.0
_FEWEST_TRACES = 30
_STANDS_OUT = 1.5  # times the energy just before and after, of the air wave


def find_ground_roll(traces: np.ndarray, offsets: np.ndarray, time: Axis) -> Fan | None:
    """Its fan, if it is the strongest arrival on many traces."""
    live = traces.any(axis=1) & (offsets > 0)
    if live.sum() < _FEWEST_TRACES:
        return None
    energy, offsets = np.abs(analytic(traces[live])).astype(float) ** 2, offsets[live]
    times = np.maximum(time.values, time.step)
    peaks = times[energy.argmax(axis=1)]

    def near(of: np.ndarray) -> np.ndarray:
        return np.abs(np.log(of / peaks / _TRIALS[:, None])) < _ALIKE

    # Any arrival has some apparent velocity. Shuffled offsets show how many agree by chance.
    found = near(offsets)
    shuffles = (np.random.default_rng(seed).permutation(offsets) for seed in range(8))
    chance = np.mean([near(shuffled).mean(axis=1) for shuffled in shuffles], axis=0)
    share = found.mean(axis=1) * (found.mean(axis=1) > _OVER_CHANCE * chance)
    if share.max() < _LEAST_SHARE:
        return None
    # It is dispersive, so its other parts lie around that velocity.
    low, high = (
        _TRIALS[share.argmax()] / _DISPERSION,
        min(_TRIALS[share.argmax()] * _DISPERSION, _TRIALS[-1]),
    )
    own = (offsets / peaks > low) & (offsets / peaks < high)
    own &= offsets >= np.median(offsets[own]) / 2  # near the shot, a wavelet spans every velocity
    velocity = (offsets[own, None] / times).ravel()
    weight = (energy[own] / energy[own].sum(axis=1, keepdims=True)).ravel()
    order = np.flatnonzero((velocity > low) & (velocity < high))
    order = order[np.argsort(velocity[order])]
    below = np.cumsum(weight[order]) / weight[order].sum()
    slowest, fastest = np.interp(_ENERGY_LEFT, below, velocity[order]).round(-1).tolist()
    # It rings on behind its fan. That goes too, if longer offsets can stand in for it.
    if np.mean(offsets > fastest * time.end / 2) > _STAND_INS:
        slowest = _STANDSTILL
    return slowest, fastest


def has_air_wave(traces: np.ndarray, offsets: np.ndarray, time: Axis, period: float) -> bool:
    """Whether the energy at the speed of sound stands out. The signal's ``period`` is in seconds."""
    arrival = offsets / np.mean(AIR_WAVE)
    own = (arrival > 6 * period) & (arrival < time.end - 3 * period) & traces.any(axis=1)
    if own.sum() < _FEWEST_TRACES:
        return False
    # It is richer in high frequencies than anything that came through the ground.
    energy = gain_control(np.diff(traces[own], 2), 10 * period / time.step) ** 2
    lags = (time.values[1:-1] - arrival[own, None]) / period
    before, on, after = (energy[np.abs(lags - lag) < 0.75].mean() for lag in (-2.25, 0.25, 2.75))
    return bool(on > _STANDS_OUT * max(before, after))


def outside(fan: Fan, offsets: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """Weights that are 0 in a fan, and rise to 1 within a ``period`` (s) of it.

    ``times`` (s) are [trace or 1, sample].
    """
    last, first = (offsets[:, None] / velocity for velocity in fan)
    return np.clip(np.maximum(first - times, times - last - period / 2) / period, 0, 1)
