"""The Kirchhoff summation: filtered traces, spread along their isochrons.

The image is summed in blocks of neighbouring columns, one in each lane of a vector. The operator
is worked out at levels, and interpolated for the samples between them.
"""

from typing import NamedTuple

import numpy as np

from tomo_hpc.imaging.anti_aliasing import copy_for
from tomo_hpc.imaging.legs import (
    COSINE,
    LEG_LEVEL,
    MOST_NODES,
    RATE,
    TIME,
    Stations,
    complete_leg,
    slowness_from_columns,
    slowness_from_nodes,
)
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.vectors import (
    LANES,
    Vector,
    gather_stored,
    load,
    maximum,
    minimum,
    store,
    store_indices,
)

SAMPLES_PER_LEVEL = 4
_APERTURE_TAPER = 5  # the weight falls to zero over this fraction of the aperture: a fifth
_DIP_TAPER = 3  # and over a third of the tangent of the steepest dip


class Traces(NamedTuple):
    """``copies`` [trace, copy, fine sample], whose first samples have the traveltimes ``delays`` (s).

    ``ends`` (n, 2) are the numbers of each one's source and receiver, and ``classes`` its place in a
    gather by offset. It is summed from ``shallowest`` metres below its stations on, and until the
    traveltime ``latest`` (s).
    """

    copies: np.ndarray
    delays: np.ndarray
    ends: np.ndarray
    classes: np.ndarray
    shallowest: np.ndarray
    latest: np.ndarray


class Blocks(NamedTuple):
    """The columns' local ``x`` and ``y`` [block, lane], which are least in the first lane and
    greatest in the last, and the ``depths`` [block or 1, level, lane] of their levels, all in m.

    ``table_levels`` are the levels as fractional samples of the traveltime tables.
    """

    x: np.ndarray
    y: np.ndarray
    depths: np.ndarray
    table_levels: np.ndarray


class Operator(NamedTuple):
    """The summation's limits, in metres and seconds.

    ``alias_x`` and ``alias_y`` are the trace spacings times twice the dominant frequency, so that
    a slope times them is 1 where that frequency starts to alias. ``rate`` is the fine samples in a
    second.
    """

    aperture: float
    dip_tangent: float
    alias_x: float
    alias_y: float
    table_step: float
    rate: float


@kernel
def sum_into_image(
    traces: Traces,
    stations: Stations,
    tables: np.ndarray,
    blocks: Blocks,
    operator: Operator,
    shot_classes: np.ndarray | None,
    image: np.ndarray,
) -> None:
    """Add traces to ``image[block, class, sample, lane]``.

    ``tables`` are those of ``Traveltimes`` or of ``ColumnTables``. Gathers by shot need the traces
    in order of their sources, and the ``shot_classes`` [source, block, lane], which are −1 for none.
    """
    count, levels = len(traces.ends), blocks.depths.shape[1]
    legs = np.empty((len(stations.position), levels, LEG_LEVEL), np.float32)
    places, shares = np.empty(MOST_NODES, np.int64), np.empty((MOST_NODES, LANES), np.float32)
    profiles = np.empty((MOST_NODES, tables.shape[-1]), np.float32)
    indices = np.empty((2, SAMPLES_PER_LEVEL, LANES), np.int32)
    shot = np.zeros((image.shape[2], LANES), np.float32)
    firsts, leg_firsts = np.empty(count, np.int64), np.empty(len(legs), np.int64)
    for block in range(len(image)):
        x, y = load(blocks.x, block * LANES), load(blocks.y, block * LANES)
        depths = blocks.depths[block % len(blocks.depths)]
        _first_levels(traces, stations, blocks, block, depths, operator, firsts, leg_firsts)
        for station in range(len(legs)):
            first, leg = leg_firsts[station], legs[station]
            if first == levels:
                continue
            east, north = x - stations.position[station, 0], y - stations.position[station, 1]
            squared, step = east * east + north * north, operator.table_step
            if tables.ndim == 4:
                slowness_from_nodes(
                    tables,
                    stations,
                    station,
                    east / step,
                    north / step,
                    blocks.table_levels,
                    first,
                    places,
                    shares,
                    profiles,
                    leg,
                )
            else:
                distance = np.sqrt(squared) / step
                slowness_from_columns(
                    tables[block], stations, station, distance, first, shares, leg
                )
            complete_leg(squared, stations.position[station, 2], depths, first, leg)
        pending = levels
        for trace in range(count):
            first, source = firsts[trace], traces.ends[trace, 0]
            if first < levels:
                target = image[block, traces.classes[trace]] if shot_classes is None else shot
                _sum_trace(
                    traces, trace, stations, legs, x, y, depths, first, operator, indices, target
                )
                pending = min(pending, first)
            if shot_classes is not None:  # noqa: SIM102 (numba prunes only a test on its own)
                if trace + 1 == count or traces.ends[trace + 1, 0] != source:
                    _hand_over(shot, pending, shot_classes[source, block], image[block])
                    pending = levels


