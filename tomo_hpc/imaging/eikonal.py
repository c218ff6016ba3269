"""First-arrival times of downgoing waves from a point source, by marching in depth.

The one-way eikonal equation ∂T/∂z = √(s² − Tx² − Ty²) is solved for τ = T − s₀ r, with second-order
upwind differences and Heun's steps. s₀(z) is the mean slowness that the gradient at the source gives,
so τ is smooth there. Every point gets a time, so shadow zones leave no holes. Waves are held to
within 78 degrees of the vertical, which excludes head waves and turning waves.

In anisotropic rock the root is the qP wave's vertical slowness, and r is the distance that the
moveout formula of the rock at the source gives, so that τ stays nearly as smooth there. Under a
tilted axis, a ray does not go the way that its slowness points, so the ray says which side is upwind.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.anisotropy import along_axis, axis_of, hamiltonian

_FLATTEST_COSINE = np.float32(0.2)
_FLATTEST_SINE = np.float32(np.sqrt(1 - 0.2**2))
_FLATTEST_VTI_SINE = 0.95  # its ray is flatter than its slowness
_HALO = 2
_SLOWNESS, _DELTA, _EPSILON, _LEAN_X, _LEAN_Y, _GRADIENT = range(6)  # of the rock at the source
_FLATTEST_TILTED_SINE, _ELLIPSES = 0.97, 2
_GRADIENT_SPAN = 1.5  # lateral steps below the source, twice over, in which its rock is measured
_THIN_LAYER = 0.5  # of that span; a thicker one is marched more exactly with its own slowness
_FADING = 1000.0  # m, over which that gradient is given up


def substeps(lateral_step: float, depth_step: float, is_line: bool) -> int:
    """The marching steps in one depth sample that keep the scheme stable."""
    return int(np.ceil(depth_step / lateral_step / _FLATTEST_COSINE * (1.2 if is_line else 1.5)))


@inlined
def _gentler(a: np.float32, b: np.float32) -> np.float32:
    return a if abs(a) < abs(b) else b


@inlined
def _slopes(
    a: np.float32,
    b: np.float32,
    c: np.float32,
    d: np.float32,
    e: np.float32,
    known: np.float32,
    rate: np.float32,
) -> tuple[np.float32, np.float32]:
    """Those of T behind c and ahead of it, from five values of τ and the slope of s₀ r."""
    half = np.float32(0.5)
    bend = d - c - (c - b)
    behind = known + (c - b + half * _gentler(bend, c - b - (b - a))) * rate
    ahead = known + (d - c - half * _gentler(bend, e - d - (d - c))) * rate
    return behind, ahead


@inlined
def _upwind_squared(slopes: tuple[np.float32, np.float32]) -> np.float32:
    """Godunov's choice, where a ray goes the way that its slowness does."""
    slope = max(max(slopes[0], -slopes[1]), np.float32(0))
    return slope * slope


@inlined
def _about_axis(
    lateral: float, depth: float, thomsen: np.ndarray | None, source: np.ndarray
) -> tuple[float, float, float]:
    """r for a squared distance from the ``source``'s axis and a ``depth`` down it, and its derivatives
    with each distance, over that distance.
    """
    if thomsen is not None:
        delta, epsilon = source[_DELTA], source[_EPSILON]
        shrink = 1 / (1 + 2 * delta)
        across, twice_eta = shrink * lateral, 2 * (epsilon - delta) * shrink
        share = across / (depth * depth + (1 + twice_eta) * across)
        r = np.sqrt(depth * depth + across - twice_eta * across * share)
        by_across = 1 - twice_eta * share * (2 - (1 + twice_eta) * share)
        return r, shrink * by_across / r, (1 + twice_eta * share * share) / r
    distance = np.sqrt(lateral + depth * depth)
    return distance, np.float32(1) / distance, np.float32(1) / distance


