"""Rays through factorised layers: Runge-Kutta steps within each, and Snell's law between."""

from typing import NamedTuple

import numpy as np

from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT, LEAN_X, LEAN_Y
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.anisotropy import along_axis, snell, wave
from tomo_hpc.rays.ending import EndingArrays, time_left
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.surfaces import surface

State = tuple[float, ...]

PATH_COLUMNS = TIME, BY_DELTA, BY_EPSILON, BY_LEAN_X, BY_LEAN_Y, LAYER, BASE, JUMP = range(3, 11)
"""What a path's point holds after x, y and z. At a refraction, ``JUMP`` is the time gained (s/m)
as ``BASE`` sinks there, and ``LAYER`` is the one that the ray goes on in."""

_MOST_STEPS = 4000
_ON_SURFACE = 1e-3  # m
_THINNEST = 0.01  # m; a thinner layer has pinched out


class LayerArrays(NamedTuple):
    """``Layers`` for kernels. Knots are rows of start, step and count, for x and for y.

    A reflector within ``capture`` metres below a base is taken to be that base, so that the
    scatter of picks does not move some of them into the next layer.

    ``water`` is 1 if the first layer is the sea and its base the seabed, and otherwise 0. So each
    base has knots of its own, and its row is padded to the longest. Rays that start within
    ``seabed_capture`` metres below the seabed start in the water, whichever way they go.
    ``lean_maps`` have no coefficients unless some axis follows the structure.
    """

    map_knots: np.ndarray
    values: np.ndarray
    base_knots: np.ndarray
    bases: np.ndarray
    capture: float
    water: int
    seabed_capture: float
    lean_knots: np.ndarray
    lean_maps: np.ndarray


@inlined
def _lean(stack: LayerArrays, layer: int, x: float, y: float) -> tuple[State, State]:
    """Both parts of a layer's, each with its derivatives with x and y."""
    east, north = stack.values[layer, LEAN_X], stack.values[layer, LEAN_Y]
    if not stack.lean_maps.shape[2]:
        return (east, 0.0, 0.0), (north, 0.0, 0.0)
    a = surface(stack.lean_knots, stack.lean_maps[layer, 0], x, y)
    b = surface(stack.lean_knots, stack.lean_maps[layer, 1], x, y)
    return (east + a[0], a[1], a[2]), (north + b[0], b[1], b[2])


@inlined
def _rate(stack: LayerArrays, layer: int, state: State) -> State:
    """The derivative of position and slowness with time in one layer, then vp, and G's derivatives
    with δ, ε and the lean.
    """
    (x, y, z, px, py, pz), values = state, stack.values[layer]
    velocity, by_x, by_y = surface(stack.map_knots, values, x, y)
    velocity += values[GRADIENT] * z
    q, (a, b) = (velocity * px, velocity * py, velocity * pz), _lean(stack, layer, x, y)
    if a[0] or b[0]:
        rates = wave(q, values[DELTA], values[EPSILON], (a[0], b[0]))
    else:
        rates = wave(q, values[DELTA], values[EPSILON], None)
    _, ray_x, ray_y, ray_z, by_delta, by_epsilon, by_a, by_b = rates
    return (
        velocity * ray_x, velocity * ray_y, velocity * ray_z,
        -by_x / velocity - by_a * a[1] - by_b * b[1],
        -by_y / velocity - by_a * a[2] - by_b * b[2],
        -values[GRADIENT] / velocity,
        velocity, by_delta, by_epsilon, by_a, by_b,
    )  # fmt: skip


@inlined
def _advance(state: State, rate: State, size: float) -> State:
    return (
        state[0] + size * rate[0], state[1] + size * rate[1], state[2] + size * rate[2],
        state[3] + size * rate[3], state[4] + size * rate[4], state[5] + size * rate[5],
    )  # fmt: skip


@inlined
def _step(stack: LayerArrays, layer: int, state: State, rate: State, size: float) -> State:
    result = _advance(state, rate, size / 6)
    for reach, share in ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        rate = _rate(stack, layer, _advance(state, rate, size * reach))
        result = _advance(result, rate, size * share)
    return result


@kernel
def _below(stack: LayerArrays, base: int, state: State) -> float:
    """How far (m) a ray is below a base. The first layer has no top, and the last no base."""
    if base < 0:
        return np.inf
    if base >= len(stack.bases):
        return -np.inf
    return state[2] - surface(stack.base_knots[base], stack.bases[base], state[0], state[1])[0]


@inlined
def _layer_at(stack: LayerArrays, state: State, margin: float) -> int:
    layer = 0
    while _below(stack, layer, state) >= margin:
        layer += 1
    return layer


@inlined
def _crossing(
    stack: LayerArrays, layer: int, base: int, state: State, rate: State, size: float, beyond: float
) -> tuple[float, State]:
    """The part of a step that ends on a base, which the whole step passes by ``beyond``."""
    early, early_gap, late, late_gap, end = 0.0, _below(stack, base, state), size, beyond, state
    if early_gap * late_gap >= 0:
        return 0.0, state
    for _ in range(12):
        size = early + (late - early) * early_gap / (early_gap - late_gap)
        end = _step(stack, layer, state, rate, size)
        gap = _below(stack, base, end)
        if abs(gap) < _ON_SURFACE:
            break
        if gap * early_gap > 0:
            early, early_gap = size, gap
        else:
            late, late_gap = size, gap
    return size, end


