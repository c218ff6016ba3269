"""Semblance of a supergather along trial moveout curves."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tomo_hpc.data.grid import Axis
from tomo_hpc.kernels import kernel
from tomo_hpc.processing.traces import gain_control, oversampled

_OVERSAMPLING = 4
_BALANCING = 15  # periods; without it a few strong traces would decide the semblance


@dataclass(frozen=True)
class Supergather:
    """Live traces by rising offset (m), with their map azimuths. ``period`` is in seconds."""

    fine: np.ndarray
    offsets: np.ndarray
    azimuths: np.ndarray
    time: Axis
    period: float

    @classmethod
    def of(
        cls,
        traces: np.ndarray,
        offsets: np.ndarray,
        azimuths: np.ndarray,
        time: Axis,
        period: float,
    ) -> "Supergather":
        order = np.argsort(offsets, kind="stable")
        order = order[traces[order].any(axis=1)]
        fine = oversampled(
            gain_control(traces[order], _BALANCING * period / time.step), _OVERSAMPLING
        )
        fine[:, [0, -1]] = 0  # where times beyond the record land
        return cls(fine, offsets[order], azimuths[order], time, period)


@dataclass(frozen=True)
class Panel:
    """``semblance`` and stack ``power`` by [trial, time], and the ``fold`` at each time."""

    semblance: np.ndarray
    power: np.ndarray
    fold: np.ndarray


def scan(gather: Supergather, times: Axis, velocities: np.ndarray, reach: np.ndarray) -> Panel:
    """Semblance for trial ``velocities[trial, time]``, on offsets up to a rising ``reach[time]``.

    The mute is the same for all trials, so that none gains by leaving traces out.
    """
    rate = _OVERSAMPLING / gather.time.step
    first = np.searchsorted(reach, gather.offsets)
    squares = ((rate * times.values) ** 2, (rate / velocities) ** 2, gather.offsets**2)
    stack, energy = _sum_hyperbolas(
        gather.fine, *(a.astype(np.float32) for a in squares), first, rate * gather.time.start
    )
    fold = np.searchsorted(gather.offsets, reach, side="right")
    width = 0.35 * gather.period / times.step
    power, energy = (gaussian_filter1d(a, width, axis=1) for a in (stack**2, energy * fold))
    # The floor keeps silent stretches of clean data from looking coherent.
    return Panel(power / (energy + 1e-3 * fold**2 + 1e-9), power / np.maximum(fold, 1) ** 2, fold)


@kernel
def _sum_hyperbolas(
    fine: np.ndarray,
    t0_squared: np.ndarray,
    slowness_squared: np.ndarray,
    offset_squared: np.ndarray,
    first: np.ndarray,
    delay: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Sums of amplitudes and of their squares. Times count in fine samples."""
    stack, energy = np.zeros_like(slowness_squared), np.zeros_like(slowness_squared)
    index = np.empty(len(t0_squared), np.uint32)
    last, shift = np.float32(fine.shape[1] - 1), np.float32(0.5 - delay)
    for trace in range(len(fine)):
        samples, start = fine[trace], first[trace]
        zero_offset = t0_squared[start:]
        for trial in range(len(stack)):
            slowness = slowness_squared[trial, start:]
            # Two loops, so that the square roots are vectorised whatever becomes of the look-ups.
            for k in range(len(zero_offset)):
                time = np.sqrt(zero_offset[k] + offset_squared[trace] * slowness[k]) + shift
                index[k] = np.int32(max(min(time, last), np.float32(0)))
            sums, squares = stack[trial, start:], energy[trial, start:]
            for k in range(len(zero_offset)):
                value = samples[index[k]]
                sums[k] += value
                squares[k] += value * value
    return stack, energy


def semblance_along(gather: Supergather, times: np.ndarray) -> np.ndarray:
    """The semblance of one event along each row of ``times[trial, trace]``, for the first traces."""
    rate = _OVERSAMPLING / gather.time.step
    lags = np.rint(np.linspace(-0.6, 0.6, 9) * gather.period * rate).astype(np.int64)
    return _sum_curves(gather.fine, (times - gather.time.start) * rate, lags)


@kernel
def _sum_curves(fine: np.ndarray, samples: np.ndarray, lags: np.ndarray) -> np.ndarray:
    result, stack = np.empty(len(samples)), np.empty(len(lags))
    for trial in range(len(samples)):
        stack[:], energy = 0.0, 1e-9
        for trace in range(samples.shape[1]):
            index, share = int(samples[trial, trace]), samples[trial, trace] % 1
            for k in range(len(lags)):
                at = max(min(index + lags[k], fine.shape[1] - 2), 0)
                value = (1 - share) * fine[trace, at] + share * fine[trace, at + 1]
                stack[k] += value
                energy += value * value
        result[trial] = (stack**2).sum() / (energy * samples.shape[1])
    return result
