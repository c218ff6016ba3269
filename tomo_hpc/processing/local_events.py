"""Locally planar events in a window of traces: their times, slopes and semblance.

Everything here counts in samples and traces, so it serves stacks and depth images alike. Traces
are analytic signals, so an event is a peak of the envelope, whatever the wavelet's phase.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.interpolation import add_shifted, cut_out
from tomo_hpc.lazy import fft, ndimage

SAMPLE, SLOPE_X, SLOPE_Y, SEMBLANCE = range(4)
"""The columns of an event. Slopes are in samples per trace, and positive where it gets later."""
SLOPES = slice(SLOPE_X, SLOPE_Y + 1)

_STANDS_OUT = 0.03  # least power of an event, against the mean over the periods around it
_SEPARATION = 0.5  # periods between events
_PERIODS_AROUND = 10
_FAINTEST = 1e-6  # least power, against the strongest event of the window
_SLOPES_PER_PERIOD = 5  # trial slopes, for a delay of one period at the window's edge
_REFINEMENTS = 4
_FEWEST_TRACES = 3
_HALF_WAVELET = 0.75  # periods to each side of an event
_LOWEST_FREQUENCY = 0.02  # radians per sample, in turning a phase into a delay


def analytic(traces: np.ndarray) -> np.ndarray:
    """Complex traces along the last axis. Importing SciPy's would cost each run half a second."""
    count = traces.shape[-1]
    length = fft.next_fast_len(count + 32)
    spectra = fft.rfft(traces.astype(np.float32), length)
    spectra[..., 1 : (length + 1) // 2] *= 2
    return np.ascontiguousarray(fft.ifft(spectra, length)[..., :count])


def find_events(
    window: np.ndarray, centre: tuple[int, int], steepest: np.ndarray, period: float
) -> np.ndarray:
    """Events (n, 4) at the ``centre`` trace of an analytic ``window[x, y, sample]``.

    ``steepest`` (2, sample) bounds the slopes in samples per trace along x and y, and ``period`` is
    the dominant one in samples.
    """
    slopes = []
    for axis in range(2):
        reach = max(centre[axis], window.shape[axis] - 1 - centre[axis])
        step = period / (_SLOPES_PER_PERIOD * max(reach, 1))
        count = int(np.ceil(steepest[axis].max() / step)) if reach else 0
        slopes.append(step * np.arange(-count, count + 1))
    window = np.ascontiguousarray(window)
    power, best = _scan(window, centre, slopes[0], slopes[1])
    power = ndimage.uniform_filter1d(power, 1 + 2 * round(period / 6))
    peaks = np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, 1 + 2 * round(_SEPARATION * period)))
        & (power > _STANDS_OUT * ndimage.uniform_filter1d(power, round(_PERIODS_AROUND * period)))
        & (power > _FAINTEST * power.max())
    )
    peaks = peaks[(peaks > period) & (peaks < len(power) - period)]
    events = np.column_stack([peaks, best[peaks], np.zeros(len(peaks))])
    refine_events(window, centre, events, period)
    allowed = (np.abs(events[:, SLOPES]) <= steepest[:, peaks].T + 1e-9).all(axis=1)
    return events[allowed & (np.abs(events[:, SAMPLE] - peaks) < period / 2)]


@kernel
def _scan(
    window: np.ndarray, centre: tuple[int, int], slopes_x: np.ndarray, slopes_y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The greatest power of a slant stack at each sample, and its slopes. Rows are stacked first."""
    count_x, count_y, samples = window.shape
    power, best = np.zeros(samples), np.zeros((samples, 2))
    rows, total = np.zeros((count_y, samples), np.complex64), np.zeros(samples, np.complex64)
    for slope_x in slopes_x:
        rows[:] = 0
        for i in range(count_x):
            for j in range(count_y):
                add_shifted(rows[j], window[i, j], round(slope_x * (i - centre[0])))
        for slope_y in slopes_y:
            total[:] = 0
            for j in range(count_y):
                add_shifted(total, rows[j], round(slope_y * (j - centre[1])))
            for sample in range(samples):
                found = total[sample].real ** 2 + total[sample].imag ** 2
                if found > power[sample]:
                    power[sample], best[sample, 0], best[sample, 1] = found, slope_x, slope_y
    return power, best


@kernel
def refine_events(
    window: np.ndarray, centre: tuple[int, int], events: np.ndarray, period: float
) -> None:
    """Improve ``events`` (n, 4) in place, by fitting a plane to each trace's phase against their sum.

    The other parameters are those of ``find_events``.
    """
    count_x, count_y, _ = window.shape
    half = max(2, round(_HALF_WAVELET * period))
    cut = np.zeros((count_x, count_y, 2 * half + 1), np.complex128)
    pilot = np.zeros(2 * half + 1, np.complex128)
    for event in events:
        for _ in range(_REFINEMENTS):
            pilot[:] = 0
            energy, live = 0.0, 0
            for i in range(count_x):
                for j in range(count_y):
                    di, dj = i - centre[0], j - centre[1]
                    time = event[SAMPLE] + event[SLOPE_X] * di + event[SLOPE_Y] * dj
                    own, before = cut[i, j], energy
                    cut_out(window[i, j], time - half, own)
                    for k in range(len(own)):
                        pilot[k] += own[k]
                        energy += own[k].real * own[k].real + own[k].imag * own[k].imag
                    live += energy > before
            if live < _FEWEST_TRACES:
                event[SEMBLANCE] = 0.0
                break
            event[SEMBLANCE] = _correct(cut, pilot, event) / (live * energy)


@inlined
def _correct(cut: np.ndarray, pilot: np.ndarray, event: np.ndarray) -> float:
    """Move the event to the envelope's peak, tilt it by the delays, and return the sum's energy."""
    energy, turn, peak, strongest = 0.0, 0j, 1, 0.0
    for k in range(len(pilot)):
        power = pilot[k].real * pilot[k].real + pilot[k].imag * pilot[k].imag
        energy += power
        if k > 0:
            turn += pilot[k] * pilot[k - 1].conjugate()
        if 0 < k < len(pilot) - 1 and power > strongest:
            peak, strongest = k, power
    low, top, high = abs(pilot[peak - 1]), abs(pilot[peak]), abs(pilot[peak + 1])
    nudge = (high - low) / (2 * (2 * top - low - high)) if top > max(low, high) else 0.0
    event[SAMPLE] += peak + nudge - len(pilot) // 2
    frequency = max(np.arctan2(turn.imag, turn.real), _LOWEST_FREQUENCY)

    total = x = y = d = xx = xy = yy = xd = yd = 0.0
    for i in range(cut.shape[0]):
        for j in range(cut.shape[1]):
            match = 0j
            for k in range(len(pilot)):
                match += cut[i, j, k] * pilot[k].conjugate()
            weight, delay = max(match.real, 0.0), -np.arctan2(match.imag, match.real) / frequency
            total, x, y, d = total + weight, x + weight * i, y + weight * j, d + weight * delay
            xx, xy, yy = xx + weight * i * i, xy + weight * i * j, yy + weight * j * j
            xd, yd = xd + weight * i * delay, yd + weight * j * delay
    if total > 0:
        ridge = 1e-6 * total
        xx, xy, yy = xx - x * x / total + ridge, xy - x * y / total, yy - y * y / total + ridge
        xd, yd = xd - x * d / total, yd - y * d / total
        event[SLOPE_X] += (yy * xd - xy * yd) / (xx * yy - xy * xy)
        event[SLOPE_Y] += (xx * yd - xy * xd) / (xx * yy - xy * xy)
    return energy
