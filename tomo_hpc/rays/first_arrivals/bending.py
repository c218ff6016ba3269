"""Bending a chain of points until its time is least, by Newton's method (Fermat's principle).

Velocity is linear between the model's samples. A spline would overshoot at a contrast, and head
waves would find that. Positions count in metres from the model's first sample.
"""

from typing import NamedTuple

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.anisotropy import along_ray
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_BY_EPSILON, PATH_TIME

_LOOSENING = 0.01
_DRAPED_PIECES = 3  # to a cell
_RETREAT = 0.7  # of a step that failed
_LENGTHWISE = 0.1  # of a link's tension, which keeps its ends from running into each other
_LONGEST_MOVE = 0.1  # of the distance between the ends
_CONTRAST = 1.15  # between the ends of a link, beyond which it is cut into pieces
_PIECES_PER_CELL, _MOST_PIECES = 3, 100
_PINNED = 1e6  # times the tension, for a point that presses against the ground

# The rows of a chain's state, which has a column for each point.
_POINT, _GRADIENT, _RISE, _TENSION, _SLOWNESS, _STATE = 0, 3, 6, 9, 10, 11
# Those of the room for a step: the moves; how stiffly a point resists one along a normal (ahead and
# down); whether it lies on the top; and four for the elimination.
_AHEAD, _DOWN, _ASIDE, _STIFFNESS, _NORMAL, _ON_TOP, _INVERSE, _ROOM = 0, 1, 2, 3, 4, 6, 7, 11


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
def _link(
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
        chain[_SLOWNESS, n + 1] - chain[_SLOWNESS, n],
    )
    factor = length * contrast / found if found * contrast > 0 else 0.0
    whole, far = (all_x, all_y, all_z), (far_x, far_y, far_z)
    for axis in range(3):
        chain[_GRADIENT + axis, n] += factor * (whole[axis] - far[axis])
        chain[_GRADIENT + axis, n + 1] += factor * far[axis]
    return mean


@inlined
def _time(ground: Ground, symmetry: np.ndarray | None, chain: np.ndarray) -> float:
    """By the trapezoid rule. It fills in the chain's state: the time's gradient at each point, the
    velocity's rise there, and each link's tension.
    """
    count, total = chain.shape[1], 0.0
    for n in range(count):
        value, by_x, by_y, by_z = linear(
            ground.vp, ground.scale, chain[0, n], chain[1, n], chain[2, n]
        )
        chain[_SLOWNESS, n] = 1 / value
        chain[_RISE, n], chain[_RISE + 1, n], chain[_RISE + 2, n] = by_x, by_y, by_z
        chain[_GRADIENT, n] = chain[_GRADIENT + 1, n] = chain[_GRADIENT + 2, n] = 0
    for n in range(count - 1):
        length, east, north, down, _, _ = _link(ground, symmetry, chain, n)
        here, there = chain[_SLOWNESS, n], chain[_SLOWNESS, n + 1]
        mean, way = (here + there) / 2, (east, north, down)
        if max(here, there) > _CONTRAST * min(here, there):
            mean = _across_contrast(ground, chain, n, length)
        else:
            for axis in range(3):
                chain[_GRADIENT + axis, n] -= length / 2 * here * here * chain[_RISE + axis, n]
                chain[_GRADIENT + axis, n + 1] -= (
                    length / 2 * there * there * chain[_RISE + axis, n + 1]
                )
        total, chain[_TENSION, n] = total + mean * length, mean / length
        for axis in range(3):
            chain[_GRADIENT + axis, n] -= mean * way[axis]
            chain[_GRADIENT + axis, n + 1] += mean * way[axis]
    return total


@inlined
def _move_aside(chain: np.ndarray, room: np.ndarray, east: float, north: float) -> float:
    """Newton's step out of the vertical plane, as for a taut string. Returns its likely gain (s)."""
    tension, pivots, moves, gain = chain[_TENSION], room[_INVERSE], room[_ASIDE], 0.0
    pivots[0] = 0
    for n in range(1, len(moves) - 1):
        before = tension[n - 1] * pivots[n - 1]
        pivots[n] = 1 / (tension[n - 1] * (1 - before) + tension[n])
        moves[n] = (
            north * chain[_GRADIENT, n] - east * chain[_GRADIENT + 1, n] + before * moves[n - 1]
        )
        gain += moves[n] * moves[n] * pivots[n] / 2
    for n in range(len(moves) - 2, 0, -1):
        moves[n] = (moves[n] + tension[n] * moves[n + 1]) * pivots[n]
    return gain


