"""Small operations on blocks of traces, shaped [trace, sample]."""

from functools import cache

import numpy as np

from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.vectors import LANES, load, load_octet, store
from tomo_hpc.lazy import fft

MOST_OVERSAMPLING = 8  # the fine samples of one recorded sample fill a vector
_TAPS = 12  # of the sinc, which is good to 0.3% up to 0.7 of the Nyquist frequency


def gain_control(traces: np.ndarray, window: float) -> np.ndarray:
    """Divide by the rms over ``window`` samples. Zeros stay zero, and do not count."""
    rows = np.ascontiguousarray(traces, np.float32).reshape(-1, traces.shape[-1])
    return _balanced(rows, round(window / 2)).reshape(traces.shape)


@kernel
def _balanced(traces: np.ndarray, half: int) -> np.ndarray:
    result, count = np.empty_like(traces), traces.shape[1]
    # Running sums, with room for the window to pass either end.
    power, live = np.zeros(count + 2 * half + 1), np.zeros(count + 2 * half + 1, np.int32)
    power_after, live_after = power[half + 1 :], live[half + 1 :]
    power_ahead, live_ahead = power[2 * half + 1 :], live[2 * half + 1 :]
    for number in range(len(traces)):
        trace, balanced = traces[number], result[number]
        peak, squares, alive = 1e-60, 0.0, 0
        for k in range(count):
            square = np.float64(trace[k]) * trace[k]
            peak = square if square > peak else peak
            squares, alive = squares + square, alive + (trace[k] != 0)
            power_after[k], live_after[k] = squares, alive
        power_after[count:], live_after[count:] = squares, alive
        # In units of the peak, single precision holds amplitudes of any size.
        scale, per_peak = 1 / np.sqrt(peak), 1 / peak
        for k in range(count):
            total = np.float32((power_ahead[k] - power[k]) * per_peak)
            fold = np.float32(max(np.int32(live_ahead[k] - live[k]), np.int32(1)))
            # The floor keeps rounding noise in silent stretches from being raised to the signal's.
            gain = np.sqrt(fold / (total + np.float32(1e-8) * fold))
            balanced[k] = np.float32(trace[k] * scale) * gain
    return result


def spectrum_length(count: int) -> int:
    """A transform length with room for the tails of filters and for shifts."""
    return 2 * fft.next_fast_len((count + max(count // 4, 64)) // 2, real=True)


def delayed(traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each trace later by its own fractional number of ``samples``. What was muted stays zero."""
    count, live = traces.shape[1], traces != 0
    length = spectrum_length(count + int(np.abs(samples).max(initial=0)))
    turns = np.exp(-2j * np.pi * fft.rfftfreq(length) * samples[:, None]).astype(np.complex64)
    moved = fft.irfft(fft.rfft(traces, length) * turns, length)[:, :count]
    origin = np.rint(np.arange(count) - samples[:, None])
    first, last = live.argmax(axis=1), count - 1 - live[:, ::-1].argmax(axis=1)
    return moved * ((origin >= first[:, None]) & (origin <= last[:, None]))


def oversampled(traces: np.ndarray, factor: int, zeros: int = 0) -> np.ndarray:
    """Band-limited interpolation, so that kernels can take the nearest sample, and then zeros."""
    rows = np.ascontiguousarray(traces, np.float32).reshape(-1, traces.shape[-1])
    length = factor * traces.shape[-1] + zeros
    return _interpolated(rows, _sinc(factor), factor, length).reshape(*traces.shape[:-1], length)


@cache
def _sinc(factor: int) -> np.ndarray:
    """Weights by [tap, fine sample], under a Kaiser window."""
    lags = np.arange(_TAPS)[:, None] - (_TAPS // 2 - 1) - np.arange(LANES) % factor / factor
    window = np.i0(5.5 * np.sqrt(1 - (2 * lags / _TAPS) ** 2)) / np.i0(5.5)
    return (np.sinc(lags) * window).astype(np.float32)


@kernel
def _interpolated(traces: np.ndarray, taps: np.ndarray, factor: int, length: int) -> np.ndarray:
    """A convolution of each trace with its samples repeated, so that a vector makes several at once.

    Each vector overwrites what the one before it wrote too far.
    """
    count = traces.shape[1]
    fine = np.empty(len(traces) * length + LANES, np.float32)
    repeated = np.zeros((count + _TAPS) * factor + LANES, np.float32)
    zeros = load_octet(repeated, 0)
    for number in range(len(traces)):
        trace = traces[number]
        for k in range(count):
            store(repeated, (k + _TAPS // 2 - 1) * factor, zeros + trace[k])
        store(repeated, (count + _TAPS // 2 - 1) * factor, zeros)
        for k in range(0, count * factor, LANES // factor * factor):
            total = load(repeated, k) * load(taps, 0)
            for tap in range(1, _TAPS):
                total = total + load(repeated, k + tap * factor) * load(taps, tap * LANES)
            store(fine, number * length + k, total)
        fine[number * length + factor * count : (number + 1) * length] = 0
    return fine[:-LANES]