@inlined
def _reach(
    x: float,
    y: float,
    z: float,
    thomsen: np.ndarray | None,
    lean: np.ndarray | None,
    source: np.ndarray,
) -> tuple[float, float, float, float]:
    """r at a point from the source, and its gradient."""
    if lean is not None:
        a, b, c = axis_of((source[_LEAN_X], source[_LEAN_Y]))
        axial = a * x + b * y + c * z
        r, across, along = _about_axis(
            x * x + y * y + z * z - axial * axial, axial, thomsen, source
        )
        excess = (along - across) * axial
        return r, across * x + excess * a, across * y + excess * b, across * z + excess * c
    r, across, along = _about_axis(x * x + y * y, z, thomsen, source)
    return r, across * x, across * y, along * z


@inlined
def _reference(source: np.ndarray, depth: float) -> tuple[np.float32, np.float32]:
    """s₀ at a depth below the source, and its derivative with that depth."""
    fading = 1 / (1 + depth / _FADING)
    rate = source[_GRADIENT] / 2 * fading
    return np.float32(source[_SLOWNESS] + rate * depth), np.float32(rate * fading)


@inlined
def _vti_descent(horizontal: float, slowness: float, delta: float, epsilon: float) -> float:
    """The vertical slowness, continued along its tangent as the isotropic one is."""
    within = min(horizontal / slowness, _FLATTEST_VTI_SINE / np.sqrt(1 + 2 * epsilon))
    along = along_axis(within * within, delta, epsilon)
    _, by_across, by_along, _, _ = hamiltonian(within * within, along, delta, epsilon)
    vertical = np.sqrt(along)
    tangent = min(by_across * within / (by_along * vertical), _FLATTEST_SINE / _FLATTEST_COSINE)
    return slowness * vertical - (horizontal - slowness * within) * tangent


@inlined
def _tilted_descent(
    x: float, y: float, delta: float, epsilon: float, lean: tuple[float, float], is_line: bool
) -> tuple[float, float, float]:
    """The z of v p for its x and y, continued as the others are, and the ray's dx/dz and dy/dz.

    Each round solves on the ellipsoid that touches the wave's surface where the last one ended. On a
    line, y is whatever keeps the ray in its plane.
    """
    a, b, c = axis_of(lean)
    sideways = a * x + b * y
    level = hamiltonian(
        x * x + y * y - sideways * sideways + 1e-12, sideways * sideways, delta, epsilon
    )[0]
    within = min(1.0, _FLATTEST_TILTED_SINE / np.sqrt(level))
    beyond_x, beyond_y, x, y = (1 - within) * x, (1 - within) * y, within * x, within * y
    z, across, excess, axial = np.sqrt(1 - level * within * within), 1.0, 0.0, 0.0
    aside = 0.0
    for _ in range(_ELLIPSES):
        axial = a * x + b * (y + aside) + c * z
        size = x * x + (y + aside) ** 2 + z * z
        _, across, along, _, _ = hamiltonian(size - axial * axial, axial * axial, delta, epsilon)
        excess = (along - across) / (1 + is_line * (along / across - 1) * b * b)
        sideways = a * x + b * y
        square, half = across + excess * c * c, excess * c * sideways
        rest = across * (x * x + y * y) + excess * sideways * sideways - 1
        z = (np.sqrt(max(half * half - square * rest, 0.0)) - half) / square
        axial = sideways + c * z
        aside = -excess * axial * b / across * is_line
    down = max(across * z + excess * axial * c, _FLATTEST_COSINE)
    by_x, by_y = (across * x + excess * axial * a) / down, (across * y + excess * axial * b) / down
    return z - beyond_x * by_x - beyond_y * by_y, by_x, by_y


@inlined
def _pair_at(fields: np.ndarray, upper: int, share: float, j: int, i: int) -> tuple[float, float]:
    """Of ``fields[2, z, y, x]``, between two levels."""
    first, second = fields[0, upper, j, i], fields[1, upper, j, i]
    return (
        first + share * (fields[0, upper + 1, j, i] - first),
        second + share * (fields[1, upper + 1, j, i] - second),
    )


