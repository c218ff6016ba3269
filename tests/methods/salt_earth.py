"""A salt pillow with sharp edges, whose stack picks owe nothing to the package's rays.

The rock has a constant gradient and the salt one velocity, so each piece of a ray has a closed form.
The points at which a ray meets the surfaces are moved until its time is least (Fermat).
"""

from dataclasses import replace

import numpy as np

from tests.support import depth_errors, linear_model, points_of
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import Model

WIDTH, SPREAD = 12000.0, 3600.0
ROCK, SALT = (1790.0, np.array([0.01, 0, 0.45])), (4500.0, np.zeros(3))  # v at the origin, ∇v
CENTRE, RADII = np.array([6000.0, 5800]), np.array([2300.0, 2900])
# Each surface is a depth, and how far the pillow lifts it.
TOP, BASE = (3150, 1100), (3200, 0)
ABOVE = [(depth, 1100 * (depth / 3150) ** 2) for depth in range(500, 2800, 440)]
BELOW = [(3700, 0), (4200, 0)]


def grid_of(is_line):
    across = Axis.covering(0, WIDTH, 100)
    return Grid(across, Axis(CENTRE[1], 1.0, 1) if is_line else across, Axis(0.0, 25.0, 209))


def start(grid):
    return linear_model(grid, 1800, (0, 0, 0.4))


def _dome(points):
    return np.exp(-(((points - CENTRE) / RADII) ** 2).sum(axis=-1))


def _in_salt(points):
    z = points[..., 2]
    return (z >= TOP[0] - TOP[1] * _dome(points[..., :2])) & (z < BASE[0])


def truth(grid):
    points = points_of(grid)
    return Model(grid, np.where(_in_salt(points), SALT[0], ROCK[0] + points @ ROCK[1]).astype("f4"))


def reflection(reflector, source, receiver):
    """Two-way times between stations (n, 2), and their slopes (n, 2) with the midpoint."""
    crossed = [surface for surface in (TOP, BASE) if surface[0] < reflector[0]]
    depth, lift = np.array([(0, 0), *crossed, reflector, *crossed[::-1], (0, 0)], float).T
    media = [ROCK, SALT, ROCK][: len(crossed) + 1]
    velocity, gradient = map(np.array, zip(*media, *media[::-1]))
    steepness = np.linalg.norm(gradient, axis=1) + 1e-9
    share = np.append(0, np.cumsum(np.abs(np.diff(depth)))) / (2 * reflector[0])
    path = source[:, None] + share[:, None] * (receiver - source)[:, None]
    differences = np.diff(np.eye(len(depth)), axis=0)[:, 1:-1]
    for _ in range(200):
        height = lift * _dome(path)
        points = np.dstack([path, depth - height])
        a, b = points[:, :-1], points[:, 1:]
        va, vb = (velocity + (end * gradient).sum(axis=-1) for end in (a, b))
        squared = ((b - a) ** 2).sum(axis=-1)
        straight = np.sqrt(squared / (va * vb))
        rate = (straight / np.hypot(1, steepness * straight / 2))[..., None]
        along, pull = (b - a) / squared[..., None], np.zeros_like(points)
        pull[:, 1:] += rate * (along - gradient / (2 * vb[..., None]))
        pull[:, :-1] -= rate * (along + gradient / (2 * va[..., None]))
        pull = pull[..., :2] + pull[..., 2:] * 2 * height[..., None] * (path - CENTRE) / RADII**2
        # Near the vertical a piece acts as a spring of stiffness 1 / (v L), which is nearly Newton.
        springs = differences.T * (straight / squared)[:, None] @ differences
        step = np.linalg.solve(springs, pull[:, 1:-1])
        if np.abs(step).max() < 0.2:
            times = 2 / steepness * np.arcsinh(steepness * straight / 2)
            return times.sum(axis=1), pull[:, 0] + pull[:, -1]
        path[:, 1:-1] -= 0.8 * step
    raise AssertionError("a ray has not settled")


def picks_of(grid, spacing):
    """On ten reflectors, with the best hyperbola along x out to 1.3 depths or the spread."""
    across = np.arange(WIDTH / 10, 0.9 * WIDTH + 1, spacing)
    points = np.array([(x, y) for x in across for y in (grid.y.values if grid.is_line else across)])
    room, parts = 2 * np.minimum(points[:, 0], WIDTH - points[:, 0]) - 400, []
    for reflector in (*ABOVE, TOP, BASE, *BELOW):
        spread = np.minimum(min(1.3 * reflector[0], SPREAD), room)
        offsets = spread[:, None] * np.linspace(0, 1, 7)
        midpoints, half = points.repeat(7, axis=0), np.outer(offsets, [0.5, 0])
        times, slopes = reflection(reflector, midpoints - half, midpoints + half)
        times = times.reshape(offsets.shape)
        vnmo = np.sqrt((offsets**4).sum(1) / (offsets**2 * (times**2 - times[:, :1] ** 2)).sum(1))
        parts.append(
            StackPicks(*points.T, times[:, 0], *slopes[::7].T, vnmo, spread, 90 + 0 * spread)
        )
    return concatenate(parts)


def noisy(picks, seed=0):
    """Errors of 1% in vnmo, 2 ms in t0 and 0.01 ms/m in slope. A tenth are 15% slow, as multiples."""
    random, count = np.random.default_rng(seed), len(picks)
    slow = np.where(random.random(count) < 0.1, 0.85, 1)
    return replace(
        picks,
        vnmo=picks.vnmo * random.normal(1, 0.01, count) * slow,
        t0=random.normal(picks.t0, 0.002),
        dtdx=random.normal(picks.dtdx, 1e-5),
        dtdy=random.normal(picks.dtdy, 1e-5),
    )


def errors(model):
    """Over the middle half, from 200 m to the last reflector: the rms relative error of velocity,
    the same above the deepest reflector over the salt, the mean velocity (m/s) where the salt is,
    and the rms error (m) of the last reflector's depth at equal vertical time.
    """
    points, true = points_of(model.grid), truth(model.grid)
    z = points[..., 2]
    box = (np.abs(points[..., :2] - WIDTH / 2) <= WIDTH / 4).all(axis=-1) & (z >= 200)
    error, cover = model.vp / true.vp - 1, ABOVE[-1][0] - ABOVE[-1][1] * _dome(points[..., :2])

    def rms(values):
        return float(np.sqrt(np.mean(values**2)))

    return {
        "velocity": rms(error[box & (z <= BELOW[-1][0])]),
        "overburden": rms(error[box & (z <= cover)]),
        "salt": float(model.vp[box & _in_salt(points)].mean()),
        "depth": rms(depth_errors(model, true)[box & (z == BELOW[-1][0])]),
    }
