"""A cubic B-spline of a grid and its gradient, evaluated for a packet of rays at once."""

from typing import Any

import numpy as np

from tomo_hpc.kernels import inlined
from tomo_hpc.kernels.vectors import (
    LANES,
    Vector,
    doubled,
    floor,
    halves_of,
    load_eight_columns,
    load_four_columns,
    load_octet,
    load_quad,
    maximum,
    minimum,
    scaled_halves,
    store,
)

# Rows of the scratch array, each of LANES values.
_X_WEIGHTS, _Y_WEIGHTS, _CELLS, _SUMS = 0, 8, 16, 19
_SCRATCH_ROWS = 43


def new_scratch() -> np.ndarray:
    """What ``prepare`` and ``evaluate`` work in."""
    return np.zeros(_SCRATCH_ROWS * LANES, np.float32)


def coefficients_of(values: np.ndarray, least: float) -> np.ndarray:
    """Samples with one more on every side, continued so that a linear field stays exact.

    The samples themselves are the coefficients. That smooths a little, but never overshoots at a
    sharp contrast. An axis of one sample is left as it is. Nothing falls below ``least``.
    """
    widths = [(1, 1) if count > 1 else (0, 0) for count in values.shape]
    padded = np.pad(values.astype(np.float32), widths, mode="reflect", reflect_type="odd")
    return np.ascontiguousarray(np.maximum(padded, least, out=padded))


@inlined
def _locate(position: Vector, count: int) -> tuple[Vector, Vector]:
    """Cell and fraction. The fraction may run a little past an edge, as a ray's last step does."""
    cell = floor(minimum(maximum(position, 0.0), max(count - 4, 0)))
    return cell, minimum(maximum(position - cell, -1.0), 2.0)


@inlined
def _weights(t: Vector) -> tuple[Vector, ...]:
    """The four basis functions, then their derivatives."""
    u = 1.0 - t
    return (
        u * u * u * (1 / 6),
        t * t * (t * 0.5 - 1.0) + 2 / 3,
        u * u * (u * 0.5 - 1.0) + 2 / 3,
        t * t * t * (1 / 6),
        u * u * -0.5,
        t * (t * 1.5 - 2.0),
        u * (2.0 - u * 1.5),
        t * t * 0.5,
    )


@inlined
def _mix(quads: tuple[Vector, ...], scratch: np.ndarray, row: int, lane: int) -> Vector:
    return (
        quads[0] * scratch[row * LANES + lane]
        + quads[1] * scratch[(row + 1) * LANES + lane]
        + quads[2] * scratch[(row + 2) * LANES + lane]
        + quads[3] * scratch[(row + 3) * LANES + lane]
    )


@inlined
def _dot(a: tuple[Vector, ...], b: tuple[Vector, ...]) -> Vector:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def _note(
    cell: Vector, fraction: Vector, cell_row: int, first_row: int, scratch: np.ndarray
) -> None:
    weights = _weights(fraction)
    for tap in range(8):
        store(scratch, (first_row + tap) * LANES, weights[tap])
    store(scratch, cell_row * LANES, cell)


@inlined
def prepare(
    shape: tuple[int, ...], x: Vector, y: Vector, z: Vector, scratch: np.ndarray
) -> tuple[Vector, ...]:
    """Note the cells and lateral weights of positions, in samples. Returns the weights in depth."""
    cell_x, fraction_x = _locate(x, shape[0])
    cell_z, fraction_z = _locate(z, shape[2])
    _note(cell_x, fraction_x, _CELLS, _X_WEIGHTS, scratch)
    if shape[1] > 1:
        cell_y, fraction_y = _locate(y, shape[1])
        _note(cell_y, fraction_y, _CELLS + 1, _Y_WEIGHTS, scratch)
    store(scratch, (_CELLS + 2) * LANES, cell_z)
    return _weights(fraction_z)


