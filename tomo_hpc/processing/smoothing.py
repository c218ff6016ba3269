"""Smooth fields from values that are known only here and there."""

from collections.abc import Callable

import numpy as np

_BLOCK = 256  # samples that one product of matrices makes
_GAUSSIANS = ((1, 1.0), (3, 0.02), (10, 4e-4))  # the width of each in sigmas, and its share
_REACH = 4  # sigmas, at which a Gaussian is cut off


def gaussian(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """With zeros beyond the edges. At these widths BLAS is ten times as fast as SciPy's filter."""
    shape = values.shape
    for count, sigma in zip(shape, sigmas):
        # Each pass works on the first axis and leaves it last.
        lines, reach = values.reshape(count, -1), int(_REACH * sigma + 0.5)
        if not reach:
            values = lines.T
            continue
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-9)) ** 2)
        taps, values = np.pad(taps / taps.sum(), _BLOCK), np.empty(lines.T.shape)
        for first in range(0, count, _BLOCK):
            made = np.arange(first, min(first + _BLOCK, count))
            low, high = max(first - reach, 0), min(first + _BLOCK + reach, count)
            band = taps[np.arange(low, high)[:, None] - made + reach + _BLOCK]
            values[:, first : first + _BLOCK] = lines[low:high].T @ band
    return values.reshape(shape)


def weighted_smooth(
    values: np.ndarray,
    weight: np.ndarray,
    sigmas: float | tuple[float, ...],
    blur: Callable[[np.ndarray, np.ndarray], np.ndarray] = gaussian,
) -> np.ndarray:
    """A Gaussian mean, which reaches further where there is little weight nearby.

    ``weight`` is not negative, and shaped as ``values``. ``sigmas`` are in samples, one for all
    axes or one for each. The result is NaN where no weight is in reach. Arrays that are shared
    out among ranks need a ``blur`` of their own.
    """
    total, norm = np.zeros(values.shape), np.zeros(values.shape)
    for widening, share in _GAUSSIANS:
        widths = np.broadcast_to(np.multiply(sigmas, widening), values.ndim)
        total += share * blur(values * weight, widths)
        norm += share * blur(weight, widths)
    return total / norm
