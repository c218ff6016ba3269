"""Semblance of a supergather along trial moveout curves."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.floating_datum import FloatingDatum, at_stations
from tomo_hpc.data.grid import Axis, azimuth_of, direction
from tomo_hpc.data.moveout import reflection_time
from tomo_hpc.data.survey import Gathers
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.vectors import (
    LANES,
    REACH,
    gather_nearby,
    load,
    maximum,
    minimum,
    store,
)
from tomo_hpc.processing.traces import gain_control, oversampled

_OVERSAMPLING = 4
_TRACES_PER_GROUP = 30  # whose samples stay in the cache from one trial to the next
_BALANCING = 15  # periods; without it a few strong traces would decide the semblance


@dataclass(frozen=True)
class Supergather:
    """The live traces of neighbouring CMPs by rising offset (m), with their map azimuths.

    ``period`` is in seconds. ``heights`` (m) is how far each trace's source and receiver together
    lie above the floating datum, ``replacement_velocity`` (m/s) that of the rock between, and
    ``applied`` the statics (s) that the trace has had. ``skew`` holds times (s), and at each the
    vector (s²/m, east and north) whose product with an offset adds to t².
    """

    fine: np.ndarray
    offsets: np.ndarray
    azimuths: np.ndarray
    time: Axis
    period: float
    heights: np.ndarray
    applied: np.ndarray
    replacement_velocity: float
    skew: tuple[Axis, np.ndarray] | None = None

    @classmethod
    def of(
        cls,
        traces: np.ndarray,
        offsets: np.ndarray,
        azimuths: np.ndarray,
        time: Axis,
        period: float,
    ) -> "Supergather":
        """Of live traces in order of offset, whose stations lie on the datum."""
        balanced = gain_control(traces, _BALANCING * period / time.step)
        fine = oversampled(balanced, _OVERSAMPLING, REACH)
        fine[:, [0, -REACH - 1]] = 0  # where times beyond the record land
        return cls(fine, offsets, azimuths, time, period, 0 * offsets, 0 * offsets, 1.0)

    @classmethod
    def read(
        cls,
        gathers: Gathers,
        numbers: np.ndarray,
        period: float,
        point: np.ndarray,
        floating: FloatingDatum | None,
    ) -> "Supergather":
        """Some traces, for the floating datum's levels at a local ``point`` (2,)."""
        survey = gathers.survey
        vectors = survey.offset_vectors(numbers)
        offsets = np.hypot(*vectors.T)
        order = np.argsort(offsets, kind="stable")
        traces = gathers.read(numbers[order])
        if not (live := traces.any(axis=1)).all():
            order, traces = order[live], traces[live]
        numbers, azimuths = numbers[order], azimuth_of(vectors[order]) + survey.grid.frame.angle
        gather = cls.of(traces, offsets[order], azimuths, survey.grid.z, period)
        if floating is None:
            return gather
        delays = floating.delays(point, survey.sources(numbers), survey.receivers(numbers))
        return replace(
            gather,
            heights=delays * floating.velocity,
            applied=gathers.statics(numbers),
            replacement_velocity=floating.velocity,
        )

    def skewed(self, times: Axis, skew: np.ndarray) -> "Supergather":
        return replace(self, skew=(times, skew))

    def statics(self, t0: np.ndarray, vnmo: np.ndarray) -> np.ndarray | None:
        """[trace, time]: how much later (s) than on its hyperbola from the floating datum a trace has
        the reflection of each ``t0`` (s) and ``vnmo`` (m/s). None if that is zero throughout.
        """
        if not (self.heights.any() or self.applied.any() or self.skew):
            return None
        t0, vnmo = t0.astype(np.float32), vnmo.astype(np.float32)
        offsets, heights, applied = (
            a.astype(np.float32)[:, None] for a in (self.offsets, self.heights, self.applied)
        )
        moveout, velocity = (offsets / vnmo) ** 2, float(self.replacement_velocity)
        later, changed = at_stations(t0, moveout, vnmo, heights / velocity, velocity)
        if self.skew:
            times, skew = self.skew
            vectors = np.array([np.interp(t0, times.values, part) for part in skew.T], np.float32)
            changed += offsets * (direction(self.azimuths).astype(np.float32) @ vectors)
        return reflection_time(later, changed, None) - np.sqrt(t0**2 + moveout) + applied


@dataclass(frozen=True)
class Panel:
    """``semblance`` and stack ``power`` by [trial, time], and the ``fold`` at each time."""

    semblance: np.ndarray
    power: np.ndarray
    fold: np.ndarray


