"""Initial-value rays, by fourth-order Runge-Kutta in traveltime, a packet at a time.

With H = (v² p² − 1) / 2, a ray obeys dx/dt = v² p and dp/dt = −∇v / v.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.tables import Table
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.simd import LANES, Vector, load, store
from tomo_hpc.rays import spline
from tomo_hpc.rays.fate import Fate
from tomo_hpc.rays.medium import Medium

State = tuple[Vector, ...]

# Rows of a packet. The state is the displacement from the start, then the slowness: float32
# holds a displacement to a fraction of a millimetre however large the survey is.
_STATE, _RATE, _START, _STEP, _PACKET_ROWS = 0, 6, 12, 15, 16

_LANDING_DISTANCE = 2.0  # m of path that a straight line finishes well enough
_LONGEST_TIME = 30.0  # s; a ray that has not surfaced by then runs horizontally


@dataclass(frozen=True)
class Rays(Table):
    """One end of each ray: ``position`` (n, 3), ``slowness`` (n, 3) and ``time`` (n,) in s.

    At a start, ``time`` is how long to travel, or infinity to go up to the datum at z = 0. At an
    end, it is the time travelled.
    """

    position: np.ndarray
    slowness: np.ndarray
    time: np.ndarray


def trace(medium: Medium, starts: Rays) -> tuple[Rays, np.ndarray]:
    """The rays' ends and their fates. A start with NaN slowness is critical."""
    ends, fates, _, _ = _run(medium, starts, 0)
    return ends, fates


def trace_paths(medium: Medium, starts: Rays) -> tuple[np.ndarray, np.ndarray]:
    """Points along rays of finite ``time``, and the number of points on each.

    The points are shaped (ray, point, 4): x, y and z from the grid's first sample, and the time.
    """
    capacity = int(starts.time.max(initial=0) / medium.step) + 4
    return _run(medium, starts, capacity)[2:]


def _run(
    medium: Medium, starts: Rays, capacity: int
) -> tuple[Rays, np.ndarray, np.ndarray, np.ndarray]:
    grid, count = medium.grid, len(starts)
    rays = np.column_stack([starts.position - grid.starts, starts.slowness, starts.time])
    # Half a cell of slack keeps rays that run along an edge. A line has no edges in y.
    slack = np.array([axis.step / 2 if axis.count > 1 else np.inf for axis in grid.axes])
    box = np.array([-slack, [axis.length for axis in grid.axes] + slack])
    fates, lengths = np.empty(count, np.uint8), np.zeros(count, np.int64)
    paths = np.empty((count, capacity, 4), np.float32)
    scale = tuple(grid.samples_per_unit.astype(np.float32))
    datum, step = -float(grid.z.start), float(medium.step)
    _trace(medium.coefficients, scale, box, datum, step, rays, fates, paths, lengths)
    return Rays(rays[:, :3] + grid.starts, rays[:, 3:6], rays[:, 6]), fates, paths, lengths


@inlined
def _rate(
    coefficients: np.ndarray,
    scale: tuple[float, ...],
    packet: np.ndarray,
    state: State,
    scratch: np.ndarray,
    lanes: int,
) -> State:
    """The ray equations: the state's derivative with traveltime."""
    x = (load(packet, _START * LANES) + state[0]) * scale[0]
    y = (load(packet, (_START + 1) * LANES) + state[1]) * scale[1]
    z = (load(packet, (_START + 2) * LANES) + state[2]) * scale[2]
    velocity, along_x, along_y, along_z = spline.evaluate(coefficients, x, y, z, scratch, lanes)
    squared, bending = velocity * velocity, -1.0 / velocity
    return (
        squared * state[3],
        squared * state[4],
        squared * state[5],
        bending * along_x * scale[0],
        bending * along_y * scale[1],
        bending * along_z * scale[2],
    )


@inlined
def _advance(state: State, rate: State, step: Vector) -> State:
    return (
        state[0] + rate[0] * step,
        state[1] + rate[1] * step,
        state[2] + rate[2] * step,
        state[3] + rate[3] * step,
        state[4] + rate[4] * step,
        state[5] + rate[5] * step,
    )


@inlined
def _load_state(packet: np.ndarray) -> State:
    return (
        load(packet, _STATE * LANES),
        load(packet, (_STATE + 1) * LANES),
        load(packet, (_STATE + 2) * LANES),
        load(packet, (_STATE + 3) * LANES),
        load(packet, (_STATE + 4) * LANES),
        load(packet, (_STATE + 5) * LANES),
    )