@inlined
def _first_levels(
    traces: Traces,
    stations: Stations,
    blocks: Blocks,
    block: int,
    depths: np.ndarray,
    operator: Operator,
    firsts: np.ndarray,
    leg_firsts: np.ndarray,
) -> None:
    """The level from which each trace, and each station's leg, reaches a block; or their number."""
    levels, at = len(depths), stations.position
    for station in range(len(at)):
        leg_firsts[station] = levels
    for trace in range(len(firsts)):
        source, receiver = traces.ends[trace, 0], traces.ends[trace, 1]
        x, y = (at[source, 0] + at[receiver, 0]) / 2, (at[source, 1] + at[receiver, 1]) / 2
        east = max(blocks.x[block, 0] - x, x - blocks.x[block, -1], 0)
        north = max(blocks.y[block, 0] - y, y - blocks.y[block, -1], 0)
        distance = np.sqrt(east * east + north * north)
        below = max(distance / operator.dip_tangent, traces.shallowest[trace])
        top = max((at[source, 2] + at[receiver, 2]) / 2 + below, at[source, 2], at[receiver, 2])
        first, beyond = 1, levels
        while beyond - first > 1:
            middle = (first + beyond) // 2
            if max(depths[middle, 0], depths[middle, -1]) <= top:
                first = middle
            else:
                beyond = middle
        firsts[trace] = first if distance < operator.aperture and first < levels - 1 else levels
        leg_firsts[source] = min(leg_firsts[source], firsts[trace])
        leg_firsts[receiver] = min(leg_firsts[receiver], firsts[trace])


@inlined
def _sum_trace(
    traces: Traces,
    trace: int,
    stations: Stations,
    legs: np.ndarray,
    x: Vector,
    y: Vector,
    depths: np.ndarray,
    first: int,
    operator: Operator,
    indices: np.ndarray,
    target: np.ndarray,
) -> None:
    """Add a trace to ``target[sample, lane]`` from the level ``first`` on, weighted by obliquity."""
    source, receiver, at = traces.ends[trace, 0], traces.ends[trace, 1], stations.position
    down, up, copies = legs[source], legs[receiver], traces.copies[trace]
    count, length = copies.shape
    source_x, source_y = x - at[source, 0], y - at[source, 1]
    receiver_x, receiver_y = x - at[receiver, 0], y - at[receiver, 1]
    east, north = source_x + receiver_x, source_y + receiver_y
    distance = np.sqrt(east * east + north * north) / 2
    edge = minimum(maximum(_APERTURE_TAPER * (1 - distance / operator.aperture), 0), 1)
    steepest = distance * (_DIP_TAPER / operator.dip_tangent)
    source_x, receiver_x = source_x * operator.alias_x, receiver_x * operator.alias_x
    source_y, receiver_y = source_y * operator.alias_y, receiver_y * operator.alias_y
    start = 0.5 - traces.delays[trace] * operator.rate  # the half rounds to the nearest sample
    middle = (at[source, 2] + at[receiver, 2]) / 2
    # Three stages run a level apart: the operator, the indices between two levels, and the sum.
    sample_above = copy_above = weight_above = weight_two_above = x
    for level in range(first, _level_after(down, up, first, traces.latest[trace]) + 2):
        row = min(level, len(depths) - 1)
        k = row * LEG_LEVEL
        sample = (load(down, k + TIME) + load(up, k + TIME)) * operator.rate + start
        below = maximum(load(depths, row * LANES) - middle, 1e-3)
        taper = minimum(maximum(_DIP_TAPER - steepest / below, 0), 1)
        weight = edge * taper * (load(down, k + COSINE) + load(up, k + COSINE))
        down_rate, up_rate = load(down, k + RATE), load(up, k + RATE)
        along_x = down_rate * source_x + up_rate * receiver_x
        along_y = down_rate * source_y + up_rate * receiver_y
        copy = copy_for(maximum(along_x * along_x, along_y * along_y), count) * length
        _store_level(indices, level - 1, sample_above, sample, copy_above, length)
        if level >= first + 2:
            _sum_level(copies, indices, level - 2, weight_two_above, weight_above, target)
        sample_above, copy_above = sample, copy
        weight_two_above, weight_above = weight_above, weight


@inlined
def _level_after(down: np.ndarray, up: np.ndarray, first: int, latest: np.float32) -> int:
    """The level below ``first`` at which two legs pass the time ``latest`` (s), or else the last."""
    before, after = first, len(down) - 1
    while after - before > 1:
        middle, last = (before + after) // 2, TIME + LANES - 1
        if (
            min(down[middle, TIME] + up[middle, TIME], down[middle, last] + up[middle, last])
            < latest
        ):
            before = middle
        else:
            after = middle
    return after


@inlined
def _store_level(
    indices: np.ndarray, level: int, sample: Vector, next_sample: Vector, copy: Vector, length: int
) -> None:
    """Where the samples below a level read the copies. ``indices`` holds two levels in turn.

    Times beyond the record land on its ends, which are zero.
    """
    step = (next_sample - sample) * (1 / SAMPLES_PER_LEVEL)
    for part in range(SAMPLES_PER_LEVEL):
        index = copy + minimum(maximum(sample, 0), length - 1)
        store_indices(indices, ((level & 1) * SAMPLES_PER_LEVEL + part) * LANES, index)
        sample = sample + step


@inlined
def _sum_level(
    copies: np.ndarray,
    indices: np.ndarray,
    level: int,
    weight: Vector,
    next_weight: Vector,
    target: np.ndarray,
) -> None:
    step = (next_weight - weight) * (1 / SAMPLES_PER_LEVEL)
    for part in range(SAMPLES_PER_LEVEL):
        values = gather_stored(copies, indices, ((level & 1) * SAMPLES_PER_LEVEL + part) * LANES)
        at = (level * SAMPLES_PER_LEVEL + part) * LANES
        store(target, at, load(target, at) + weight * values)
        weight = weight + step


@inlined
def _hand_over(shot: np.ndarray, first: int, classes: np.ndarray, gathers: np.ndarray) -> None:
    """Move one shot's image, from the level ``first`` on, into its class in each column."""
    for sample in range(first * SAMPLES_PER_LEVEL, len(shot)):
        for lane in range(LANES):
            if classes[lane] >= 0:
                gathers[classes[lane], sample, lane] += shot[sample, lane]
            shot[sample, lane] = 0
