"""Default lengths and times. They suit exploration surveys, and shrink for smaller ones."""

from math import log2

_FULL_SPREAD = 1000.0  # m
_USUAL_FREQUENCIES = (14.0, 30.0)  # Hz


def for_spread(usual: float, spread: float) -> float:
    """A ``usual`` length (m), halved for each time that the longest offset (m) halves a kilometre."""
    return usual / 2 ** int(log2(_FULL_SPREAD / min(max(spread, 1.0), _FULL_SPREAD)))


def frequency_factor(period: float) -> float:
    """By how much a dominant ``period`` (s) lies above or below the usual frequencies; else 1."""
    low, high = _USUAL_FREQUENCIES
    return 1 / period / min(max(1 / period, low), high)
