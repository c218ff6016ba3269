"""The time along a chain of points, and its gradient.

Velocity is linear between the model's samples. A spline would overshoot at a contrast, and head
waves would find that. Positions count in metres from the model's first sample.
"""

from typing import Any, NamedTuple

import numpy as np

from tomo_hpc.kernels import inlined
from tomo_hpc.rays.anisotropy import along_ray, wave
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_BY_EPSILON, PATH_TIME

_DRAPED_PIECES = 3  # to a cell
_CONTRAST = 1.15  # between the ends of a link, beyond which it is cut into pieces
_PIECES_PER_CELL, _MOST_PIECES = 3, 100

# The rows of a chain's state, which has a column for each point.
POINT, GRADIENT, RISE, TENSION, SLOWNESS, STATE = 0, 3, 6, 9, 10, 11


class Ground(NamedTuple):
    """``vp`` [x, y, z] (m/s) under a ``top`` [x, y, 1] (m). ``scale`` (3,) is samples per metre, and
    ``size`` (3,) the model's (m). Rays take far longer to settle if it ``is_sharp``, with jumps
    of velocity.
    ``patience`` is the most steps of a round, the share of the time that one must be expected to
    gain, and the most rounds.
    """

    vp: np.ndarray
    top: np.ndarray
    scale: tuple[float, float, float]
    size: tuple[float, float, float]
    is_sharp: bool
    patience: tuple[int, float, int]


@inlined
def _cell(place: float, count: int) -> tuple[np.uint64, np.uint64, float]:
    """The samples on both sides, and the second one's share."""
    place = min(max(place, 0.0), count - 1.0)
    low = max(min(int(place), count - 2), 0)
    return np.uint64(low), np.uint64(min(low + 1, count - 1)), place - low


