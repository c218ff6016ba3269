"""Smooth fields from values that are known only here and there."""

import numpy as np
from scipy.ndimage import gaussian_filter


def weighted_smooth(
    values: np.ndarray, weight: np.ndarray, sigmas: float | tuple[float, ...]
) -> np.ndarray:
    """A Gaussian mean, which reaches further where there is little weight nearby."""
    total, norm = np.zeros(values.shape), np.zeros(values.shape)
    for widening, share in ((1, 1.0), (3, 0.02), (10, 4e-4)):
        widths = np.multiply(sigmas, widening)
        total += share * gaussian_filter(values * weight, widths, mode="constant")
        norm += share * gaussian_filter(weight, widths, mode="constant")
    return total / norm