@inlined
def _spring(chain: np.ndarray, n: int, east: float, north: float) -> tuple[float, float, float]:
    """Link n's Hessian in the vertical plane: its entries ahead-ahead, ahead-down and down-down."""
    ahead = east * (chain[0, n + 1] - chain[0, n]) + north * (chain[1, n + 1] - chain[1, n])
    down, tension = chain[2, n + 1] - chain[2, n], chain[_TENSION, n]
    slack = (1 - _LENGTHWISE) * tension / (ahead * ahead + down * down + 1e-18)
    return tension - slack * ahead * ahead, -slack * ahead * down, tension - slack * down * down


@inlined
def _move_in_plane(chain: np.ndarray, room: np.ndarray, east: float, north: float) -> float:
    """The same within the plane, by block elimination. Points may slide along a refractor."""
    count, gain = chain.shape[1], 0.0
    p = q = r = ahead = down = 0.0  # the last pivot's inverse, and that times the last force
    a, b, c = _spring(chain, 0, east, north)
    for n in range(1, count - 1):
        stiffness, u, w = room[_STIFFNESS, n], room[_NORMAL, n], room[_NORMAL + 1, n]
        pull = a * ahead + b * down - east * chain[_GRADIENT, n] - north * chain[_GRADIENT + 1, n]
        sink = b * ahead + c * down - chain[_GRADIENT + 2, n]
        if stiffness > _PINNED / 2 * chain[_TENSION, n] and chain[_GRADIENT + 2, n] < 0:
            stiffness = room[_STIFFNESS, n] = 0
        # Sliding along the ground, points would climb out of a valley and span it with one link.
        held = stiffness if stiffness > _PINNED / 2 * chain[_TENSION, n] else 0.0
        e, f, g, h = a * p + b * q, a * q + b * r, b * p + c * q, b * q + c * r
        first, mixed, last = a - e * a - f * b, b - e * b - f * c, c - g * b - h * c
        a, b, c = _spring(chain, n, east, north)
        first, mixed, last = (
            first + a + stiffness * u * u + held,
            mixed + b + stiffness * u * w,
            last + c + stiffness * w * w + held,
        )
        inverse = 1 / (first * last - mixed * mixed)
        p, q, r = last * inverse, -mixed * inverse, first * inverse
        ahead, down = p * pull + q * sink, q * pull + r * sink
        gain += (ahead * pull + down * sink) / 2
        room[_AHEAD, n], room[_DOWN, n] = ahead, down
        room[_INVERSE, n], room[_INVERSE + 1, n] = p * a + q * b, p * b + q * c
        room[_INVERSE + 2, n], room[_INVERSE + 3, n] = q * a + r * b, q * b + r * c
    for n in range(count - 3, 0, -1):
        ahead, down = room[_AHEAD, n + 1], room[_DOWN, n + 1]
        room[_AHEAD, n] += room[_INVERSE, n] * ahead + room[_INVERSE + 1, n] * down
        room[_DOWN, n] += room[_INVERSE + 2, n] * ahead + room[_INVERSE + 3, n] * down
    return gain


@inlined
def _confine(ground: Ground, chain: np.ndarray, n: int) -> bool:
    """Put a point back into the model and under its top. Returns whether it lay above that."""
    for axis in range(3):
        chain[axis, n] = min(max(chain[axis, n], 0.0), ground.size[axis])
    top = linear(ground.top, ground.scale, chain[0, n], chain[1, n], 0.0)[0]
    chain[2, n] = max(chain[2, n], top)
    return chain[2, n] == top


