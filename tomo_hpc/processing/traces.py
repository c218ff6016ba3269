"""Small operations on blocks of traces, shaped [trace, sample]."""

import numpy as np
from scipy import fft

from tomo_hpc.kernels import kernel


def gain_control(traces: np.ndarray, window: float) -> np.ndarray:
    """Divide by the rms over ``window`` samples. Zeros stay zero, and do not count."""
    rows = np.ascontiguousarray(traces, np.float32).reshape(-1, traces.shape[-1])
    return _balanced(rows, round(window / 2)).reshape(traces.shape)


@kernel
def _balanced(traces: np.ndarray, half: int) -> np.ndarray:
    result, count = np.empty_like(traces), traces.shape[1]
    # Running sums, with room for the window to pass either end.
    power, live = np.zeros(count + 2 * half + 1), np.zeros(count + 2 * half + 1)
    for number in range(len(traces)):
        trace, peak, squares, alive = traces[number], 1e-30, 0.0, 0
        for k in range(count):
            peak = max(peak, abs(trace[k]))
            squares, alive = squares + float(trace[k]) ** 2, alive + (trace[k] != 0)
            power[half + 1 + k], live[half + 1 + k] = squares, alive
        power[half + 1 + count :], live[half + 1 + count :] = squares, alive
        power_ahead, live_ahead = power[2 * half + 1 :], live[2 * half + 1 :]
        for k in range(count):
            mean = (power_ahead[k] - power[k]) / max(live_ahead[k] - live[k], 1.0)
            # The floor keeps rounding noise in silent stretches from being raised to the signal's.
            result[number, k] = trace[k] / np.sqrt(mean + 1e-8 * peak * peak)
    return result


def spectrum_length(count: int) -> int:
    """A transform length with room for the tails of filters and for shifts."""
    return 2 * fft.next_fast_len((count + max(count // 4, 64)) // 2, real=True)
