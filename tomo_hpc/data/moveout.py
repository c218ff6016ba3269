"""Reflection time against offset."""

import numpy as np


def reflection_time(t0: np.ndarray, moveout: np.ndarray, eta: np.ndarray | None) -> np.ndarray:
    """Two-way time for ``moveout`` = offset² / vnmo² (s²).

    It is a hyperbola, with Alkhalifah and Tsvankin's fourth-order term if there is ``eta``.
    """
    if eta is not None:
        moveout = moveout - 2 * eta * moveout**2 / (t0**2 + (1 + 2 * eta) * moveout + 1e-12)
    return np.sqrt(np.maximum(t0**2 + moveout, 0))


def ellipse_factor(azimuth: np.ndarray, cos2: np.ndarray, sin2: np.ndarray) -> np.ndarray:
    """The factor on 1 / vnmo² at a map azimuth in degrees."""
    return 1 + cos2 * np.cos(np.radians(2 * azimuth)) + sin2 * np.sin(np.radians(2 * azimuth))


def longest_offset(t0: np.ndarray, vnmo: np.ndarray, stretch: float) -> np.ndarray:
    """The offset (m) at which NMO stretches the wavelet by that fraction."""
    return np.sqrt((1 + stretch) ** 2 - 1) * vnmo * np.maximum(t0, 0)
