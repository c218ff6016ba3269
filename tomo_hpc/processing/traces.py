"""Small operations on blocks of traces, shaped [trace, sample]."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d


def gain_control(traces: np.ndarray, window: float) -> np.ndarray:
    """Divide by the rms over ``window`` samples. Zeros stay zero, and do not count."""
    size = 2 * round(window / 2) + 1
    peak = np.abs(traces).max(axis=-1, keepdims=True, initial=1e-30)
    power = uniform_filter1d((traces / peak).astype(float) ** 2, size, mode="constant")
    live = uniform_filter1d((traces != 0).astype(float), size, mode="constant")
    # The floor keeps rounding noise in silent stretches from being raised to the level of signal.
    level = np.sqrt(np.abs(power) / np.maximum(live, 1 / size) + 1e-8)
    return (traces / peak / level).astype(np.float32)


def spectrum_length(count: int) -> int:
    """A transform length with room for the tails of filters and for shifts."""
    return 2 * fft.next_fast_len((count + max(count // 4, 64)) // 2, real=True)


def oversampled(traces: np.ndarray, factor: int) -> np.ndarray:
    """Band-limited interpolation, so that kernels can take the nearest sample."""
    count = traces.shape[-1]
    length = spectrum_length(count)
    fine = fft.irfft(fft.rfft(traces, length), factor * length)[..., : factor * count]
    return np.ascontiguousarray(factor * fine, np.float32)
