"""First breaks within one record. Times and periods count in samples.

A rough onset is where energy first rises above all that came before. It is then drawn towards its
neighbours', aligned with them by correlation, and timed on their sum.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.lazy import ndimage
from tomo_hpc.processing.best_path import peak_offset

# In periods.
_SMOOTHING = 0.045  # the deviation of a Gaussian, which takes out hiss and the air wave
_AFTER, _BEFORE = 0.3, 1.5
_CORRIDOR = 0.3
_LEAD, _SHIFT = 0.35, 0.12  # of a window before its onset; and the most that one alignment moves it
_WAVELET = {False: 0.45, True: 1.3}  # after the onset, if impulsive and if zero-phase

_QUIET_QUANTILE = 0.1
_CLEAREST = 400.0  # ratio of energies, beyond which an onset is no more certain
_LATENESS = 0.3  # the penalty on the logarithm of the energy that has come before
_FIRST_LOBE, _MAIN_LOBE = 0.25, 0.6  # of the strongest amplitude in the window
_ONSET = 0.28  # of that lobe's height
_ALIGNMENTS = 3
_MISTIMED = 2.0  # times as well, that a record must fit with a shift


def smoothed(traces: np.ndarray, period: float) -> np.ndarray:
    """Without what is far shorter than the period, or their level before the arrivals."""
    traces = ndimage.gaussian_filter1d(traces.astype(float), max(_SMOOTHING * period, 0.01), axis=1)
    return traces - np.median(traces, axis=1, keepdims=True)


def onset_scores(traces: np.ndarray, period: float, sign: int = 0) -> np.ndarray:
    """How much each sample of live traces [trace, sample] looks like their first onset.

    With the ``sign`` of the first motion, a stronger second lobe cannot pass for it.
    """
    after, before = max(round(_AFTER * period), 2), round(_BEFORE * period)
    traces = traces / np.abs(traces).max(axis=1, keepdims=True)
    if sign:  # slow noise would hide a weak first lobe
        traces = traces - ndimage.uniform_filter1d(traces, 2 * after + 1, axis=1, origin=after)
    energy = traces**2
    levels = ndimage.uniform_filter1d(energy, before, axis=1)
    noise = np.quantile(levels, _QUIET_QUANTILE, axis=1, keepdims=True) + 1e-10
    padded = np.hstack([noise.repeat(before + 1, axis=1), energy, noise.repeat(after, axis=1)])
    sums, count = np.cumsum(padded, axis=1), traces.shape[1]
    now = sums[:, before : before + count]
    coming = (sums[:, before + after : before + after + count] - now) / after
    if sign:
        motion = ndimage.uniform_filter1d(sign * traces, after, axis=1, origin=-(after // 2))
        coming = np.maximum(motion, 0) ** 2
    past = np.maximum((now - sums[:, :count]) / before, noise)
    loudest = np.maximum.accumulate(past, axis=1)
    rise = (coming + noise) / (past + noise + coming / _CLEAREST)
    return np.log(rise) - _LATENESS * np.log(loudest / noise)


def _common_shift(scores: np.ndarray, expected: np.ndarray, doubt: float) -> int:
    """By how much a record is later than ``expected``, if that plainly fits better than nothing."""
    count, spread = scores.shape[1], 1 + 2 * round(doubt / 2)
    marked = ndimage.maximum_filter1d(scores.clip(0), spread, axis=1)
    shifts = np.arange(-count // 2, count // 2)
    places = np.rint(expected[:, None] + shifts).astype(int)
    fits = (
        np.take_along_axis(marked, places.clip(0, count - 1), axis=1)
        * (places >= 0)
        * (places < count)
    ).sum(axis=0)
    fits = ndimage.uniform_filter1d(fits, spread)
    is_mistimed = fits.max() > _MISTIMED * fits[np.abs(shifts) <= doubt].max()
    return int(shifts[fits.argmax()]) if is_mistimed else 0


def drawn_together(
    scores: np.ndarray,
    expected: np.ndarray,
    neighbours: np.ndarray,
    doubt: np.ndarray,
    period: float,
) -> np.ndarray:
    """Onsets that depart from those ``expected``, give or take their ``doubt``, about as their
    ``neighbours`` [trace, any] do.
    """
    samples = np.arange(scores.shape[1])

    def best_near(likely: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        return (scores - ((samples[:, None] - likely) / width).T ** 2).argmax(axis=1)

    onsets = best_near(expected + _common_shift(scores, expected, float(np.median(doubt))), doubt)
    for width in (2 * _CORRIDOR, _CORRIDOR):
        onsets = best_near(
            expected + np.median((onsets - expected)[neighbours], axis=1), width * period
        )
    return onsets.astype(float)


@dataclass(frozen=True)
class Timed:
    """Each trace's ``time`` and its ``error``; the ratio of its arrival to the noise before, and its
    ``likeness``, which is its correlation with its neighbours.
    """

    time: np.ndarray
    error: np.ndarray
    signal: np.ndarray
    likeness: np.ndarray


def timed(
    traces: np.ndarray,
    onsets: np.ndarray,
    neighbours: np.ndarray,
    period: float,
    sign: int,
) -> Timed:
    """The onset of the first lobe of a ``sign``, or with none the peak of a zero-phase wavelet."""
    is_zero_phase = not sign
    lead, reach = max(round(_LEAD * period), 3), max(round(_SHIFT * period), 1)
    lags = np.arange(-lead, max(round(_WAVELET[is_zero_phase] * period), 3) + 1)
    rows = np.arange(len(traces))

    def windows(centres: np.ndarray) -> np.ndarray:
        places = centres[:, None] + lags
        cut = ndimage.map_coordinates(traces, [rows[:, None] + 0 * places, places], order=1)
        cut -= 0 if is_zero_phase else cut[:, : lead // 2 + 1].mean(axis=1, keepdims=True)
        return cut / (np.linalg.norm(cut, axis=1, keepdims=True) + 1e-300)

    for _ in range(_ALIGNMENTS):
        own = windows(onsets)
        pilot = own[neighbours].sum(axis=1)
        pilot /= np.linalg.norm(pilot, axis=1, keepdims=True) + 1e-300
        trials = np.linspace(-reach, reach, 9)
        match = np.array([(windows(onsets + shift) * pilot).sum(axis=1) for shift in trials])
        best = match.argmax(axis=0)
        inner = best.clip(1, len(trials) - 2)
        nudge = peak_offset(*(match[inner + k, rows] for k in (-1, 0, 1))) * (inner == best)
        onsets = onsets + trials[best] + nudge * (trials[1] - trials[0])
        pilot = windows(onsets)[neighbours].sum(axis=1)
        within = _peak(pilot) if is_zero_phase else _onset(sign * pilot)
        time = onsets + within - lead
        onsets = time - _WAVELET[True] * period / 2 * is_zero_phase

    places = onsets[:, None] + np.arange(-3 * lead, 3 * lead)
    around = ndimage.map_coordinates(traces, [rows[:, None] + 0 * places, places], order=1)
    noise = around[:, : 3 * lead - lead // 3].std(axis=1)
    size = around[:, 3 * lead :].std(axis=1)
    signal = size / (noise + 1e-6 * size + 1e-300)
    return Timed(time, period / (2 * np.pi) / np.maximum(signal, 0.5), signal, match.max(axis=0))


def _peak(pilots: np.ndarray) -> np.ndarray:
    """Where the first strong lobe is, of the sign that the strongest has in most."""
    rows = np.arange(len(pilots))
    sign = np.sign(np.median(pilots[rows, np.abs(pilots).argmax(axis=1)])) or 1
    peak = _first_peak(sign * pilots, _MAIN_LOBE).clip(1, pilots.shape[1] - 2)
    return peak + peak_offset(*(sign * pilots[rows, peak + k] for k in (-1, 0, 1)))


def _first_peak(lobes: np.ndarray, share: float) -> np.ndarray:
    """The sample of the first that reaches a ``share`` of the highest."""
    first = (lobes >= share * lobes.max(axis=1, keepdims=True)).argmax(axis=1)
    is_falling = np.diff(lobes, axis=1, append=-np.inf) < 0
    return (is_falling & (np.arange(lobes.shape[1]) >= first[:, None])).argmax(axis=1)


def _onset(lobes: np.ndarray) -> np.ndarray:
    """Where the first positive lobe that stands out has risen to a part of its height."""
    rows, samples, peak = (
        np.arange(len(lobes)),
        np.arange(lobes.shape[1]),
        _first_peak(lobes, _FIRST_LOBE),
    )
    level = _ONSET * lobes[rows, peak]
    is_below = (lobes < level[:, None]) & (samples < peak[:, None])
    last = (is_below * samples).max(axis=1).clip(max=len(samples) - 2)
    low, high = lobes[rows, last], lobes[rows, last + 1]
    return last + np.clip((level - low) / np.maximum(high - low, 1e-300), 0, 1)