@inlined
def _descend(
    tau: np.ndarray,
    slowness: np.ndarray,
    thomsen: np.ndarray | None,
    lean: np.ndarray | None,
    level: float,
    xs: np.ndarray,
    ys: np.ndarray,
    depth: np.float32,
    source: np.ndarray,
    rates: np.ndarray,
) -> None:
    """∂τ/∂z on one plane, which lies at a fractional ``level`` of ``slowness[z, y, x]``."""
    count_y, count_x = rates.shape
    own, own_rate = _reference(source, depth)
    for j in range(_HALO, _HALO + count_y):
        for k in (1, 0):
            tau[j, k] = 2 * tau[j, k + 1] - tau[j, k + 2]
            tau[j, -1 - k] = 2 * tau[j, -2 - k] - tau[j, -3 - k]
    inward = 1 if count_y > 1 else 0
    for k in (1, 0):
        for i in range(count_x + 2 * _HALO):
            tau[k, i] = tau[k + 1, i] + inward * (tau[k + 1, i] - tau[k + 2, i])
            tau[-1 - k, i] = tau[-2 - k, i] + inward * (tau[-2 - k, i] - tau[-3 - k, i])
    upper = min(int(level), len(slowness) - 2)
    share, rate = np.float32(level - upper), np.float32(1) / (xs[1] - xs[0])
    for j in range(count_y):
        row = tau[j + 2]
        y = ys[j]
        above = slowness[upper, j]
        below = slowness[upper + 1, j]
        result = rates[j]
        a, b, d, e = tau[j, 2:], tau[j + 1, 2:], tau[j + 3, 2:], tau[j + 4, 2:]
        for i in range(count_x):
            r, by_x, by_y, by_z = _reach(xs[i], y, depth, thomsen, lean, source)
            downward = np.float32(own * by_z + own_rate * r)
            along_x = _slopes(
                row[i], row[i + 1], row[i + 2], row[i + 3], row[i + 4], np.float32(own * by_x), rate
            )
            along_y = _slopes(
                a[i], b[i], row[i + 2], d[i], e[i], np.float32(own * by_y * inward), rate
            )
            lateral = _upwind_squared(along_x) + _upwind_squared(along_y)
            local = above[i] + share * (below[i] - above[i])
            if thomsen is not None:
                delta, epsilon = _pair_at(thomsen, upper, share, j, i)
                if lean is not None:
                    rock = delta, epsilon, _pair_at(lean, upper, share, j, i), count_y == 1
                    east, north = along_x[0] + along_x[1], along_y[0] + along_y[1]
                    _, ray_x, ray_y = _tilted_descent(
                        east / (2 * local), north / (2 * local), *rock
                    )
                    east = along_x[0] if ray_x > 0 else along_x[1]
                    north = along_y[0] if ray_y > 0 else along_y[1]
                    result[i] = (
                        local * _tilted_descent(east / local, north / local, *rock)[0] - downward
                    )
                    continue
                result[i] = _vti_descent(np.sqrt(lateral), local, delta, epsilon) - downward
                continue
            # Past the flattest angle the circle of slownesses goes on along its tangent, which
            # gives the least time among the paths that are no flatter.
            horizontal = np.sqrt(lateral)
            within = min(horizontal, local * _FLATTEST_SINE)
            beyond = (horizontal - within) * (_FLATTEST_SINE / _FLATTEST_COSINE)
            result[i] = np.sqrt(local * local - within * within) - beyond - downward