def _lateral_sums(load_run: Any, fields: int) -> Any:
    """Compiles the sums over x and y for so many interleaved fields.

    Each ray reduces its own 4 x 4 columns of four depth samples, which are contiguous: plain
    loads, where gathers would be several times slower.
    """
    width = 4 * fields

    @inlined
    def along_y(
        coefficients: np.ndarray, first: int, stride: int, scratch: np.ndarray, lane: int
    ) -> Vector:
        """The value and its slope in y, side by side."""
        at, slopes = _Y_WEIGHTS * LANES + lane, 4 * LANES
        run = doubled(load_run(coefficients, first))
        total = scaled_halves(run, scratch[at], scratch[at + slopes])
        for tap in range(1, 4):
            at, run = at + LANES, doubled(load_run(coefficients, first + tap * stride))
            total = total + scaled_halves(run, scratch[at], scratch[at + slopes])
        return total

    @inlined
    def sums(coefficients: np.ndarray, scratch: np.ndarray, lanes: int) -> None:
        count_x, count_y, count_z = coefficients.shape[:3]
        stride_x = fields * count_y * count_z if count_x > 1 else 0
        stride_y = fields * count_z if count_y > 1 else 0
        plain, sloped = np.int64(_X_WEIGHTS), np.int64(_X_WEIGHTS + 4)
        for lane in range(LANES):
            if not lanes >> lane & 1:
                continue
            first = (
                int(scratch[_CELLS * LANES + lane]) * stride_x
                + int(scratch[(_CELLS + 1) * LANES + lane]) * stride_y
                + int(scratch[(_CELLS + 2) * LANES + lane]) * fields
            )
            at = _SUMS * LANES + width * lane
            if count_y == 1:  # a line
                values = (
                    load_run(coefficients, first),
                    load_run(coefficients, first + stride_x),
                    load_run(coefficients, first + 2 * stride_x),
                    load_run(coefficients, first + 3 * stride_x),
                )
                store(scratch, at, _mix(values, scratch, plain, lane))
                store(scratch, at + width * LANES, _mix(values, scratch, sloped, lane))
                store(scratch, at + 2 * width * LANES, values[0] * 0.0)
                continue
            planes = (
                along_y(coefficients, first, stride_y, scratch, lane),
                along_y(coefficients, first + stride_x, stride_y, scratch, lane),
                along_y(coefficients, first + 2 * stride_x, stride_y, scratch, lane),
                along_y(coefficients, first + 3 * stride_x, stride_y, scratch, lane),
            )
            value, slope_y = halves_of(_mix(planes, scratch, plain, lane))
            store(scratch, at, value)
            store(scratch, at + width * LANES, halves_of(_mix(planes, scratch, sloped, lane))[0])
            store(scratch, at + 2 * width * LANES, slope_y)

    return sums


_sum_one, _sum_two = _lateral_sums(load_quad, 1), _lateral_sums(load_octet, 2)


@inlined
def _in_depth(
    value: tuple[Vector, ...],
    along_x: tuple[Vector, ...],
    along_y: tuple[Vector, ...],
    weights: tuple[Vector, ...],
) -> tuple[Vector, ...]:
    plain, sloped = weights[:4], weights[4:]
    return _dot(value, plain), _dot(along_x, plain), _dot(along_y, plain), _dot(value, sloped)


@inlined
def evaluate(
    coefficients: np.ndarray, weights: tuple[Vector, ...], scratch: np.ndarray, lanes: int
) -> tuple[Vector, ...]:
    """The value and its three derivatives per sample, at the positions that were prepared.

    Only the rays whose bit is set in ``lanes`` get a meaningful result.
    """
    _sum_one(coefficients, scratch, lanes)
    return _in_depth(
        load_four_columns(scratch, _SUMS * LANES),
        load_four_columns(scratch, (_SUMS + 4) * LANES),
        load_four_columns(scratch, (_SUMS + 8) * LANES),
        weights,
    )


@inlined
def evaluate_two(
    coefficients: np.ndarray, weights: tuple[Vector, ...], scratch: np.ndarray, lanes: int
) -> tuple[tuple[Vector, ...], tuple[Vector, ...]]:
    """The same for both fields of ``coefficients[x, y, z, 2]``, at about the cost of one."""
    _sum_two(coefficients, scratch, lanes)
    value = load_eight_columns(scratch, _SUMS * LANES)
    along_x = load_eight_columns(scratch, (_SUMS + 8) * LANES)
    along_y = load_eight_columns(scratch, (_SUMS + 16) * LANES)
    return (
        _in_depth(value[::2], along_x[::2], along_y[::2], weights),
        _in_depth(value[1::2], along_x[1::2], along_y[1::2], weights),
    )
