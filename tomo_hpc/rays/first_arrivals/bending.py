"""Bending a chain of points until its time is least, by Newton's method (Fermat's principle)."""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.first_arrivals.chain import (
    GRADIENT,
    POINT,
    RISE,
    SLOWNESS,
    STATE,
    TENSION,
    Ground,
    linear,
    link_of,
    record,
    time_along,
)

_LOOSENING = 0.01
_RETREAT = 0.7  # of a step that failed
_LENGTHWISE = 0.1  # of a link's tension, which keeps its ends from running into each other
_LONGEST_MOVE = 0.1  # of the distance between the ends
_PINNED = 1e6  # times the tension, for a point that presses against the ground

# The rows of the room for a step: the moves; how stiffly a point resists one along a normal (ahead and
# down); whether it lies on the top; and four for the elimination.
_AHEAD, _DOWN, _ASIDE, _STIFFNESS, _NORMAL, _ON_TOP, _INVERSE, _ROOM = 0, 1, 2, 3, 4, 6, 7, 11


@inlined
def _move_aside(chain: np.ndarray, room: np.ndarray, east: float, north: float) -> float:
    """Newton's step out of the vertical plane, as for a taut string. Returns its likely gain (s)."""
    tension, pivots, moves, gain = chain[TENSION], room[_INVERSE], room[_ASIDE], 0.0
    pivots[0] = 0
    for n in range(1, len(moves) - 1):
        before = tension[n - 1] * pivots[n - 1]
        pivots[n] = 1 / (tension[n - 1] * (1 - before) + tension[n])
        moves[n] = (
            north * chain[GRADIENT, n] - east * chain[GRADIENT + 1, n] + before * moves[n - 1]
        )
        gain += moves[n] * moves[n] * pivots[n] / 2
    for n in range(len(moves) - 2, 0, -1):
        moves[n] = (moves[n] + tension[n] * moves[n + 1]) * pivots[n]
    return gain


@inlined
def _spring(chain: np.ndarray, n: int, east: float, north: float) -> tuple[float, float, float]:
    """Link n's Hessian in the vertical plane: its entries ahead-ahead, ahead-down and down-down."""
    ahead = east * (chain[0, n + 1] - chain[0, n]) + north * (chain[1, n + 1] - chain[1, n])
    down, tension = chain[2, n + 1] - chain[2, n], chain[TENSION, n]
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
        pull = a * ahead + b * down - east * chain[GRADIENT, n] - north * chain[GRADIENT + 1, n]
        sink = b * ahead + c * down - chain[GRADIENT + 2, n]
        if stiffness > _PINNED / 2 * chain[TENSION, n] and chain[GRADIENT + 2, n] < 0:
            stiffness = room[_STIFFNESS, n] = 0
        # Sliding along the ground, points would climb out of a valley and span it with one link.
        held = stiffness if stiffness > _PINNED / 2 * chain[TENSION, n] else 0.0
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
    expected = 1 / chain[SLOWNESS, n]
    for axis in range(3):
        expected += chain[RISE + axis, n] * (trial[axis, n] - chain[axis, n])
    by_x, by_y = chain[RISE, n] + trial[RISE, n], chain[RISE + 1, n] + trial[RISE + 1, n]
    u, w = east * by_x + north * by_y, chain[RISE + 2, n] + trial[RISE + 2, n] + 1e-9
    size = 1 / np.sqrt(u * u + w * w + 1e-30)
    ahead = east * (trial[0, n] - chain[0, n]) + north * (trial[1, n] - chain[1, n])
    move = (u * ahead + w * (trial[2, n] - chain[2, n])) * size
    slowness = trial[SLOWNESS, n]
    length = chain[SLOWNESS, n] * (1 / chain[TENSION, n - 1] + 1 / chain[TENSION, n]) / 2
    found = (
        2
        * (expected * slowness - 1)
        * chain[SLOWNESS, n]
        * length
        / (move * move + 1e-9 * length * length)
    )
    room[_STIFFNESS, n] *= kept
    if found > room[_STIFFNESS, n]:
        room[_STIFFNESS, n] = min(found, _PINNED / 4 * chain[TENSION, n])
        room[_NORMAL, n], room[_NORMAL + 1, n] = u * size, w * size


@inlined
def _loosened(chain: np.ndarray, room: np.ndarray) -> bool:
    """Whether any point was stiffer than the links beside it."""
    found = False
    for n in range(1, chain.shape[1] - 1):
        if chain[TENSION, n] < room[_STIFFNESS, n] < _PINNED / 2 * chain[TENSION, n]:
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
    time, share, settled = time_along(ground, symmetry, chains[0]), 1.0, np.inf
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
        found = time_along(ground, symmetry, trial)
        is_better = found < time
        for n in range(1, count - 1):
            _stiffen(chain, trial, room, n, east, north, 0.5 if is_better else 1.0)
            if is_better and room[_ON_TOP, n]:
                _, by_x, by_y, _ = linear(ground.top, ground.scale, trial[0, n], trial[1, n], 0.0)
                room[_NORMAL, n], room[_NORMAL + 1, n] = -(east * by_x + north * by_y), 1.0
                room[_STIFFNESS, n] = _PINNED * trial[TENSION, n]
        if is_better:
            best, time, share = 1 - best, found, min(2 * share, 1.0)
        else:
            share *= _RETREAT
    return best, is_settled


@inlined
def _respace(ground: Ground, chains: np.ndarray, best: int, way: np.ndarray) -> None:
    """Lay the first chain evenly along the best. A link that has shrunk is too stiff to turn."""
    old, new, count = chains[best], chains[1 - best], chains.shape[2]
    way[0], link = 0.0, 0
    for n in range(count - 1):
        way[n + 1] = way[n] + link_of(ground, None, old, n)[0]
    for n in range(1, count - 1):
        wanted = way[-1] * n / (count - 1)
        while way[link + 1] < wanted:
            link += 1
        share = (wanted - way[link]) / (way[link + 1] - way[link])
        for axis in range(3):
            new[axis, n] = old[axis, link] + share * (old[axis, link + 1] - old[axis, link])
        _confine(ground, new, n)
    for n in range(count):
        for axis in range(3):
            old[axis, n] = new[axis, n]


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
    chains, room = np.zeros((2, STATE, count)), np.zeros((_ROOM, count))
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
                chains[0, POINT + axis, n] = routes[ray, n, axis] + first + share * (last - first)
            if 0 < n < count - 1:
                _confine(ground, chains[0], n)
        times[ray] = np.inf
        for _ in range(rounds):
            best, has_settled = _bend(ground, symmetry, chains, room)
            # In a rough model, bending on may only exploit the trapezoid rule.
            time = record(ground, symmetry, chains[best], path)
            if time >= times[ray]:
                break
            times[ray] = time
            for n in range(len(path)):
                for column in range(path.shape[1]):
                    paths[ray, n, column] = path[n, column]
            if has_settled:
                break
            _respace(ground, chains, best, room[0])