@kernel
def mean_slowness(
    slowness: np.ndarray,
    thomsen: np.ndarray | None,
    lean: np.ndarray | None,
    lateral_step: float,
    depth_step: float,
    steps: int,
    keep_every: int,
    start: float,
) -> np.ndarray:
    """T / r as [x, y, z], from the middle of ``slowness[z, y, x]`` at the fractional sample ``start``.

    ``thomsen`` stacks δ and ε in the same layout, and ``lean`` its x and y. It takes ``steps``
    steps in each depth sample, and keeps every so many samples.
    Above the source it has the slowness there.
    """
    count_z, count_y, count_x = slowness.shape
    xs = ((np.arange(count_x) - count_x // 2) * lateral_step).astype(np.float32)
    ys = ((np.arange(count_y) - count_y // 2) * lateral_step).astype(np.float32)
    source = _rock_at(slowness, thomsen, lean, start)
    span = _GRADIENT_SPAN * lateral_step / depth_step
    near, far = (
        _rock_at(slowness, thomsen, lean, start + span),
        _rock_at(slowness, thomsen, lean, start + 2 * span),
    )
    # The gentler of two, since a contrast just below the source is no gradient.
    change = _gentler(near[_SLOWNESS] - source[_SLOWNESS], far[_SLOWNESS] - near[_SLOWNESS])
    # A slow layer too thin for the table's samples, such as shallow water, is only a delay.
    under = _rock_at(slowness, thomsen, lean, start + _THIN_LAYER * span)[_SLOWNESS]
    source[_SLOWNESS] = min(source[_SLOWNESS], under - _THIN_LAYER * change)
    steepest = source[_SLOWNESS] / _FADING
    source[_GRADIENT] = max(min(change / (span * depth_step), steepest), -steepest)
    tau = np.zeros((count_y + 2 * _HALO, count_x + 2 * _HALO), np.float32)
    trial = np.zeros_like(tau)
    first = np.zeros((count_y, count_x), np.float32)
    second = np.zeros_like(first)
    result = np.full(
        (count_x, count_y, (count_z - 1) // keep_every + 1), source[_SLOWNESS], np.float32
    )
    upper = start
    for step in range(int(start * steps + 0.01) + 1, (count_z - 1) * steps + 1):
        lower = step / steps
        top = np.float32(max((upper - start) * depth_step, 1e-3))
        depth, size = (
            np.float32((lower - start) * depth_step),
            np.float32((lower - upper) * depth_step),
        )
        _descend(tau, slowness, thomsen, lean, upper, xs, ys, top, source, first)
        for j in range(count_y):
            for i in range(count_x):
                trial[j + 2, i + 2] = tau[j + 2, i + 2] + size * first[j, i]
        _descend(trial, slowness, thomsen, lean, lower, xs, ys, depth, source, second)
        for j in range(count_y):
            for i in range(count_x):
                tau[j + 2, i + 2] += size * (first[j, i] + second[j, i]) / 2
        upper = lower
        if step % (steps * keep_every) == 0:
            own = _reference(source, depth)[0]
            for j in range(count_y):
                for i in range(count_x):
                    lateral = xs[i] ** 2 + ys[j] ** 2
                    time = (
                        tau[j + 2, i + 2]
                        + own * _reach(xs[i], ys[j], depth, thomsen, lean, source)[0]
                    )
                    result[i, j, step // (steps * keep_every)] = time / np.sqrt(lateral + depth**2)
    return result


@kernel
def _rock_at(
    slowness: np.ndarray, thomsen: np.ndarray | None, lean: np.ndarray | None, level: float
) -> np.ndarray:
    """The slowness, δ, ε and lean in the middle column, at a fractional sample."""
    level = min(level, len(slowness) - 1)
    rock, upper = np.zeros(_GRADIENT + 1, np.float32), min(int(level), len(slowness) - 2)
    j, i = slowness.shape[1] // 2, slowness.shape[2] // 2
    for k, share in ((upper, 1 + upper - level), (upper + 1, level - upper)):
        rock[_SLOWNESS] += share * slowness[k, j, i]
        if thomsen is not None:
            rock[_DELTA] += share * thomsen[0, k, j, i]
            rock[_EPSILON] += share * thomsen[1, k, j, i]
        if lean is not None:
            rock[_LEAN_X] += share * lean[0, k, j, i]
            rock[_LEAN_Y] += share * lean[1, k, j, i]
    return rock
