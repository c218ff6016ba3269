"""Midpoint bins from the positions (n, 2) of the sources and the receivers of some traces.

Spreads are judged by the traces that are marked ``whole``, whose shots have all theirs among them.
"""

import numpy as np

from tomo_hpc.data import lattice
from tomo_hpc.data.grid import Axis, Frame, direction
from tomo_hpc.data.neighbours import nearest

_SAMPLE = 20_000
_SHOTS = 30  # whose receivers give the station interval
_CLOSEST = 2.0  # m; positions nearer than this are one station
_REGULAR = 0.6  # how well midpoints must line up with bins, from 0 to 1


def _some(values: np.ndarray) -> np.ndarray:
    chosen = np.random.default_rng(0).integers(len(values), size=_SAMPLE)
    return values if len(values) <= _SAMPLE else values[chosen]


def _spreads(
    source: np.ndarray, receiver: np.ndarray, whole: np.ndarray | slice
) -> list[np.ndarray]:
    """The receivers of a few shots."""
    source, receiver = source[whole], receiver[whole]
    shots = lattice.distinct(_some(source))
    chosen = shots[np.unique(np.linspace(0, len(shots) - 1, _SHOTS).astype(int))]
    xs, ys = np.ascontiguousarray(source.T)
    abreast = ((np.flatnonzero(np.abs(xs - x) < 0.5), y) for x, y in chosen)
    return [receiver[rows[np.abs(ys[rows] - y) < 0.5]] for rows, y in abreast]


def _neighbour_steps(groups: list[np.ndarray], count: int = 1) -> np.ndarray:
    """Vectors from each station to its nearest ones in the same group."""
    steps = [np.zeros((0, 2))]
    for points in (lattice.distinct(group) for group in groups):
        if len(points) > 1:
            others = nearest(points, points, min(count + 1, len(points)))[:, 1:]
            steps.append((points[others] - points[:, None]).reshape(-1, 2))
    joined = np.concatenate(steps)
    return joined[np.hypot(*joined.T) > _CLOSEST]


def station_intervals(
    source: np.ndarray, receiver: np.ndarray, whole: np.ndarray | slice = slice(None)
) -> list[float]:
    """The usual distance (m) between receivers, then between sources, where there are several."""
    groups = (_spreads(source, receiver, whole), [_some(source)])
    steps = (_neighbour_steps(group) for group in groups)
    return [float(np.median(np.hypot(*step.T))) for step in steps if len(step)] or [25.0]


def _centre_line(points: np.ndarray, smoothing: float) -> np.ndarray:
    """A smooth curve through points that are spread along x, as points 1/20 of the smoothing apart."""
    x = np.arange(points[:, 0].min() - smoothing, points[:, 0].max() + smoothing, smoothing / 20)
    cell = np.searchsorted(x, points[:, 0]).clip(max=len(x) - 1)
    taps = np.exp(-0.5 * (np.arange(-80, 81) / 20) ** 2)
    weight, total = (
        np.convolve(np.bincount(cell, values, len(x)), taps)[80:-80]
        for values in (None, points[:, 1])
    )
    known = weight > 0
    return np.column_stack([x, np.interp(x, x[known], total[known] / weight[known])])


def is_line(
    source: np.ndarray, receiver: np.ndarray, whole: np.ndarray | slice = slice(None)
) -> bool:
    """Whether the shots follow one curve, and the receivers lie along it, crooked or feathered."""
    ends = _some(np.hstack([source, receiver])).reshape(-1, 2, 2)
    frame = lattice.frame_along(ends[:, 0], lattice.principal_direction(ends.reshape(-1, 2)))
    shots, stations = frame.to_local(ends[:, 0]), frame.to_local(ends[:, 1])
    spread = max(float(np.hypot(*(stations - shots).T).max()), 100.0)
    curve = _centre_line(np.concatenate([shots, stations]), spread / 20)
    astray = [np.std(p[:, 1] - np.interp(p[:, 0], *curve.T)) for p in (shots, stations)]
    groups = [_some(source)], _spreads(source, receiver, whole)
    rows = (np.mean([_in_rows(frame.to_local(points)) for points in group]) for group in groups)
    return bool(astray[0] < 0.04 * spread and astray[1] < 0.05 * spread and max(rows) < 0.5)