@inlined
def _stiffen(
    chain: np.ndarray,
    trial: np.ndarray,
    room: np.ndarray,
    n: int,
    east: float,
    north: float,
    kept: float,
) -> None:
    """A point that found slower rock than it expected, as above a refractor, resists such a move."""
    expected = 1 / chain[_SLOWNESS, n]
    for axis in range(3):
        expected += chain[_RISE + axis, n] * (trial[axis, n] - chain[axis, n])
    by_x, by_y = chain[_RISE, n] + trial[_RISE, n], chain[_RISE + 1, n] + trial[_RISE + 1, n]
    u, w = east * by_x + north * by_y, chain[_RISE + 2, n] + trial[_RISE + 2, n] + 1e-9
    size = 1 / np.sqrt(u * u + w * w + 1e-30)
    ahead = east * (trial[0, n] - chain[0, n]) + north * (trial[1, n] - chain[1, n])
    move = (u * ahead + w * (trial[2, n] - chain[2, n])) * size
    slowness = trial[_SLOWNESS, n]
    length = chain[_SLOWNESS, n] * (1 / chain[_TENSION, n - 1] + 1 / chain[_TENSION, n]) / 2
    found = (
        2
        * (expected * slowness - 1)
        * chain[_SLOWNESS, n]
        * length
        / (move * move + 1e-9 * length * length)
    )
    room[_STIFFNESS, n] *= kept
    if found > room[_STIFFNESS, n]:
        room[_STIFFNESS, n] = min(found, _PINNED / 4 * chain[_TENSION, n])
        room[_NORMAL, n], room[_NORMAL + 1, n] = u * size, w * size


@inlined
def _loosened(chain: np.ndarray, room: np.ndarray) -> bool:
    """Whether any point was stiffer than the links beside it."""
    found = False
    for n in range(1, chain.shape[1] - 1):
        if chain[_TENSION, n] < room[_STIFFNESS, n] < _PINNED / 2 * chain[_TENSION, n]:
            found, room[_STIFFNESS, n] = True, room[_STIFFNESS, n] * _LOOSENING
    return found


