"""A cubic B-spline of a grid and its gradient, evaluated for a packet of rays at once."""

import numpy as np

from tomo_hpc.kernels import inlined
from tomo_hpc.kernels.simd import (
    LANES,
    Vector,
    floor,
    load_columns,
    load_quad,
    maximum,
    minimum,
    store,
)

# Rows of the scratch array, each of LANES values.
_X_WEIGHTS, _Y_WEIGHTS, _CELLS, _SUMS = 0, 8, 16, 19
SCRATCH_ROWS = 31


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
def _along_y(
    coefficients: np.ndarray, first: int, stride: int, scratch: np.ndarray, lane: int
) -> tuple[Vector, Vector]:
    quads = (
        load_quad(coefficients, first),
        load_quad(coefficients, first + stride),
        load_quad(coefficients, first + 2 * stride),
        load_quad(coefficients, first + 3 * stride),
    )
    return _mix(quads, scratch, _Y_WEIGHTS, lane), _mix(quads, scratch, _Y_WEIGHTS + 4, lane)


@inlined
def _dot(a: tuple[Vector, ...], b: tuple[Vector, ...]) -> Vector:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def evaluate(
    coefficients: np.ndarray, x: Vector, y: Vector, z: Vector, scratch: np.ndarray, lanes: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """The value and its three derivatives, at positions and per step counted in samples.

    Weights are computed across the packet. Each ray then reduces its own 4 x 4 columns of four
    depth samples, which are contiguous: plain loads, where gathers would be several times slower.
    Only the rays whose bit is set in ``lanes`` get a meaningful result.
    """
    count_x, count_y, count_z = coefficients.shape
    stride_x = count_y * count_z if count_x > 1 else 0
    stride_y = count_z if count_y > 1 else 0
    cell_x, fraction_x = _locate(x, count_x)
    cell_y, fraction_y = _locate(y, count_y)
    cell_z, fraction_z = _locate(z, count_z)
    weights_x, weights_y = _weights(fraction_x), _weights(fraction_y)
    for tap in range(8):
        store(scratch, (_X_WEIGHTS + tap) * LANES, weights_x[tap])
        store(scratch, (_Y_WEIGHTS + tap) * LANES, weights_y[tap])
    store(scratch, _CELLS * LANES, cell_x)
    store(scratch, (_CELLS + 1) * LANES, cell_y)
    store(scratch, (_CELLS + 2) * LANES, cell_z)

    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        first = (
            int(scratch[_CELLS * LANES + lane]) * stride_x
            + int(scratch[(_CELLS + 1) * LANES + lane]) * stride_y
            + int(scratch[(_CELLS + 2) * LANES + lane])
        )
        a, slope_a = _along_y(coefficients, first, stride_y, scratch, lane)
        b, slope_b = _along_y(coefficients, first + stride_x, stride_y, scratch, lane)
        c, slope_c = _along_y(coefficients, first + 2 * stride_x, stride_y, scratch, lane)
        d, slope_d = _along_y(coefficients, first + 3 * stride_x, stride_y, scratch, lane)
        values, slopes = (a, b, c, d), (slope_a, slope_b, slope_c, slope_d)
        sums = _SUMS * LANES + 4 * lane
        store(scratch, sums, _mix(values, scratch, _X_WEIGHTS, lane))
        store(scratch, sums + 4 * LANES, _mix(values, scratch, _X_WEIGHTS + 4, lane))
        store(scratch, sums + 8 * LANES, _mix(slopes, scratch, _X_WEIGHTS, lane))

    weights_z = _weights(fraction_z)
    column = load_columns(scratch, _SUMS * LANES)
    return (
        _dot(column, weights_z[:4]),
        _dot(load_columns(scratch, (_SUMS + 4) * LANES), weights_z[:4]),
        _dot(load_columns(scratch, (_SUMS + 8) * LANES), weights_z[:4]),
        _dot(column, weights_z[4:]),
    )
