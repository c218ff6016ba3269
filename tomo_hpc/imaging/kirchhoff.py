"""The Kirchhoff summation: filtered traces, spread along their isochrons."""

from typing import NamedTuple

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.imaging.traveltimes import column_slowness
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.vectors import (
    LANES,
    floor,
    gather,
    load,
    load_stretched,
    maximum,
    minimum,
    store,
)
from tomo_hpc.lazy import fft
from tomo_hpc.processing.traces import MOST_OVERSAMPLING, oversampled, spectrum_length

SAMPLES_PER_TABLE_STEP = 4
_SHARES = np.arange(LANES, dtype=np.float32) / SAMPLES_PER_TABLE_STEP % 1
_COLUMNS_PER_BLOCK = 32  # neighbours read much the same samples of a trace, which stay in the cache
_FINE_SAMPLES_PER_PERIOD = 36  # the nearest sample is then within 5 degrees of phase
_CUTOFFS = np.array([np.inf, 2.0, 1.41, 1.0, 0.71, 0.5])  # of the copies, in dominant frequencies


class Ends(NamedTuple):
    """The sources or the receivers of some traces: their local ``position`` (n, 3), and the
    ``numbers`` and ``weights`` (n, even) of the traveltime tables that serve each.
    """

    position: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray


class Operator(NamedTuple):
    """The summation's limits, in metres and seconds.

    ``alias_x`` and ``alias_y`` are the trace spacings times twice the dominant frequency, so that
    a slope times them is 1 where that frequency starts to alias. Gathers by shot have
    ``rings`` classes in each sector, ``ring_width`` apart; that is zero in gathers by offset.
    ``rate`` is the fine samples in a second.
    """

    aperture: float
    dip_tangent: float
    alias_x: float
    alias_y: float
    table_step: float
    rate: float
    ring_width: float
    rings: int


def oversampling(time: Axis, period: float) -> int:
    """How many fine samples to make of each recorded one."""
    return int(
        np.clip(np.ceil(_FINE_SAMPLES_PER_PERIOD * time.step / period), 1, MOST_OVERSAMPLING)
    )


def filtered_copies(traces: np.ndarray, time: Axis, period: float, is_line: bool) -> np.ndarray:
    """Oversampled traces [trace, copy, sample], with the phase filter and ever lower bandwidth.

    Summing along an isochron integrates the wavelet: by half an order on a line, a whole one in 3D.
    The filter √(−iω) or −iω undoes that, so a zero-phase reflection gives a zero-phase image.
    """
    length, factor = spectrum_length(time.count), oversampling(time, period)
    frequency = fft.rfftfreq(length, time.step) * period
    phase = (-1j * frequency) ** (0.5 if is_line else 1.0)
    low_pass = np.sin(np.pi / 2 * np.clip((1.2 - frequency / _CUTOFFS[:, None]) / 0.5, 0, 1)) ** 2
    spectra = fft.rfft(traces, length)[:, None] * (phase * low_pass).astype(np.complex64)
    copies = oversampled(fft.irfft(spectra, length)[..., : time.count], factor)
    copies[..., [0, -1]] = 0  # where times beyond the record land
    return copies


