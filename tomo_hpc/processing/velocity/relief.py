"""Scans for the two things that stations off one level add to a reflection's hyperbola.

Stations above or below the floating datum delay it, through rock of the replacement velocity. And
where receivers lie deeper than sources, as on the seabed, a dip skews it: the offsets h and −h of
one CMP have different times.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.processing.best_path import peak_offset
from tomo_hpc.processing.smoothing import weighted_smooth
from tomo_hpc.processing.velocity.semblance import Panel, Supergather

Scan = Callable[[Supergather], Panel]
"""A supergather's semblance, for a corridor of velocities."""

_REPLACEMENT_VELOCITIES = (600.0, 6000.0)  # m/s
_MOST_REPLACEMENT_TRIALS = 25
_TRIALS_PER_PERIOD = 12  # neighbouring trials move a typical trace by this share of a period
_LEAST_GAIN = 0.02  # of the semblance, for another replacement velocity than the usual one
_SINES_OF_DIP = np.linspace(-0.6, 0.6, 11)
_SKEW_SMOOTHING = (1.5, 1.5, 0.06)  # locations along x and y, and seconds


def replacement_velocity(own: list[Supergather], scan: Scan, period: float, usual: float) -> float:
    """The one (m/s) with which the best hyperbolas are most coherent, or else the ``usual`` one.

    Collective: each rank gives its ``own`` supergathers. ``period`` is in seconds.
    """
    spreads = [float(gather.heights.std()) for gather in own if len(gather.heights)]
    relief = parallel.total(sum(spreads)) / parallel.total(len(own))
    slownesses = np.ptp(1 / np.array(_REPLACEMENT_VELOCITIES))
    count = int(min(slownesses * relief * _TRIALS_PER_PERIOD / period, _MOST_REPLACEMENT_TRIALS))
    if count < 3:
        return usual
    trials = np.append(np.geomspace(*_REPLACEMENT_VELOCITIES, count), usual)
    scores = np.zeros(len(trials))
    for gather in own:
        for number, velocity in enumerate(trials):
            panel = scan(replace(gather, replacement_velocity=velocity))
            # Traces count, so that the few near offsets of early times do not decide.
            scores[number] += panel.fold @ panel.semblance.max(axis=0) ** 2
    scores = parallel.total(scores)
    scores, usual_score = scores[:-1], scores[-1]
    best = int(np.argmax(scores))
    if best in (0, count - 1) or scores[best] < (1 + _LEAST_GAIN) * usual_score:
        return usual
    between = peak_offset(*scores[best - 1 : best + 2, None])[0]
    return float(round(trials[best] * (trials[1] / trials[0]) ** between, -1))


def best_skew(
    gather: Supergather, scan: Scan, times: Axis, per_sine: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """[time, 3]: the most coherent skew (s²/m) towards east and north, and the weight that it has.

    ``per_sine[time]`` is the skew that the sine of a dip brings. The unit map vectors
    ``directions`` (n, 2) are scanned in turn, which is enough since they hardly trade off.
    """
    skew, weight = np.zeros((times.count, 2)), np.zeros(times.count)
    columns, step = np.arange(times.count), _SINES_OF_DIP[1] - _SINES_OF_DIP[0]
    for direction in directions:
        unit = per_sine[:, None] * direction
        panels = [scan(gather.skewed(times, skew + sine * unit)) for sine in _SINES_OF_DIP]
        semblance = np.array([panel.semblance.max(axis=0) for panel in panels])
        best = semblance[1:-1].argmax(axis=0) + 1
        before, at, after = (semblance[best + side, columns] for side in (-1, 0, 1))
        sine = _SINES_OF_DIP[best] + step * peak_offset(before, at, after)
        # A one-sided spread fits any skew with some velocity, so it gets no weight.
        sharpness = np.maximum(at - np.median(semblance, axis=0), 0) * at
        own_weight = (sharpness * np.sqrt(panels[0].fold)) ** 2 + 1e-30
        sine = weighted_smooth(sine, own_weight, _SKEW_SMOOTHING[2] / 3 / times.step)
        skew, weight = skew + sine[:, None] * unit, weight + own_weight
    return np.column_stack([skew, weight])


def smooth_skew(found: np.ndarray, times: Axis) -> np.ndarray:
    """[x, y, time, 2] from ``best_skew`` at every location [x, y, time, 3]."""
    sigmas = (*_SKEW_SMOOTHING[:2], _SKEW_SMOOTHING[2] / times.step)
    parts = [weighted_smooth(found[..., k], found[..., 2] + 1e-30, sigmas) for k in range(2)]
    return np.stack(parts, axis=-1).astype(np.float32)