def _in_rows(points: np.ndarray) -> bool:
    """Whether stations, taken in order of x, jump between parallel lines as they go."""
    points = lattice.distinct(points)
    if len(points) < 4:
        return False
    along, across = np.abs(np.diff(points, axis=0)).mean(axis=0)
    return bool(across > max(1.5 * along, 15.0))


def straightened(source: np.ndarray, receiver: np.ndarray) -> tuple[Frame, np.ndarray, np.ndarray]:
    """A line's frame, and its stations laid out along x.

    Each midpoint goes to its distance along the line, and each trace keeps its true offset.
    """
    midpoint, offset = (source + receiver) / 2, receiver - source
    stations = np.concatenate([_some(source), _some(receiver)])
    frame = lattice.frame_along(stations, lattice.principal_direction(stations))
    midpoint, offset = frame.to_local(midpoint), offset @ frame.rotation.T
    length = np.hypot(*offset.T)
    curve = _centre_line(_some(midpoint), max(float(length.max()), 100.0) / 8)
    tangent = np.gradient(curve, axis=0)
    steps = np.hypot(*tangent.T)
    distance = curve[0, 0] + np.cumsum(steps) - steps[0]
    foot = nearest(curve, midpoint)[:, 0]
    along = distance[foot] + ((midpoint - curve[foot]) * (tangent / steps[:, None])[foot]).sum(
        axis=1
    )
    half, across = np.copysign(length, offset[:, 0]) / 2, np.full(len(along), midpoint[:, 1].mean())
    return frame, np.column_stack([along - half, across]), np.column_stack([along + half, across])


def survey_frame(
    source: np.ndarray, receiver: np.ndarray, whole: np.ndarray, azimuth: float | None
) -> Frame:
    """The frame of a 3D survey, whose axes follow the receiver lines or the given azimuth."""
    if azimuth is None:
        groups = _spreads(source, receiver, whole)
        closest, wider = (_neighbour_steps(groups, count) @ [1, 1j] for count in (1, 8))
        # Fourth powers do not care which way along either axis a step points.
        turn = np.angle(((closest / abs(closest)) ** 4).sum())
        for _ in range(3):
            aligned = wider[np.abs(np.angle(wider**4 * np.exp(-1j * turn))) < 0.3]
            turn = np.angle((aligned**4 / abs(aligned) ** 2).sum())
        azimuth = -np.degrees(turn) / 4
    return lattice.frame_along(_some(source + receiver) / 2, direction((azimuth + 45) % 90 + 45))


def bin_axis(midpoints: np.ndarray, intervals: list[float], size: float | None) -> Axis:
    """Bins along one axis, centred on the midpoints' clusters.

    Without a ``size``, it is the widest spacing at which midpoints cluster, or else half of the
    first station interval.
    """
    low, some = float(midpoints.min()), _some(midpoints)
    some = some - low
    if size is None:
        gaps = np.diff(np.sort(some))
        gaps = gaps[gaps > _CLOSEST]
        guesses = [interval / 2 for interval in intervals] + (
            [float(np.median(gaps))] if len(gaps) else []
        )
        regular = [
            step for step, fit in (_best_step(some, guess) for guess in guesses) if fit > _REGULAR
        ]
        size = max(regular, default=intervals[0] / 2)
    centre = np.angle(np.exp(2j * np.pi * some / size).sum()) / (2 * np.pi) * size
    start = round(low + centre + size * round(-centre / size), 3)
    return Axis(start, size, max(round((float(midpoints.max()) - start) / size), 0) + 1)


def _best_step(positions: np.ndarray, guess: float) -> tuple[float, float]:
    """The period near a guess at which positions cluster best, and how well they do."""
    some, length = positions[:: max(1, len(positions) // 1500)], max(np.ptp(positions), guess)
    width, frequency = 0.08 / guess, 1 / guess
    for count in (int(np.clip(16 * width * length, 17, 4001)), 65, 65):
        trials = frequency + np.linspace(-width, width, count | 1)
        # Each trial's phases are those of the one before it, turned a little further.
        phases, turn = np.exp(2j * np.pi * np.outer([trials[0], trials[1] - trials[0]], some))
        fits = np.empty(len(trials))
        for trial in range(len(trials)):
            fits[trial], phases = abs(phases.sum()) / len(some), phases * turn
        frequency, width = trials[np.argmax(fits)], trials[1] - trials[0]
    return round(float(1 / frequency), 4), float(fits.max()) if np.ptp(
        positions
    ) > guess / 2 else 0.0
