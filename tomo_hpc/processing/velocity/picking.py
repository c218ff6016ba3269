"""Picking one semblance panel: a smooth path through it, and the events on that path."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.moveout import ellipse_factor, reflection_time
from tomo_hpc.data.tables import Table
from tomo_hpc.lazy import ndimage
from tomo_hpc.processing.best_path import best_path, peak_offset
from tomo_hpc.processing.velocity.semblance import Panel, Supergather, semblance_along

_STIFFNESS = 3.0  # s: the cost of (change of ln v)² / time, where the best event is worth about 1
_SIGNIFICANT = 4.0  # fold × semblance, which is near 1 for noise
_SEPARATION = 0.5  # periods between events
_FEWEST_TRACES = 6
_ELLIPSE_LIMIT, _ETA_LIMITS = 0.3, (-0.2, 0.5)


@dataclass(frozen=True)
class Events(Table):
    """Reflections at time samples ``index``. ``change`` is ln(vnmo / guide).

    The semblance of those ``beyond`` the scan still rises at its edge.
    """

    index: np.ndarray
    change: np.ndarray
    confidence: np.ndarray
    beyond: np.ndarray


def follow(
    semblance: np.ndarray, changes: np.ndarray, times: Axis, period: float, falling: float = 1.0
) -> np.ndarray:
    """The trial at each time. ``falling`` multiplies the cost of slowing down, as multiples do."""
    hop = max(1, round(period / 2 / times.step))
    windows = np.arange(0, times.count, hop) + np.arange(hop)[:, None] - hop // 2
    score = semblance.take(windows, axis=1, mode="clip").max(axis=1)
    score = score / (score.max() + 1e-9) * (hop * times.step / period)
    # Where there is nothing to follow, the path drifts back to the guide.
    score -= 0.02 * changes[:, None] ** 2
    cost = _STIFFNESS * (changes[1] - changes[0]) ** 2 / (hop * times.step)
    path = best_path(np.ascontiguousarray(score, float), cost, falling * cost, 8)
    return np.rint(np.interp(np.arange(times.count) / hop, np.arange(len(path)), path)).astype(int)


def events_on(
    panel: Panel, path: np.ndarray, changes: np.ndarray, times: Axis, period: float
) -> Events:
    """The peaks of stack power near the path that noise would not give.

    Velocity is read at the peak, because semblance is as high on a wavelet's flanks, where it
    favours other velocities.
    """
    width = max(2, round(0.015 / (changes[1] - changes[0])))
    near = np.clip(path + np.arange(-width, width + 1)[:, None], 1, len(changes) - 2)
    columns = np.arange(times.count)
    best = near[panel.semblance[near, columns].argmax(axis=0), columns]
    power = panel.power[best, columns] * panel.semblance[best, columns]
    index = np.flatnonzero(
        power == ndimage.maximum_filter1d(power, 1 + 2 * round(_SEPARATION * period / times.step))
    )
    before, at, after = (panel.semblance[best[index] + side, index] for side in (-1, 0, 1))
    change = changes[best[index]] + peak_offset(before, at, after) * (changes[1] - changes[0])
    fold = panel.fold[index]
    is_peak = at >= np.maximum(before, after)
    beyond = ~is_peak & np.isin(best[index], (1, len(changes) - 2))
    real = (is_peak | beyond) & (fold >= _FEWEST_TRACES) & (at * fold > _SIGNIFICANT)
    return Events(index, change, (at * fold - 1) / np.maximum(fold - 1, 1), beyond)[real]


def refine_shape(
    gather: Supergather, t0: float, vnmo: float, fold: int, eta: bool, ellipse: bool
) -> dict[str, float]:
    """vnmo with eta, an ellipse, or both, by ever finer scans around one event's hyperbola."""
    offsets, azimuths = gather.offsets[:fold], gather.azimuths[:fold]
    statics = gather.statics(np.array([t0]), np.array([vnmo]))
    later = 0.0 if statics is None else statics[:fold, 0]
    pivot = (0.85 * offsets[-1] / vnmo) ** 2

    def shapes(trials: np.ndarray) -> tuple[np.ndarray, ...]:
        # Eta and velocity trade off, so each eta comes with the velocity that keeps the time at
        # the pivot offset. That leaves the first parameter only a small change to find.
        change, etas, cos2, sin2 = trials.T[:, :, None]
        moveout = np.full_like(etas, pivot)
        for _ in range(6):
            moveout *= pivot / (reflection_time(np.array(t0), moveout, etas) ** 2 - t0**2)
        return vnmo * np.exp(change) * np.sqrt(pivot / moveout), etas, cos2, sin2

    centre = np.array([0.0, 0.1 * eta, 0.0, 0.0])
    widths = np.array([0.03 + 0.04 * ellipse, 0.3 * eta, *[0.2 * ellipse] * 2])
    low, high = np.array([(-1, 1), _ETA_LIMITS, *[(-_ELLIPSE_LIMIT, _ELLIPSE_LIMIT)] * 2]).T
    for count in (9, 5, 5, 5, 5):
        steps = [np.linspace(-width, width, count if width else 1) for width in widths]
        trials = np.clip(centre + np.array(list(product(*steps))), low, high)
        velocity, etas, cos2, sin2 = shapes(trials)
        moveout = (offsets / velocity) ** 2 * ellipse_factor(azimuths, cos2, sin2)
        scores = semblance_along(gather, reflection_time(np.array(t0), moveout, etas) + later)
        centre, widths = trials[scores.argmax()], widths * 2 / (count - 1)
    values = [float(value[0, 0]) for value in shapes(centre[None])]
    return dict(zip(("vnmo", "eta", "cos2", "sin2"), values))