@inlined
def linear(
    values: np.ndarray, scale: tuple[float, float, float], x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The value of a field [x, y, z], and its gradient per metre."""
    i, next_i, u = _cell(x * scale[0], values.shape[0])
    k, next_k, w = _cell(z * scale[2], values.shape[2])
    j, next_j, v = _cell(y * scale[1], values.shape[1])
    value = by_x = by_y = by_z = 0.0
    for side in range(1 + (values.shape[1] > 1)):
        row, share = (next_j, v) if side else (j, 1 - v)
        a, b = values[i, row, k], values[next_i, row, k]
        down_a, down_b = values[i, row, next_k] - a, values[next_i, row, next_k] - b
        left = a + w * down_a
        across = b + w * down_b - left
        own = left + u * across
        value, by_y = value + share * own, own - by_y
        by_x, by_z = by_x + share * across, by_z + share * (down_a + u * (down_b - down_a))
    return value, by_x * scale[0], by_y * scale[1], by_z * scale[2]


@inlined
def link_of(
    ground: Ground, symmetry: np.ndarray | None, chain: np.ndarray, n: int
) -> tuple[float, ...]:
    """From point n to the next: vp times the time, the three parts of vp p, ∂G/∂δ and ∂G/∂ε."""
    x, y, z = chain[0, n], chain[1, n], chain[2, n]
    east, north, down = chain[0, n + 1] - x, chain[1, n + 1] - y, chain[2, n + 1] - z
    if symmetry is not None:
        x, y, z = x + east / 2, y + north / 2, z + down / 2
        delta = linear(symmetry[0], ground.scale, x, y, z)[0]
        epsilon = linear(symmetry[1], ground.scale, x, y, z)[0]
        if len(symmetry) == 2:
            return along_ray((east, north, down), delta, epsilon, None)
        lean = (
            linear(symmetry[2], ground.scale, x, y, z)[0],
            linear(symmetry[3], ground.scale, x, y, z)[0],
        )
        return along_ray((east, north, down), delta, epsilon, lean)
    length = np.sqrt(east * east + north * north + down * down) + 1e-9
    inverse = 1 / length
    return length, east * inverse, north * inverse, down * inverse, 0.0, 0.0


@inlined
def _cells(ground: Ground, chain: np.ndarray, n: int) -> float:
    """How many samples link n crosses."""
    cells = 0.0
    for axis in range(3):
        cells = max(cells, abs(chain[axis, n + 1] - chain[axis, n]) * ground.scale[axis])
    return cells


@inlined
def _across_contrast(ground: Ground, chain: np.ndarray, n: int, length: float) -> float:
    """The mean slowness of a link whose ends do not tell it. Adds its gradient to both ends."""
    x, y, z = chain[0, n], chain[1, n], chain[2, n]
    east, north, down = chain[0, n + 1] - x, chain[1, n + 1] - y, chain[2, n + 1] - z
    pieces = min(
        3 + int(ground.is_sharp * _PIECES_PER_CELL * _cells(ground, chain, n)), _MOST_PIECES
    )
    mean = all_x = all_y = all_z = far_x = far_y = far_z = 0.0
    for piece in range(pieces):
        t = (piece + 0.5) / pieces
        value, by_x, by_y, by_z = linear(
            ground.vp, ground.scale, x + t * east, y + t * north, z + t * down
        )
        slowness = 1 / value
        mean, rate = mean + slowness / pieces, -slowness * slowness
        all_x, all_y, all_z = all_x + rate * by_x, all_y + rate * by_y, all_z + rate * by_z
        far_x, far_y, far_z = (
            far_x + t * rate * by_x,
            far_y + t * rate * by_y,
            far_z + t * rate * by_z,
        )
    # The pieces may hit a steep cell once or twice, but the gradient must add up to the contrast.
    found, contrast = (
        all_x * east + all_y * north + all_z * down,
        chain[SLOWNESS, n + 1] - chain[SLOWNESS, n],
    )
    factor = length * contrast / found if found * contrast > 0 else 0.0
    whole, far = (all_x, all_y, all_z), (far_x, far_y, far_z)
    for axis in range(3):
        chain[GRADIENT + axis, n] += factor * (whole[axis] - far[axis])
        chain[GRADIENT + axis, n + 1] += factor * far[axis]
    return mean


@inlined
def _pull_of_symmetry(
    ground: Ground, symmetry: np.ndarray, chain: np.ndarray, n: int, q: Any, time: float
) -> None:
    """Add to link n's ends the gradient of its ``time`` that comes of the symmetry's changes."""
    x, y = (chain[0, n] + chain[0, n + 1]) / 2, (chain[1, n] + chain[1, n + 1]) / 2
    z, last = (chain[2, n] + chain[2, n + 1]) / 2, len(symmetry) - 1
    scale, is_tilted = ground.scale, last > 1
    fields = (
        linear(symmetry[0], scale, x, y, z),
        linear(symmetry[1], scale, x, y, z),
        linear(symmetry[last - 1], scale, x, y, z),
        linear(symmetry[last], scale, x, y, z),
    )
    lean = fields[2][0] * is_tilted, fields[3][0] * is_tilted
    rates = wave(q, fields[0][0], fields[1][0], lean)[4:]
    for field in range(len(symmetry)):
        for axis in range(3):
            pull = time / 2 * rates[field] * fields[field][1 + axis]
            chain[GRADIENT + axis, n] -= pull
            chain[GRADIENT + axis, n + 1] -= pull


@inlined
def time_along(ground: Ground, symmetry: np.ndarray | None, chain: np.ndarray) -> float:
    """By the trapezoid rule. It fills in the chain's state: the time's gradient at each point, the
    velocity's rise there, and each link's tension.
    """
    count, total = chain.shape[1], 0.0
    for n in range(count):
        value, by_x, by_y, by_z = linear(
            ground.vp, ground.scale, chain[0, n], chain[1, n], chain[2, n]
        )
        chain[SLOWNESS, n] = 1 / value
        chain[RISE, n], chain[RISE + 1, n], chain[RISE + 2, n] = by_x, by_y, by_z
        chain[GRADIENT, n] = chain[GRADIENT + 1, n] = chain[GRADIENT + 2, n] = 0
    for n in range(count - 1):
        length, east, north, down, _, _ = link_of(ground, symmetry, chain, n)
        here, there = chain[SLOWNESS, n], chain[SLOWNESS, n + 1]
        mean, way = (here + there) / 2, (east, north, down)
        if max(here, there) > _CONTRAST * min(here, there):
            mean = _across_contrast(ground, chain, n, length)
        else:
            for axis in range(3):
                chain[GRADIENT + axis, n] -= length / 2 * here * here * chain[RISE + axis, n]
                chain[GRADIENT + axis, n + 1] -= (
                    length / 2 * there * there * chain[RISE + axis, n + 1]
                )
        if symmetry is not None:
            _pull_of_symmetry(ground, symmetry, chain, n, way, mean * length)
        total, chain[TENSION, n] = total + mean * length, mean / length
        for axis in range(3):
            chain[GRADIENT + axis, n] -= mean * way[axis]
            chain[GRADIENT + axis, n + 1] += mean * way[axis]
    return total


@inlined
def _detour(ground: Ground, chain: np.ndarray, n: int) -> float:
    """How many times longer link n becomes if it follows the ground where it would be in the air."""
    x, y, z = chain[0, n], chain[1, n], chain[2, n]
    east, north, down = chain[0, n + 1] - x, chain[1, n + 1] - y, chain[2, n + 1] - z
    if linear(ground.top, ground.scale, x + east / 2, y + north / 2, 0.0)[0] <= z + down / 2:
        return 1.0
    cells = max(abs(east) * ground.scale[0], abs(north) * ground.scale[1])
    pieces = min(_DRAPED_PIECES * (1 + int(cells)), _MOST_PIECES)
    across, length, last = (east * east + north * north) / pieces**2, 0.0, z
    for piece in range(1, pieces + 1):
        t = piece / pieces
        top = linear(ground.top, ground.scale, x + t * east, y + t * north, 0.0)[0]
        depth = z + t * down if piece == pieces else max(z + t * down, top)
        length, last = length + np.sqrt(across + (depth - last) ** 2), depth
    return length / (np.sqrt(east * east + north * north + down * down) + 1e-9)


@inlined
def record(
    ground: Ground, symmetry: np.ndarray | None, chain: np.ndarray, path: np.ndarray
) -> float:
    """Keep some of the points, as ``GridMedium.paths`` has them, and return the exact time."""
    time, stride = 0.0, (chain.shape[1] - 1) // (len(path) - 1)
    for n in range(chain.shape[1]):
        length, _, _, _, by_delta, by_epsilon = link_of(
            ground, symmetry, chain, min(n, chain.shape[1] - 2)
        )
        if n % stride == 0:
            point = path[n // stride]
            point[0], point[1], point[2], point[PATH_TIME] = (
                chain[0, n],
                chain[1, n],
                chain[2, n],
                time,
            )
            if symmetry is not None:
                before = link_of(ground, symmetry, chain, max(n - 1, 0))
                point[PATH_BY_DELTA] = (before[4] + by_delta) / 2
                point[PATH_BY_EPSILON] = (before[5] + by_epsilon) / 2
        if n == chain.shape[1] - 1:
            break
        x, y, z = chain[0, n], chain[1, n], chain[2, n]
        east, north, down = chain[0, n + 1] - x, chain[1, n + 1] - y, chain[2, n + 1] - z
        ratio = chain[SLOWNESS, n] / chain[SLOWNESS, n + 1]
        per_cell = (
            _PIECES_PER_CELL if ground.is_sharp and max(ratio, 1 / ratio) > _CONTRAST else 0.1
        )
        pieces = min(1 + int(per_cell * _cells(ground, chain, n)), _MOST_PIECES)
        total = (chain[SLOWNESS, n] + chain[SLOWNESS, n + 1]) / 2
        for half in range(1, 2 * pieces):  # Simpson's rule
            t = half / (2 * pieces)
            total += (1 + half % 2) / linear(
                ground.vp, ground.scale, x + t * east, y + t * north, z + t * down
            )[0]
        time += length * _detour(ground, chain, n) * total / (3 * pieces)
    return time