@inlined
def _store_state(packet: np.ndarray, row: int, state: State) -> None:
    for component in range(6):
        store(packet, (row + component) * LANES, state[component])


@inlined
def _next_step(
    packet: np.ndarray, lane: int, ray: np.ndarray, elapsed: float, box: np.ndarray, datum: float
) -> tuple[int, float, bool]:
    """A ray's fate so far, the time that it still needs, and whether it has as good as arrived."""
    x = ray[0] + packet[_STATE, lane]
    y = ray[1] + packet[_STATE + 1, lane]
    z = ray[2] + packet[_STATE + 2, lane]
    descent = packet[_RATE + 2, lane]
    if not (box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and z <= box[1, 2]):
        return Fate.LEFT_MODEL.value, 0.0, True
    if not descent * ray[5] > 0 or elapsed > _LONGEST_TIME:
        return Fate.TURNED.value, 0.0, True
    if ray[6] < np.inf:
        remaining = ray[6] - elapsed
        return Fate.KEPT.value, remaining, remaining < 1e-5
    if descent > 0:
        return Fate.TURNED.value, 0.0, True
    remaining = (datum - z) / descent
    speed_squared = descent**2 + packet[_RATE, lane] ** 2 + packet[_RATE + 1, lane] ** 2
    return Fate.KEPT.value, remaining, remaining**2 * speed_squared < _LANDING_DISTANCE**2


@kernel
def _trace(
    coefficients: np.ndarray,
    scale: tuple[float, ...],
    box: np.ndarray,
    datum: float,
    step: float,
    rays: np.ndarray,
    fates: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Replace each row of ``rays`` (position, slowness, time) by the ray's end."""
    packet = np.zeros((_PACKET_ROWS, LANES), np.float32)
    scratch = np.zeros(spline.SCRATCH_ROWS * LANES, np.float32)
    elapsed = np.zeros(LANES)
    for first in range(0, len(rays), LANES):
        lanes = 0
        for lane in range(min(LANES, len(rays) - first)):
            index = first + lane
            fates[index] = Fate.CRITICAL.value
            if not np.isnan(rays[index, 3] + rays[index, 4] + rays[index, 5]):
                lanes |= 1 << lane
                elapsed[lane] = 0.0
                for axis in range(3):
                    packet[_START + axis, lane] = rays[index, axis]
                    packet[_STATE + axis, lane] = 0.0
                    packet[_STATE + 3 + axis, lane] = rays[index, 3 + axis]
        while lanes:
            state = _load_state(packet)
            rate = _rate(coefficients, scale, packet, state, scratch, lanes)
            _store_state(packet, _RATE, rate)
            lanes = _steer(
                packet, lanes, first, elapsed, box, datum, step, rays, fates, paths, lengths
            )
            size = load(packet, _STEP * LANES)
            result = _advance(state, rate, size * (1 / 6))
            for reach, share in ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                probe = _advance(state, rate, size * reach)
                rate = _rate(coefficients, scale, packet, probe, scratch, lanes)
                result = _advance(result, rate, size * share)
            _store_state(packet, _STATE, result)


@inlined
def _steer(
    packet: np.ndarray,
    lanes: int,
    first: int,
    elapsed: np.ndarray,
    box: np.ndarray,
    datum: float,
    step: float,
    rays: np.ndarray,
    fates: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """Record each live ray, set its next step or finish it, and return the lanes still alive."""
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        index = first + lane
        ray = rays[index]
        if lengths[index] < paths.shape[1]:
            for axis in range(3):
                paths[index, lengths[index], axis] = ray[axis] + packet[_STATE + axis, lane]
            paths[index, lengths[index], 3] = elapsed[lane]
            lengths[index] += 1
        fate, remaining, arrived = _next_step(packet, lane, ray, elapsed[lane], box, datum)
        if arrived:
            lanes &= ~(1 << lane)
            fates[index] = fate
            for row in range(6):
                value = packet[_STATE + row, lane] + remaining * packet[_RATE + row, lane]
                ray[row] = value + ray[row] if row < 3 else value
            ray[6] = elapsed[lane] + remaining
        else:
            packet[_STEP, lane] = max(-step, min(step, remaining))
            elapsed[lane] += packet[_STEP, lane]
    return lanes
