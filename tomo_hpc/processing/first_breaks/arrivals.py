"""What the first arrivals of a survey are like, from traces all over it."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.survey import Gathers
from tomo_hpc.processing.first_breaks.onsets import onset_scores, smoothed
from tomo_hpc.processing.spectrum import dominant_period

_EXAMPLES = 1500  # traces
_DISTANCE_CLASSES = 30
_SHORTEST_PERIOD = 6.0  # samples
_NEAR_CLASSES = 4
_APART = 1.3  # times the distance of one class, from which on another gives a slope
_TOO_EARLY = 0.2  # periods, by which near onsets must precede any causal wave to be zero-phase
_ON_A_CURVE = 0.3  # periods
_NEAR_SHARE = 0.25  # of the traces, whose first motion is plain
_MARKED = 1.0  # the score of an onset that noise seldom gives
RELIEF = 0.1  # of the time, by which the near surface may move an arrival
_ONSET_ERROR, _PEAK_ERROR = 0.03, 0.05  # periods
_MOSTLY_CLEAR = 0.3  # of the traces
_STRAIGHT = 0.7  # of the far slope, that the near one must reach


@dataclass(frozen=True)
class Arrivals:
    """What first arrivals are like: their ``period`` (s), and the ``sign`` of their first motion, or
    0 if they are zero-phase. They set in at about the ``times`` (s) at some ``distances`` (m).

    Of the nearer half of the traces, the share ``clear`` has a marked onset near those.
    """

    period: float
    sign: int
    distances: np.ndarray
    times: np.ndarray
    clear: float

    @classmethod
    def of(cls, gathers: Gathers, is_zero_phase: bool | None = None) -> "Arrivals":
        """From traces all over the survey, which also tell the wavelet unless it is given."""
        (numbers, traces), time = gathers.examples(_EXAMPLES), gathers.grid.z
        period, is_live = dominant_period(traces), np.ptp(traces, axis=1) > 0
        numbers, traces = numbers[is_live], traces[is_live]
        distance, start = distances_of(gathers, numbers), time.start - gathers.statics(numbers)

        def scores_of(sign: int) -> np.ndarray:
            scores = onset_scores(smoothed(traces, period), period, sign)
            scores[
                :, time.values < start.min() - time.start - period * time.step
            ] = -np.inf  # before the shot
            return scores

        for _ in range(2):  # ground roll has the most energy, but not the arrivals' period
            period = float(np.clip(period, _SHORTEST_PERIOD, max(time.count / 4, _SHORTEST_PERIOD)))
            scores = scores_of(0)
            period = _period_after(traces, scores.argmax(axis=1), period)
        seconds, sign = period * time.step, 0
        if is_zero_phase is None:
            curve = _curve(distance, start + time.step * scores.argmax(axis=1), seconds)
            is_zero_phase = _is_before_its_cause(*curve, seconds)
        if not is_zero_phase:
            near = distance <= np.quantile(distance, _NEAR_SHARE)
            sign = max((1, -1), key=lambda sign: scores_of(sign)[near].max(axis=1).mean())
            scores = scores_of(sign)
        found = start + time.step * scores.argmax(axis=1)
        x, t = _curve(distance, found, seconds)
        if sign:
            x, t = _tracked(distance, scores, start, time.step, seconds)
        is_near = np.abs(
            found - np.interp(distance, x, t)
        ) < _ON_A_CURVE * seconds + RELIEF * np.abs(found)
        return cls(
            seconds,
            sign,
            x,
            t,
            float(
                np.mean((is_near & (scores.max(axis=1) > _MARKED))[distance <= np.median(distance)])
            ),
        )

    @property
    def least_error(self) -> float:
        """That of any pick (s). A peak senses much more than the fastest ray, and an onset less so."""
        return float(f"{self.period * (_ONSET_ERROR if self.sign else _PEAK_ERROR):.2g}")

    @property
    def doubt(self) -> str | None:
        """Why these may be no direct or refracted waves, if there is a reason."""
        if self.clear < _MOSTLY_CLEAR:
            return f"only {self.clear:.0%} of the near traces have a clear onset"
        # The onsets of a zero-phase wavelet may come before the record starts.
        first = self.distances[0 if self.sign else np.argmax(self.times > self.period / 2)]
        shares = np.array([0, 0.08, 0.25, 0.5, 1])
        start, *near, half, far = self.at(first + (self.distances[-1] - first) * shares)
        if not min((np.array(near) - start) / shares[1:3]) >= _STRAIGHT * 2 * (far - half) > 0:
            return "their times curve as those of a reflection or of a mute do"
        return None

    def at(self, distances: np.ndarray) -> np.ndarray:
        """The usual onsets (s). Beyond the last class they go on as in the far half."""
        beyond = np.maximum(distances - self.distances[-1], 0) / max(self.distances[-1], 1e-9)
        return np.interp(distances, self.distances, self.times) + beyond * 2 * (
            self.times[-1] - np.interp(self.distances[-1] / 2, self.distances, self.times)
        )


def _period_after(traces: np.ndarray, onsets: np.ndarray, period: float) -> float:
    lags = np.arange(-round(period / 2), round(1.5 * period))
    cuts = np.take_along_axis(traces, (onsets[:, None] + lags).clip(0, traces.shape[1] - 1), axis=1)
    cuts = (cuts - cuts.mean(axis=1, keepdims=True)) * np.hanning(len(lags))
    return max(dominant_period(np.pad(cuts, ((0, 0), (0, 2 * len(lags))))), _SHORTEST_PERIOD)


def _classes(distance: np.ndarray) -> list[np.ndarray]:
    """Masks, from the shortest distance on."""
    edges = np.quantile(distance, np.linspace(0, 1, _DISTANCE_CLASSES)[1:-1] ** 1.5)
    classes = np.searchsorted(edges, distance)
    return [classes == number for number in np.unique(classes)]


def _tracked(
    distance: np.ndarray, scores: np.ndarray, start: np.ndarray, step: float, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Distances (m) and onsets (s), followed outwards so that no wave slows or skips a cycle.

    Each trace's ``scores`` begin at its own ``start`` (s), and are ``step`` (s) apart.
    """
    x, t, times = list[float](), list[float](), start[:, None] + step * np.arange(scores.shape[1])
    for own in (own for own in _classes(distance) if distance[own].any()):
        x.append(float(np.median(distance[own])))
        is_allowed = times[own] > -np.inf
        if t:
            slack = _ON_A_CURVE * period + RELIEF * t[-1]
            is_allowed = (times[own] > t[-1] - slack) & (
                times[own] < max(t[-1], 0) * x[-1] / x[-2] + slack
            )
        best = np.where(is_allowed, scores[own], -np.inf).argmax(axis=1)
        t.append(float(np.median(start[own] + step * best)))
    return np.array(x), np.array(t)


