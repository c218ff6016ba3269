"""Copies of each trace with ever lower bandwidth, for where the Kirchhoff operator is steep."""

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.kernels import inlined
from tomo_hpc.kernels.vectors import Vector, exceeds, minimum
from tomo_hpc.lazy import fft
from tomo_hpc.processing.traces import MOST_OVERSAMPLING, oversampled, spectrum_length

_FINE_SAMPLES_PER_PERIOD = 36  # the nearest sample is then within 5 degrees of phase
_CUTOFFS = np.array([np.inf, 2.0, 1.41, 1.0, 0.71, 0.5])  # in dominant frequencies
_MARGIN = 1.41  # a copy serves from the aliasing 1 / (this × its cutoff) on


def oversampling(time: Axis, period: float) -> int:
    """How many fine samples to make of each recorded one, for a dominant ``period`` (s)."""
    return int(
        np.clip(np.ceil(_FINE_SAMPLES_PER_PERIOD * time.step / period), 1, MOST_OVERSAMPLING)
    )


def copies_needed(aliasing: float) -> int:
    """How many serve an operator whose aliasing, as in ``copy_for``, is at most this."""
    return 1 + int(np.sum(aliasing * _MARGIN * _CUTOFFS[1:] > 1))


def filtered_copies(
    traces: np.ndarray, time: Axis, period: float, is_line: bool, count: int
) -> np.ndarray:
    """Oversampled traces [trace, ``count`` copies, sample], with the phase filter and ever lower
    bandwidth. ``period`` is the dominant one, in seconds.

    Summing along an isochron integrates the wavelet: by half an order on a line, a whole one in 3D.
    The filter √(−iω) or −iω undoes that, so a zero-phase reflection gives a zero-phase image.
    """
    length, factor = spectrum_length(time.count), oversampling(time, period)
    frequency = fft.rfftfreq(length, time.step) * period
    phase = (-1j * frequency) ** (0.5 if is_line else 1.0)
    low_pass = (
        np.sin(np.pi / 2 * np.clip((1.2 - frequency / _CUTOFFS[:count, None]) / 0.5, 0, 1)) ** 2
    )
    spectra = fft.rfft(traces, length)[:, None] * (phase * low_pass).astype(np.complex64)
    copies = oversampled(fft.irfft(spectra, length)[..., : time.count], factor)
    copies[..., [0, -1]] = 0  # where times beyond the record land
    return copies


@inlined
def copy_for(aliasing_squared: Vector, count: int) -> Vector:
    """Which of ``count`` copies to sum. Aliasing is 1 where the dominant frequency starts to alias.

    It is the last one whose limit is passed.
    """
    copy = aliasing_squared * 0
    for number in range(1, len(_CUTOFFS)):
        copy = copy + exceeds(aliasing_squared, (_MARGIN * _CUTOFFS[number]) ** -2)
    return minimum(copy, count - 1)