def scan(gather: Supergather, times: Axis, velocities: np.ndarray, reach: np.ndarray) -> Panel:
    """Semblance for trial ``velocities[trial, time]``, on offsets up to a rising ``reach[time]``.

    The mute is the same for all trials, so that none gains by leaving traces out. So are the
    statics, which hardly depend on the velocity and are those of the middle trial.
    """
    rate = _OVERSAMPLING / gather.time.step
    first = np.searchsorted(reach, gather.offsets)
    size = times.count + -times.count % LANES
    rows = (rate * times.values, rate / velocities)
    squares = [_extended(np.square(row, dtype=np.float32), size) for row in rows]
    squares.append(np.square(gather.offsets, dtype=np.float32))
    statics = gather.statics(times.values, velocities[len(velocities) // 2])
    if statics is not None:
        statics = _extended(rate * statics, size)
    sums = _sum_hyperbolas(gather.fine, *squares, first, rate * gather.time.start, statics)
    fold = np.searchsorted(gather.offsets, reach, side="right")
    width = 0.35 * gather.period / times.step
    taper = np.exp(-0.5 * (np.arange(-int(4 * width + 0.5), int(4 * width + 0.5) + 1) / width) ** 2)
    weights = (values.astype(np.float32) for values in (fold, taper / taper.sum()))
    semblance, power = _normalised(*sums, *weights)
    return Panel(semblance, power, fold)


def _extended(values: np.ndarray, size: int) -> np.ndarray:
    """As float32, with the last time repeated to fill the last vector."""
    result, count = np.empty((*values.shape[:-1], size), np.float32), values.shape[-1]
    result[..., :count], result[..., count:] = values, values[..., -1:]
    return result


@kernel
def _normalised(
    stack: np.ndarray, energy: np.ndarray, fold: np.ndarray, taper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Semblance and power, from sums that are tapered over time and mirrored at its ends."""
    count, half = len(fold), len(taper) // 2
    semblance = np.empty((len(stack), count), np.float32)
    power = np.empty((len(stack), count), np.float32)
    rows = np.zeros((4, count + 2 * half + LANES), np.float32)
    coherent, whole, above, below = rows[0], rows[1], rows[2], rows[3]
    for trial in range(len(stack)):
        sums, squares = stack[trial], energy[trial]
        inner_coherent, inner_whole = coherent[half:], whole[half:]
        for k in range(count):
            inner_coherent[k], inner_whole[k] = sums[k] * sums[k], squares[k] * fold[k]
        for k in range(half):
            for beyond, within in (
                (half - 1 - k, half + k),
                (half + count + k, half + count - 1 - k),
            ):
                coherent[beyond], whole[beyond] = coherent[within], whole[within]
        for k in range(0, count, LANES):
            first, second = load(coherent, k) * taper[0], load(whole, k) * taper[0]
            for tap in range(1, len(taper)):
                first = first + load(coherent, k + tap) * taper[tap]
                second = second + load(whole, k + tap) * taper[tap]
            store(above, k, first)
            store(below, k, second)
        ratio, mean = semblance[trial], power[trial]
        for k in range(count):
            # The floor keeps silent stretches of clean data from looking coherent.
            floor = np.float32(1e-3) * fold[k] ** 2 + np.float32(1e-9)
            ratio[k] = above[k] / (below[k] + floor)
            mean[k] = above[k] / max(fold[k], np.float32(1)) ** 2
    return semblance, power


@kernel
def _sum_hyperbolas(
    fine: np.ndarray,
    t0_squared: np.ndarray,
    slowness_squared: np.ndarray,
    offset_squared: np.ndarray,
    first: np.ndarray,
    delay: float,
    statics: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Sums of amplitudes and of their squares. Times count in fine samples, and fill whole vectors."""
    shape, count, length = slowness_squared.shape, len(t0_squared), fine.shape[1]
    stack, energy = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    shift, ends, live = np.float32(0.5 - delay), np.empty((len(fine), LANES), np.float32), 0
    for block in range(0, count, LANES):
        while live < len(first) and first[live] < block + LANES:
            live += 1
        # A muted lane ends at the first sample, which is zero.
        for trace in range(live):
            for lane in range(LANES):
                ends[trace, lane] = (length - REACH - 1) * (block + lane >= first[trace])
        zero_offset = load(t0_squared, block)
        for group in range(0, live, _TRACES_PER_GROUP):
            for place in range(block, stack.size, count):
                slowness = load(slowness_squared, place)
                total, squares = load(stack, place), load(energy, place)
                for trace in range(group, min(group + _TRACES_PER_GROUP, live)):
                    time = np.sqrt(zero_offset + offset_squared[trace] * slowness) + shift
                    if statics is not None:
                        time = time + load(statics, trace * count + block)
                    at = maximum(minimum(time, load(ends, trace * LANES)), 0)
                    values = gather_nearby(fine, trace * length, at)
                    total, squares = total + values, squares + values * values
                store(stack, place, total)
                store(energy, place, squares)
    return stack, energy


def semblance_along(gather: Supergather, times: np.ndarray) -> np.ndarray:
    """The semblance of one event along each row of ``times[trial, trace]``, for the first traces."""
    rate = _OVERSAMPLING / gather.time.step
    lags = np.rint(np.linspace(-0.6, 0.6, 9) * gather.period * rate).astype(np.int64)
    return _sum_curves(gather.fine, (times - gather.time.start) * rate, lags)


@kernel
def _sum_curves(fine: np.ndarray, samples: np.ndarray, lags: np.ndarray) -> np.ndarray:
    result, stack = np.empty(len(samples)), np.empty(len(lags))
    for trial in range(len(samples)):
        stack[:], energy = 0.0, 1e-9
        for trace in range(samples.shape[1]):
            index, share = int(samples[trial, trace]), samples[trial, trace] % 1
            for k in range(len(lags)):
                at = max(min(index + lags[k], fine.shape[1] - 2), 0)
                value = (1 - share) * fine[trace, at] + share * fine[trace, at + 1]
                stack[k] += value
                energy += value * value
        result[trial] = (stack**2).sum() / (energy * samples.shape[1])
    return result