def _curve(distance: np.ndarray, onset: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The median distance (m) and onset (s) of classes of distance."""
    members = _classes(distance)
    x, t = (np.array([np.median(own[each]) for each in members]) for own in (distance, onset))
    # A class that is later than a further one has been picked on ground roll.
    is_first = t < np.minimum.accumulate(t[::-1])[::-1] + _ON_A_CURVE * period
    return x[is_first], t[is_first]


def _is_before_its_cause(x: np.ndarray, t: np.ndarray, period: float) -> bool:
    """Whether the nearest onsets, continued to the source, come before the shot."""
    near = np.flatnonzero((x > 0) & (t > _TOO_EARLY * period))[:_NEAR_CLASSES]
    # A head wave soon takes over and has a delay of its own, so the nearest two may have to tell.
    runs = [near[:count] for count in range(2, len(near) + 1)]
    return any(
        np.polyfit(x[run], t[run], 1)[1] < -_TOO_EARLY * period
        for run in runs
        if len(run) == len(near) or x[run[-1]] > _APART * x[run[0]]
    )


def distances_of(gathers: Gathers, traces: np.ndarray) -> np.ndarray:
    """From source to receiver (m), along the straight line."""
    return np.linalg.norm(gathers.survey.receivers(traces) - gathers.survey.sources(traces), axis=1)
