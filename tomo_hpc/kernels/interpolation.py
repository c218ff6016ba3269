"""Reading a trace between its samples, inside kernels. Traces may be real or complex."""

import numpy as np

from tomo_hpc.kernels import inlined
from tomo_hpc.kernels.vectors import Vector, floor, gather_nearby


@inlined
def cubic_weights(t: float) -> tuple[np.float32, ...]:
    """Lagrange's, for the samples at -1, 0, 1 and 2."""
    return (
        np.float32(-t * (t - 1) * (t - 2) / 6),
        np.float32((t + 1) * (t - 1) * (t - 2) / 2),
        np.float32(-(t + 1) * t * (t - 2) / 2),
        np.float32((t + 1) * t * (t - 1) / 6),
    )


@inlined
def value_at(trace: np.ndarray, position: float) -> float:
    """Cubic interpolation; zero near and beyond the ends."""
    if not 1 <= position < len(trace) - 2:
        return trace[0] * 0.0
    index = int(position)
    a, b, c, d = cubic_weights(position - index)
    return a * trace[index - 1] + b * trace[index] + c * trace[index + 1] + d * trace[index + 2]


@inlined
def values_at(trace: np.ndarray, positions: Vector) -> Vector:
    """The same for a vector of positions, none below 1. It may read ``REACH`` samples beyond them."""
    t, before = positions - floor(positions), floor(positions) - 1
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return (
        outer * (2 - t) * gather_nearby(trace, 0, before)
        + inner * (t - 1) * gather_nearby(trace, 1, before)
        - inner * t * gather_nearby(trace, 2, before)
        + outer * (t + 1) * gather_nearby(trace, 3, before)
    )


@inlined
def cut_out(trace: np.ndarray, first: float, window: np.ndarray) -> None:
    """Fill ``window`` with the trace from position ``first`` on, as ``value_at`` would."""
    window[:] = 0
    if not -len(window) < first < len(trace):
        return
    index = int(np.floor(first))
    a, b, c, d = cubic_weights(first - index)
    low, high = max(1 - index, 0), min(len(window), len(trace) - 2 - index)
    source, target = trace[index + low - 1 :], window[low:]
    for k in range(high - low):
        target[k] = a * source[k] + b * source[k + 1] + c * source[k + 2] + d * source[k + 3]


@inlined
def add_from(target: np.ndarray, source: np.ndarray, start: float) -> None:
    """Add ``source[start + k]``, interpolated, to ``target[k]`` wherever both exist."""
    index = int(np.floor(start))
    share = np.float32(start - index)
    for k in range(max(-index, 0), min(len(target), len(source) - 1 - index)):
        target[k] += source[index + k] + share * (source[index + k + 1] - source[index + k])


@inlined
def add_shifted(target: np.ndarray, source: np.ndarray, shift: int) -> None:
    """Add ``source[k + shift]`` to ``target[k]`` wherever both exist."""
    into, out_of = target[max(-shift, 0) :], source[max(shift, 0) :]
    for sample in range(len(target) - abs(shift)):
        into[sample] += out_of[sample]
