"""Initial-value rays, by fourth-order Runge-Kutta in traveltime, a packet at a time.

With H = (v² p² − 1) / 2, a ray obeys dx/dt = v² p and dp/dt = −∇v / v. In a VTI medium H is
the G of ``anisotropy``. Kernels are compiled apart for each, so isotropic rays pay nothing for that.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.vectors import LANES, Vector, load, store
from tomo_hpc.rays import spline
from tomo_hpc.rays.anisotropy import hamiltonian
from tomo_hpc.rays.ending import ROW_SLOWNESS, ROW_TIME, EndingArrays, time_left
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_TIME
from tomo_hpc.rays.status import RayStatus

State = tuple[Vector, ...]
Thomsen = np.ndarray | None

# Rows of a packet. The state is the displacement from the start, then the slowness: float32
# holds a displacement to a fraction of a millimetre however large the survey is.
_STATE, _RATE, _START, _STEP, _BY_THOMSEN, _PACKET_ROWS = 0, 6, 12, 15, 16, 18

BLOCK = 4
"""Samples along each side of the blocks that set the length of steps."""

POINT_SPACING = 0.9
"""The least time between the recorded points of a path, as a share of the step."""


@inlined
def _rate(
    coefficients: np.ndarray,
    thomsen: Thomsen,
    scale: tuple[float, ...],
    packet: np.ndarray,
    state: State,
    scratch: np.ndarray,
    lanes: int,
) -> State:
    """The ray equations: the state's derivative with traveltime (Koren's 6 and 7, in 3D)."""
    x = (load(packet, _START * LANES) + state[0]) * scale[0]
    y = (load(packet, (_START + 1) * LANES) + state[1]) * scale[1]
    z = (load(packet, (_START + 2) * LANES) + state[2]) * scale[2]
    weights = spline.prepare(coefficients.shape, x, y, z, scratch)
    velocity, along_x, along_y, along_z = spline.evaluate(coefficients, weights, scratch, lanes)
    squared, bending = velocity * velocity, -1.0 / velocity
    if thomsen is not None:
        delta, epsilon = spline.evaluate_two(thomsen, weights, scratch, lanes)
        across = squared * (state[3] * state[3] + state[4] * state[4])
        _, by_across, by_along, by_delta, by_epsilon = hamiltonian(
            across, squared * state[5] * state[5], delta[0], epsilon[0]
        )
        by_delta, by_epsilon = by_delta * 0.5, by_epsilon * 0.5
        store(packet, _BY_THOMSEN * LANES, by_delta)
        store(packet, (_BY_THOMSEN + 1) * LANES, by_epsilon)
        return (
            squared * by_across * state[3],
            squared * by_across * state[4],
            squared * by_along * state[5],
            (bending * along_x - by_delta * delta[1] - by_epsilon * epsilon[1]) * scale[0],
            (bending * along_y - by_delta * delta[2] - by_epsilon * epsilon[2]) * scale[1],
            (bending * along_z - by_delta * delta[3] - by_epsilon * epsilon[3]) * scale[2],
        )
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


@kernel
def trace_packets(
    coefficients: np.ndarray,
    thomsen: Thomsen,
    scale: tuple[float, ...],
    ending: EndingArrays,
    step: float,
    divisions: np.ndarray,
    rays: np.ndarray,
    statuses: np.ndarray,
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
            statuses[index] = RayStatus.CRITICAL.value
            slowness = rays[index, ROW_SLOWNESS:ROW_TIME]
            if not np.isnan(slowness[0] + slowness[1] + slowness[2]):
                lanes |= 1 << lane
                elapsed[lane] = 0.0
                for axis in range(3):
                    packet[_START + axis, lane] = rays[index, axis]
                    packet[_STATE + axis, lane] = 0.0
                    packet[_STATE + 3 + axis, lane] = slowness[axis]
        while lanes:
            state = _load_state(packet)
            rate = _rate(coefficients, thomsen, scale, packet, state, scratch, lanes)
            _store_state(packet, _RATE, rate)
            lanes = _steer(
                packet,
                lanes,
                first,
                elapsed,
                scale,
                ending,
                step,
                divisions,
                rays,
                statuses,
                paths,
                lengths,
            )
            size = load(packet, _STEP * LANES)
            result = _advance(state, rate, size * (1 / 6))
            for reach, share in ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                probe = _advance(state, rate, size * reach)
                rate = _rate(coefficients, thomsen, scale, packet, probe, scratch, lanes)
                result = _advance(result, rate, size * share)
            _store_state(packet, _STATE, result)


@inlined
def _block(position: float, scale: float, count: int) -> int:
    return max(min(int(position * scale / BLOCK), count - 1), 0)


@inlined
def _steer(
    packet: np.ndarray,
    lanes: int,
    first: int,
    elapsed: np.ndarray,
    scale: tuple[float, ...],
    ending: EndingArrays,
    step: float,
    divisions: np.ndarray,
    rays: np.ndarray,
    statuses: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """Record each live ray, set its next step or finish it, and return the lanes still alive."""
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        index = first + lane
        ray = rays[index]
        position = (
            ray[0] + packet[_STATE, lane],
            ray[1] + packet[_STATE + 1, lane],
            ray[2] + packet[_STATE + 2, lane],
        )
        velocity = (packet[_RATE, lane], packet[_RATE + 1, lane], packet[_RATE + 2, lane])
        status, remaining, arrived = time_left(
            ending, index, ray, position, velocity, elapsed[lane], step
        )
        if lengths[index] < paths.shape[1] and (
            arrived
            or not lengths[index]
            or elapsed[lane] - paths[index, lengths[index] - 1, PATH_TIME] > POINT_SPACING * step
        ):
            for axis in range(3):
                paths[index, lengths[index], axis] = position[axis]
            paths[index, lengths[index], PATH_TIME] = elapsed[lane]
            for column in range(PATH_BY_DELTA, paths.shape[2]):
                row = _BY_THOMSEN + column - PATH_BY_DELTA
                paths[index, lengths[index], column] = packet[row, lane]
            lengths[index] += 1
        if arrived:
            lanes &= ~(1 << lane)
            statuses[index] = status
            for row in range(ROW_TIME):
                value = packet[_STATE + row, lane] + remaining * packet[_RATE + row, lane]
                ray[row] = value + ray[row] if row < ROW_SLOWNESS else value
            ray[ROW_TIME] = elapsed[lane] + remaining
        else:
            size = step
            if divisions.size > 1:
                size /= divisions[
                    _block(position[0], scale[0], divisions.shape[0]),
                    _block(position[1], scale[1], divisions.shape[1]),
                    _block(position[2], scale[2], divisions.shape[2]),
                ]
            packet[_STEP, lane] = max(-size, min(size, remaining))
            elapsed[lane] += packet[_STEP, lane]
    return lanes
