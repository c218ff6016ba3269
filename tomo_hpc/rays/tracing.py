"""Initial-value rays, by Simpson's rule in traveltime, a packet at a time.

With H = (v² p² − 1) / 2, a ray obeys dx/dt = v² p and dp/dt = −∇v / v. Otherwise H is the
G of ``anisotropy``. The kernel is compiled apart for each symmetry, so none pays for a lower one.

A step needs the rates at its start, middle and end, as fourth-order Runge-Kutta does. The last step
gives the first of them, and the trend that places the middle, so the model is read only twice.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.vectors import LANES, Vector, load, minimum, positive_lanes, store
from tomo_hpc.rays import spline
from tomo_hpc.rays.anisotropy import wave
from tomo_hpc.rays.ending import ROW_SLOWNESS, ROW_TIME, EndingArrays, clear_of_ending, time_left
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_BY_EPSILON, PATH_TIME
from tomo_hpc.rays.status import RayStatus

State = tuple[Vector, ...]
FieldPair = np.ndarray | None

# Rows of a packet. The state is the displacement from the start, then the slowness: float32
# holds a displacement to a fraction of a millimetre however large the survey is.
_STATE, _RATE, _START, _STEP, _BY_THOMSEN, _ELAPSED = 0, 6, 12, 15, 16, 18
_LATEST, _TOP, _HEADING, _PACKET_ROWS = 19, 20, 21, 22  # from `clear_of_ending`

# The last probe is skewed by this share of the rates' second difference. Its error then cancels that
# of the middle one, which makes even steps accurate to fourth order.
_SKEW = 7 / 12
_FIRST_PROBE = 1 / 32  # of a step

BLOCK = 4
"""Samples along each side of the blocks that set the length of steps."""

POINT_SPACING = 0.9
"""The least time between the recorded points of a path, as a share of the step."""


@inlined
def _rate(
    coefficients: np.ndarray,
    thomsen: FieldPair,
    lean: FieldPair,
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
        q = velocity * state[3], velocity * state[4], velocity * state[5]
        force_x, force_y, force_z = bending * along_x, bending * along_y, bending * along_z
        if lean is not None:
            east, north = spline.evaluate_two(lean, weights, scratch, lanes)
            rates = wave(q, delta[0], epsilon[0], (east[0], north[0]))
            force_x = force_x - rates[6] * east[1] - rates[7] * north[1]
            force_y = force_y - rates[6] * east[2] - rates[7] * north[2]
            force_z = force_z - rates[6] * east[3] - rates[7] * north[3]
        else:
            rates = wave(q, delta[0], epsilon[0], None)
        _, ray_x, ray_y, ray_z, by_delta, by_epsilon, _, _ = rates
        store(packet, _BY_THOMSEN * LANES, by_delta)
        store(packet, (_BY_THOMSEN + 1) * LANES, by_epsilon)
        return (
            velocity * ray_x,
            velocity * ray_y,
            velocity * ray_z,
            (force_x - by_delta * delta[1] - by_epsilon * epsilon[1]) * scale[0],
            (force_y - by_delta * delta[2] - by_epsilon * epsilon[2]) * scale[1],
            (force_z - by_delta * delta[3] - by_epsilon * epsilon[3]) * scale[2],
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


def workspace() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Arrays for ``trace_packets``, which compiles sooner if it need not make them."""
    return np.zeros((_PACKET_ROWS, LANES), np.float32), spline.new_scratch(), np.zeros(LANES)


@kernel
def trace_packets(
    coefficients: np.ndarray,
    thomsen: FieldPair,
    lean: FieldPair,
    scale: tuple[float, ...],
    ending: EndingArrays,
    step: float,
    divisions: np.ndarray,
    rays: np.ndarray,
    statuses: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
    packet: np.ndarray,
    scratch: np.ndarray,
    elapsed: np.ndarray,
) -> None:
    """Replace each row of ``rays`` (position, slowness, time) by the ray's end.

    The last three are a ``workspace``.
    """
    for first in range(0, len(rays), LANES):
        lanes = np.int64(0)  # a literal would compile all that takes it twice
        for lane in range(min(LANES, len(rays) - first)):
            index = first + lane
            statuses[index] = RayStatus.CRITICAL.value
            slowness = rays[index, ROW_SLOWNESS:ROW_TIME]
            if not np.isnan(slowness[0] + slowness[1] + slowness[2]):
                lanes |= 1 << lane
                elapsed[lane] = 0.0
                packet[_LATEST, lane], packet[_TOP, lane], packet[_HEADING, lane] = clear_of_ending(
                    ending, index, rays[index], step
                )
                for axis in range(3):
                    packet[_START + axis, lane] = rays[index, axis]
                    packet[_STATE + axis, lane] = 0.0
                    packet[_STATE + 3 + axis, lane] = slowness[axis]
        # A short way on, the rates give the first trend, as if a step had come back from there.
        state = probe = middle = _load_state(packet)
        size = state[0] * 0.0 - 2 * _FIRST_PROBE * step
        for _ in range(2):
            rate, middle = (
                middle,
                _rate(coefficients, thomsen, lean, scale, packet, probe, scratch, lanes),
            )
            probe = _advance(state, middle, size * -0.5)
        doubtful = lanes
        while True:
            for row in range(6):
                store(packet, (_STATE + row) * LANES, state[row])
                store(packet, (_RATE + row) * LANES, rate[row])
            _whole_steps(packet, lanes, scale, step, divisions)
            ended = _steer(packet, doubtful, first, elapsed, ending, step, rays, statuses)
            if paths.shape[1]:
                _record(packet, lanes, ended, first, elapsed, step, paths, lengths)
            lanes &= ~ended
            if not lanes:
                break
            for lane in range(LANES):
                elapsed[lane] += packet[_STEP, lane]
                packet[_ELAPSED, lane] = elapsed[lane]
            last, size = size, load(packet, _STEP * LANES)
            # Both probes follow the trend, (rate − middle) over half of the last step.
            ratio = size / last
            bend, skew = size * ratio * 0.25, size * _SKEW
            probe = _advance(_advance(state, rate, size * 0.5 + bend), middle, 0.0 - bend)
            end = _advance(_advance(state, rate, skew * (-1.0 - ratio)), middle, skew * ratio)
            result = _advance(state, rate, size * (1 / 6))
            for share in (2 / 3, 1 / 6):
                middle = rate
                rate = _rate(coefficients, thomsen, lean, scale, packet, probe, scratch, lanes)
                result = _advance(result, rate, size * share)
                probe = _advance(end, rate, size + skew)
            state = result
            doubtful = lanes & ~_clear_lanes(packet, state, rate, ending, step)