@inlined
def _refracted(stack: LayerArrays, layer: int, base: int, sign: float, state: State) -> State:
    """The ray as it enters a layer through a base, downwards if ``sign`` is 1. NaN if it cannot."""
    x, y, z, px, py, pz = state
    _, dip_x, dip_y = surface(stack.base_knots[base], stack.bases[base], x, y)
    length = sign / np.sqrt(1 + dip_x**2 + dip_y**2)
    nx, ny, nz = -dip_x * length, -dip_y * length, length
    values, normal = stack.values[layer], px * nx + py * ny + pz * nz
    v = surface(stack.map_knots, values, x, y)[0] + values[GRADIENT] * z
    tangent = (v * (px - normal * nx), v * (py - normal * ny), v * (pz - normal * nz))
    a, b = _lean(stack, layer, x, y)
    if a[0] or b[0]:
        s, value = snell(tangent, (nx, ny, nz), values[DELTA], values[EPSILON], (a[0], b[0]))
    else:
        s, value = snell(tangent, (nx, ny, nz), values[DELTA], values[EPSILON], None)
    change = s / v - normal if abs(value - 1) < 1e-6 else np.nan
    return x, y, z, px + change * nx, py + change * ny, pz + change * nz


@inlined
def _started(stack: LayerArrays, ray: np.ndarray) -> tuple[int, State]:
    """A ray's first layer, and its start with the vertical slowness that suits that layer."""
    state = (ray[0], ray[1], ray[2], ray[3], ray[4], ray[5])
    layer = _layer_at(stack, state, stack.capture if ray[5] < 0 else 0.0)
    if stack.water and _below(stack, 0, state) < stack.seabed_capture:
        layer = 0
    values = stack.values[layer]
    v, sign = (
        surface(stack.map_knots, values, ray[0], ray[1])[0] + values[GRADIENT] * ray[2],
        np.sign(ray[5]),
    )
    a, b = _lean(stack, layer, ray[0], ray[1])
    if a[0] or b[0]:
        tangent, lean = (v * ray[3], v * ray[4], 0.0), (a[0], b[0])
        size, value = snell(tangent, (0.0, 0.0, sign), values[DELTA], values[EPSILON], lean)
        size = size if abs(value - 1) < 1e-6 else np.nan
    else:
        size = np.sqrt(
            along_axis(v * v * (ray[3] ** 2 + ray[4] ** 2), values[DELTA], values[EPSILON])
        )
    return layer, (ray[0], ray[1], ray[2], ray[3], ray[4], sign * size / v)


@kernel
def trace_layers(
    stack: LayerArrays,
    ending: EndingArrays,
    step: float,
    rays: np.ndarray,
    statuses: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Replace each row of ``rays`` (position, slowness, time) by the ray's end."""
    for index in range(len(rays)):
        statuses[index], lengths[index] = _follow(
            stack, ending, step, index, rays[index], paths[index]
        )


@kernel
def _follow(
    stack: LayerArrays,
    ending: EndingArrays,
    step: float,
    number: int,
    ray: np.ndarray,
    path: np.ndarray,
) -> tuple[int, int]:
    """Trace one ray in place. Returns its status, and the number of points recorded."""
    layer, state = _started(stack, ray)
    status, count, elapsed = RayStatus.TURNED.value, 0, 0.0
    base, jump = 0, 0.0
    for _ in range(_MOST_STEPS):
        if np.isnan(state[3] + state[4] + state[5]):
            status = RayStatus.CRITICAL.value
            break
        rate = _rate(stack, layer, state)
        count = _record(path, count, state, elapsed, rate, layer, base, jump)
        so_far, remaining, ended = time_left(
            ending, number, ray, state[:3], rate[:3], elapsed, step
        )
        if ended:
            status, state, elapsed = so_far, _advance(state, rate, remaining), elapsed + remaining
            break
        size, jump = max(-step, min(step, remaining)), 0.0
        end = _step(stack, layer, state, rate, size)
        base, sign, beyond = _base_met(stack, layer, state, end)
        if sign == 0 or size < 0:
            state, elapsed = end, elapsed + size
            continue
        part, crossing = _crossing(stack, layer, base, state, rate, size, beyond)
        if sign > 0 and (ray[6] - elapsed - part) * abs(rate[2]) < stack.capture:
            state, elapsed = end, elapsed + size
            continue
        state, elapsed = crossing, elapsed + part
        before = _rate(stack, layer, state)
        count = _record(path, count, state, elapsed, before, layer, base, 0.0)
        beyond = _layer_at(stack, state, -sign * _THINNEST)
        layer = max(beyond, base + 1) if sign > 0 else min(beyond, base)
        state = _refracted(stack, layer, base, sign, state)
        jump = crossing[5] - state[5]
    for column in range(6):
        ray[column] = state[column]
    ray[6] = elapsed
    return status, count


@inlined
def _base_met(stack: LayerArrays, layer: int, start: State, end: State) -> tuple[int, float, float]:
    """The base that a step passes, 1 for downwards, −1 for upwards or 0, and its depth below it."""
    upper = layer - 1
    top, bottom = _below(stack, upper, end), _below(stack, layer, end)
    # Where a base runs on above the seabed, the layer under it crops out.
    if stack.water and upper > 0 and _below(stack, 0, end) < top:
        upper, top = 0, _below(stack, 0, end)
    if top < 0 and top < _below(stack, upper, start):
        return upper, -1.0, top
    # A ray that leaves a reflector may start a little below its layer's base.
    if bottom > 0 and (end[5] > 0 or _below(stack, layer, start) < -1):
        return layer, 1.0, bottom
    return 0, 0.0, 0.0


@inlined
def _record(
    path: np.ndarray,
    count: int,
    state: State,
    time: float,
    rate: State,
    layer: int,
    base: int,
    jump: float,
) -> int:
    if count == len(path):
        return count
    point = state[:3] + (time,) + rate[7:] + (float(layer), float(base), jump)  # noqa: RUF005
    for column in range(len(point)):
        path[count, column] = point[column]
    return count + 1
