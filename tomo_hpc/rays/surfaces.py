"""The B-splines of ``data.surfaces`` inside kernels: bases of layers, and levels of stations."""

import numpy as np

from tomo_hpc.data.surfaces import Knots
from tomo_hpc.kernels import inlined

Numbers = tuple[float, ...]


def knot_numbers(knots: Knots) -> np.ndarray:
    """Rows of start (m), step (m) and count, for x and for y."""
    return np.array([(axis.start, axis.step, axis.count) for axis in (knots.x, knots.y)], float)


@inlined
def taps(axis: np.ndarray, position: float) -> tuple[int, int, Numbers, Numbers]:
    """The first coefficient, their number, their weights, and the weights' derivatives."""
    count = int(axis[2])
    if count == 1:
        return 0, 1, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    exact = (position - axis[0]) / axis[1]
    held = min(max(exact, 0.0), count - 1.0) if not np.isnan(exact) else 0.0
    cell = min(int(held), count - 2)
    t, u, rate = held - cell, 1 - held + cell, (held == exact) / axis[1]
    weights = (u**3 / 6, t * t * (t / 2 - 1) + 2 / 3, u * u * (u / 2 - 1) + 2 / 3, t**3 / 6)
    slopes = (
        -u * u / 2 * rate,
        t * (1.5 * t - 2) * rate,
        u * (2 - 1.5 * u) * rate,
        t * t / 2 * rate,
    )
    return cell, 4, weights, slopes


@inlined
def surface(knots: np.ndarray, coefficients: np.ndarray, x: float, y: float) -> Numbers:
    """A spline's value, and its derivatives with x and y."""
    i, count_x, along_x, slope_x = taps(knots[0], x)
    j, count_y, along_y, slope_y = taps(knots[1], y)
    stride = int(knots[1, 2]) + 2 * (count_y > 1)
    value, by_x, by_y = 0.0, 0.0, 0.0
    for a in range(count_x):
        for b in range(count_y):
            coefficient = coefficients[(i + a) * stride + j + b]
            value += coefficient * along_x[a] * along_y[b]
            by_x += coefficient * slope_x[a] * along_y[b]
            by_y += coefficient * along_x[a] * slope_y[b]
    return value, by_x, by_y