@inlined
def _whole_steps(
    packet: np.ndarray, lanes: int, scale: tuple[float, ...], step: float, divisions: np.ndarray
) -> None:
    """Set the steps of rays that are not about to end."""
    for lane in range(LANES):
        packet[_STEP, lane] = step
    if divisions.size > 1:
        for lane in range(LANES):
            if lanes >> lane & 1:
                block = 0
                for axis in range(3):
                    position = packet[_START + axis, lane] + packet[_STATE + axis, lane]
                    count = divisions.shape[axis]
                    block = block * count + max(
                        min(int(position * scale[axis] / BLOCK), count - 1), 0
                    )
                packet[_STEP, lane] /= divisions.flat[block]


@inlined
def _clear_lanes(
    packet: np.ndarray, state: State, rate: State, ending: EndingArrays, step: float
) -> int:
    """Those whose rays are within the bounds of ``clear_of_ending``."""
    box = ending.box
    x, y = load(packet, _START * LANES) + state[0], load(packet, (_START + 1) * LANES) + state[1]
    z = load(packet, (_START + 2) * LANES) + state[2]
    reach = np.sqrt(rate[0] * rate[0] + rate[1] * rate[1] + rate[2] * rate[2]) * (2 * step)
    room = minimum(minimum(x - box[0, 0], box[1, 0] - x), minimum(y - box[0, 1], box[1, 1] - y))
    room = minimum(room, minimum(box[1, 2] - z, z - load(packet, _TOP * LANES) - reach))
    time = load(packet, _LATEST * LANES) - load(packet, _ELAPSED * LANES)
    turned = positive_lanes(load(packet, _HEADING * LANES) * rate[2] * -1.0)
    return positive_lanes(minimum(time, room)) & ~turned


@inlined
def _steer(
    packet: np.ndarray,
    lanes: int,
    first: int,
    elapsed: np.ndarray,
    ending: EndingArrays,
    step: float,
    rays: np.ndarray,
    statuses: np.ndarray,
) -> int:
    """Shorten the next step of each of these rays as needed, or finish it. Returns the finished."""
    ended = 0
    for lane in range(LANES if lanes else 0):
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
        if arrived:
            ended |= 1 << lane
            statuses[index] = status
            for row in range(ROW_TIME):
                value = packet[_STATE + row, lane] + remaining * packet[_RATE + row, lane]
                ray[row] = value + ray[row] if row < ROW_SLOWNESS else value
            ray[ROW_TIME] = elapsed[lane] + remaining
        else:
            size = packet[_STEP, lane]
            packet[_STEP, lane] = max(-size, min(size, remaining))
    return ended


@inlined
def _record(
    packet: np.ndarray,
    lanes: int,
    ended: int,
    first: int,
    elapsed: np.ndarray,
    step: float,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Add a point to each path that has just begun or ``ended``, or has gone far enough."""
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        # Unsigned indices spare the test for negative ones.
        index = np.uint64(first + lane)
        length = lengths[index]
        if length < paths.shape[1] and (
            ended >> lane & 1
            or not length
            or elapsed[lane] - paths[index, np.uint64(length - 1), PATH_TIME] > POINT_SPACING * step
        ):
            point = np.uint64(length)
            for axis in range(3):
                paths[index, point, axis] = (
                    packet[_START + axis, lane] + packet[_STATE + axis, lane]
                )
            paths[index, point, PATH_TIME] = elapsed[lane]
            if paths.shape[2] > PATH_BY_DELTA:
                paths[index, point, PATH_BY_DELTA] = packet[_BY_THOMSEN, lane]
                paths[index, point, PATH_BY_EPSILON] = packet[_BY_THOMSEN + 1, lane]
            lengths[index] = length + 1