@inlined
def _bend(
    ground: Ground, symmetry: np.ndarray | None, chains: np.ndarray, room: np.ndarray
) -> tuple[int, bool]:
    """From the first of two ``chains``. Returns which holds the result, and whether it has settled."""
    best, count = 0, chains.shape[2]
    east, north = chains[0, 0, -1] - chains[0, 0, 0], chains[0, 1, -1] - chains[0, 1, 0]
    offset = np.sqrt(east * east + north * north)
    longest = _LONGEST_MOVE * (offset + abs(chains[0, 2, -1] - chains[0, 2, 0]))
    east, north = (east / offset, north / offset) if offset else (1.0, 0.0)
    for n in range(count):
        room[_STIFFNESS, n] = room[_ASIDE, n] = 0
        for axis in range(3):
            chains[1, axis, n] = chains[0, axis, n]
    time, share, settled = _time(ground, symmetry, chains[0]), 1.0, np.inf
    steps, least, _ = ground.patience
    is_settled = False
    for _ in range(steps):
        chain, trial = chains[best], chains[1 - best]
        gain = _move_aside(chain, room, east, north) if ground.vp.shape[1] > 1 else 0.0
        if share * (gain + _move_in_plane(chain, room, east, north)) < least * time:
            # What made a point stiff may lie behind it by now, so it gets another chance.
            if not ground.is_sharp or time > (1 - least) * settled or not _loosened(chain, room):
                is_settled = share == 1 and not _loosened(chain, room)
                break
            share, settled = 1.0, time
            continue
        furthest = 1e-12
        for n in range(1, count - 1):
            furthest = max(
                furthest, abs(room[_AHEAD, n]), abs(room[_DOWN, n]), abs(room[_ASIDE, n])
            )
        taken = share * min(1.0, longest / furthest)
        for n in range(1, count - 1):
            ahead, aside = taken * room[_AHEAD, n], taken * room[_ASIDE, n]
            trial[0, n] = chain[0, n] + ahead * east - aside * north
            trial[1, n] = chain[1, n] + ahead * north + aside * east
            trial[2, n] = chain[2, n] + taken * room[_DOWN, n]
            room[_ON_TOP, n] = _confine(ground, trial, n)
        found = _time(ground, symmetry, trial)
        is_better = found < time
        for n in range(1, count - 1):
            _stiffen(chain, trial, room, n, east, north, 0.5 if is_better else 1.0)
            if is_better and room[_ON_TOP, n]:
                _, by_x, by_y, _ = linear(ground.top, ground.scale, trial[0, n], trial[1, n], 0.0)
                room[_NORMAL, n], room[_NORMAL + 1, n] = -(east * by_x + north * by_y), 1.0
                room[_STIFFNESS, n] = _PINNED * trial[_TENSION, n]
        if is_better:
            best, time, share = 1 - best, found, min(2 * share, 1.0)
        else:
            share *= _RETREAT
    return best, is_settled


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
def _record(
    ground: Ground, symmetry: np.ndarray | None, chain: np.ndarray, path: np.ndarray
) -> float:
    """Keep some of the points, as ``GridMedium.paths`` has them, and return the exact time."""
    time, stride = 0.0, (chain.shape[1] - 1) // (len(path) - 1)
    for n in range(chain.shape[1]):
        length, _, _, _, by_delta, by_epsilon = _link(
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
                before = _link(ground, symmetry, chain, max(n - 1, 0))
                point[PATH_BY_DELTA] = (before[4] + by_delta) / 2
                point[PATH_BY_EPSILON] = (before[5] + by_epsilon) / 2
        if n == chain.shape[1] - 1:
            break
        x, y, z = chain[0, n], chain[1, n], chain[2, n]
        east, north, down = chain[0, n + 1] - x, chain[1, n + 1] - y, chain[2, n + 1] - z
        ratio = chain[_SLOWNESS, n] / chain[_SLOWNESS, n + 1]
        per_cell = (
            _PIECES_PER_CELL if ground.is_sharp and max(ratio, 1 / ratio) > _CONTRAST else 0.1
        )
        pieces = min(1 + int(per_cell * _cells(ground, chain, n)), _MOST_PIECES)
        total = (chain[_SLOWNESS, n] + chain[_SLOWNESS, n + 1]) / 2
        for half in range(1, 2 * pieces):  # Simpson's rule
            t = half / (2 * pieces)
            total += (1 + half % 2) / linear(
                ground.vp, ground.scale, x + t * east, y + t * north, z + t * down
            )[0]
        time += length * _detour(ground, chain, n) * total / (3 * pieces)
    return time


@kernel
def bend(
    ground: Ground,
    symmetry: np.ndarray | None,
    routes: np.ndarray,
    ends: np.ndarray,
    times: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Fill in ``times`` (s) and ``paths``, from rough ``routes`` [ray, point, 3] near their true
    ``ends`` [ray, 2, 3]. ``symmetry`` stacks the fields of ``Model.symmetry``.
    """
    count = routes.shape[1]
    chains, room = np.zeros((2, _STATE, count)), np.zeros((_ROOM, count))
    path = np.zeros((paths.shape[1], paths.shape[2]), np.float32)
    _, _, rounds = ground.patience
    for ray in range(len(routes)):
        for n in range(count):
            share = n / (count - 1)
            for axis in range(3):
                first, last = (
                    ends[ray, 0, axis] - routes[ray, 0, axis],
                    ends[ray, 1, axis] - routes[ray, -1, axis],
                )
                chains[0, _POINT + axis, n] = routes[ray, n, axis] + first + share * (last - first)
            if 0 < n < count - 1:
                _confine(ground, chains[0], n)
        times[ray] = np.inf
        for _ in range(rounds):
            best, has_settled = _bend(ground, symmetry, chains, room)
            # In a rough model, bending on may only exploit the trapezoid rule.
            time = _record(ground, symmetry, chains[best], path)
            if time >= times[ray]:
                break
            times[ray] = time
            for n in range(len(path)):
                for column in range(path.shape[1]):
                    paths[ray, n, column] = path[n, column]
            if has_settled:
                break
            for n in range(count):
                for axis in range(3):
                    chains[0, axis, n] = chains[best, axis, n]