@kernel
def sum_into_image(
    copies: np.ndarray,
    delays: np.ndarray,
    sources: Ends,
    receivers: Ends,
    classes: np.ndarray,
    shallowest: np.ndarray,
    tables: np.ndarray,
    column_depths: np.ndarray,
    operator: Operator,
    xs: np.ndarray,
    ys: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add traces to ``image[x, y, class, z]``, each from ``shallowest`` metres below its stations.

    ``delays`` (s) are the traveltimes of their first samples. ``tables`` are those of ``Traveltimes``
    or of ``ColumnTables``, whose levels lie at ``column_depths[x, y]``.
    """
    levels = column_depths.shape[2]
    # Indexed, since numba forgets that unpacked rows are contiguous and then vectorises nothing.
    rows = np.zeros((5, levels), np.float32)
    down, up, time, weight, copy = rows[0], rows[1], rows[2], rows[3], rows[4]
    columns = len(xs) * len(ys)
    for block in range(0, columns, _COLUMNS_PER_BLOCK):
        for trace in range(len(copies)):
            source, receiver = sources.position[trace], receivers.position[trace]
            ends = np.float32(source[2]), np.float32(receiver[2])
            for place in range(block, min(block + _COLUMNS_PER_BLOCK, columns)):
                i, j = divmod(place, len(ys))
                depths = column_depths[i, j]
                legs = (
                    np.float32(xs[i] - source[0]),
                    np.float32(ys[j] - source[1]),
                    np.float32(xs[i] - receiver[0]),
                    np.float32(ys[j] - receiver[1]),
                )
                distance = np.sqrt((legs[0] + legs[2]) ** 2 + (legs[1] + legs[3]) ** 2) / 2
                if distance >= operator.aperture:
                    continue
                below = max(distance / operator.dip_tangent, shallowest[trace])
                top = max((source[2] + receiver[2]) / 2 + below, source[2], receiver[2])
                first = max(np.searchsorted(depths, top, "right") - 1, 1)
                count, number = levels - first, classes[trace]
                if operator.ring_width:
                    number = _shot_class(-legs[0], -legs[1], operator, image.shape[2])
                if count < 2 or number < 0:
                    continue
                _leg(tables, i, j, sources, trace, legs[:2], operator, first, down[:count])
                _leg(tables, i, j, receivers, trace, legs[2:], operator, first, up[:count])
                _weigh(
                    legs,
                    ends,
                    distance,
                    delays[trace],
                    depths[first:],
                    down,
                    up,
                    operator,
                    time,
                    weight,
                    copy,
                )
                column = image[i, j, number, first * SAMPLES_PER_TABLE_STEP :]
                _sum_column(copies[trace], time[:count], weight, copy, column)


@inlined
def _shot_class(east: float, north: float, operator: Operator, count: int) -> int:
    """The class of a source that lies so far from the column, or −1 beyond the last ring."""
    ring, sectors = int(np.hypot(east, north) / operator.ring_width), count // operator.rings
    sector = int(np.floor(np.arctan2(-north, east) / (2 * np.pi) * sectors + 0.5)) % sectors
    return sector * operator.rings + ring if ring < operator.rings else -1


@inlined
def _leg(
    tables: np.ndarray,
    i: int,
    j: int,
    ends: Ends,
    trace: int,
    leg: tuple[np.float32, ...],
    operator: Operator,
    first: int,
    result: np.ndarray,
) -> None:
    """The mean slowness from one end of a trace to column (i, j), which lies ``leg`` metres away."""
    numbers, weights, step = ends.numbers[trace], ends.weights[trace], operator.table_step
    if tables.ndim == 4:
        column_slowness(tables, numbers, weights, leg[0] / step, leg[1] / step, first, result)
    else:
        _radially(tables[i, j], numbers, weights, np.hypot(leg[0], leg[1]) / step, first, result)


@inlined
def _radially(
    table: np.ndarray,
    sheets: np.ndarray,
    weights: np.ndarray,
    position: float,
    first: int,
    result: np.ndarray,
) -> None:
    """Interpolate ``table[sheet, distance, level]`` at a distance in samples, from a level on."""
    row = min(int(position), table.shape[1] - 2)
    share = np.float32(position - row)
    result[:] = 0
    for side in range(2):
        near, far = table[sheets[side], row, first:], table[sheets[side], row + 1, first:]
        weight = weights[side]
        for k in range(len(result) if weight else 0):
            result[k] += weight * (near[k] + share * (far[k] - near[k]))


@inlined
def _weigh(
    legs: tuple[np.float32, ...],
    ends: tuple[np.float32, np.float32],
    distance: float,
    start: float,
    depths: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    operator: Operator,
    time: np.ndarray,
    weight: np.ndarray,
    copy: np.ndarray,
) -> None:
    """At each table depth: the time in fine samples, the obliquity with tapers, and the copy to use."""
    one, zero, tiny = np.float32(1), np.float32(0), np.float32(1e-3)
    edge = np.float32(min(5 * (1 - distance / operator.aperture), 1.0))
    steepest = np.float32(distance / operator.dip_tangent)
    rate, delay = np.float32(operator.rate), np.float32(start)
    alias_x, alias_y = np.float32(operator.alias_x), np.float32(operator.alias_y)
    for k in range(len(depths)):
        below_source, below_receiver = depths[k] - ends[0], depths[k] - ends[1]
        to_source = np.sqrt(
            legs[0] * legs[0] + legs[1] * legs[1] + below_source * below_source + tiny
        )
        to_receiver = np.sqrt(
            legs[2] * legs[2] + legs[3] * legs[3] + below_receiver * below_receiver + tiny
        )
        time[k] = (down[k] * to_source + up[k] * to_receiver - delay) * rate + np.float32(0.5)
        below = max(np.float32(0.5) * (below_source + below_receiver), tiny)
        taper = max(min(np.float32(3) * (one - steepest / below), one), zero)
        obliquity = max(below_source, zero) / to_source + max(below_receiver, zero) / to_receiver
        weight[k] = edge * taper * obliquity
        a, b = down[k] / to_source, up[k] / to_receiver
        aliasing = max(
            abs(a * legs[0] + b * legs[2]) * alias_x, abs(a * legs[1] + b * legs[3]) * alias_y
        )
        level = zero
        for cutoff in range(1, len(_CUTOFFS)):
            level += one if aliasing > np.float32(1 / (1.41 * _CUTOFFS[cutoff])) else zero
        copy[k] = level


@inlined
def _sum_column(
    copies: np.ndarray, time: np.ndarray, weight: np.ndarray, copy: np.ndarray, column: np.ndarray
) -> None:
    """Four levels fill a vector. Times beyond the record land on its ends, which are zero."""
    last, levels = np.float32(copies.shape[1] - 1), len(time) - 1
    share = load(_SHARES, 0)
    for k in range(0, levels - 3, 4):
        early, light = load_stretched(time, k), load_stretched(weight, k)
        sample = early + share * (load_stretched(time, k + 1) - early)
        at = floor(maximum(minimum(sample, last), 0)) + load_stretched(copy, k) * (last + 1)
        factor = light + share * (load_stretched(weight, k + 1) - light)
        top = k * SAMPLES_PER_TABLE_STEP
        store(column, top, load(column, top) + factor * gather(copies, 0, at))
    for n in range(levels // 4 * LANES, levels * SAMPLES_PER_TABLE_STEP):
        k, part = n // SAMPLES_PER_TABLE_STEP, _SHARES[n % LANES]
        nearest = int(max(min(time[k] + part * (time[k + 1] - time[k]), last), 0))
        gain = weight[k] + part * (weight[k + 1] - weight[k])
        column[n] += gain * copies[int(copy[k]), nearest]
