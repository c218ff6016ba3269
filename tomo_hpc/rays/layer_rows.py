"""The derivatives of rays' times with the values and the bases of layers."""

import numpy as np

from tomo_hpc.data.layers import DELTA, GRADIENT
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.layer_tracing import (
    BASE,
    BY_DELTA,
    JUMP,
    LAYER,
    TIME,
    LayerArrays,
)
from tomo_hpc.rays.surfaces import surface, taps

_MOST_ENTRIES = 22  # for each point of a path: 16 coefficients of a spline, then the constants


@kernel
def ray_jacobian(
    stack: LayerArrays, base_size: int, paths: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, ...]:
    """CSR arrays of each ray's time derivatives: with all ``values``, then with all ``bases``.

    A base has ``base_size`` coefficients. The water and the seabed are known, and have no columns.
    """
    width = stack.values.shape[1]
    first_base = (len(stack.values) - stack.water) * width
    row = np.zeros(first_base + (len(stack.bases) - stack.water) * base_size)
    entries = np.empty(_MOST_ENTRIES * lengths.sum())
    columns = np.empty(len(entries), np.int64)
    ends = np.zeros(len(paths) + 1, np.int64)
    filled = 0
    for ray in range(len(paths)):
        for point in range(lengths[ray] - 1):
            a, b = paths[ray, point], paths[ray, point + 1]
            base = int(b[BASE])
            if b[JUMP] != 0 and base >= stack.water:
                knots, first = stack.base_knots[base], first_base + (base - stack.water) * base_size
                filled = _spread(knots, b[0], b[1], b[JUMP], first, row, columns, filled)
            layer, saved = int(a[LAYER]), a[TIME] - b[TIME]
            if saved == 0 or layer < stack.water:
                continue
            x, y, z = (a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2
            values, first = stack.values[layer], (layer - stack.water) * width
            last = first + width
            length = saved / (surface(stack.map_knots, values, x, y)[0] + values[GRADIENT] * z)
            filled = _spread(stack.map_knots, x, y, length, first, row, columns, filled)
            filled = _add(last + GRADIENT, length * z, row, columns, filled)
            for column in range(DELTA, 0):  # δ, ε and the lean have one order in values and paths
                weight = BY_DELTA + column - DELTA
                amount = saved * (a[weight] + b[weight]) / 2
                filled = _add(last + column, amount, row, columns, filled)
        for entry in range(ends[ray], filled):
            entries[entry], row[columns[entry]] = row[columns[entry]], 0.0
        ends[ray + 1] = filled
    return entries[:filled].copy(), columns[:filled].copy(), ends


@inlined
def _add(column: int, amount: float, row: np.ndarray, columns: np.ndarray, filled: int) -> int:
    """Add to a dense row, and note the column if it is new."""
    new = row[column] == 0 and amount != 0
    row[column] += amount
    if new:
        columns[filled] = column
    return filled + new


@inlined
def _spread(
    knots: np.ndarray,
    x: float,
    y: float,
    amount: float,
    first: int,
    row: np.ndarray,
    columns: np.ndarray,
    filled: int,
) -> int:
    i, count_x, along_x, _ = taps(knots[0], x)
    j, count_y, along_y, _ = taps(knots[1], y)
    stride = int(knots[1, 2]) + 2 * (count_y > 1)
    for a in range(count_x):
        for b in range(count_y):
            column = first + (i + a) * stride + j + b
            filled = _add(column, amount * along_x[a] * along_y[b], row, columns, filled)
    return filled
