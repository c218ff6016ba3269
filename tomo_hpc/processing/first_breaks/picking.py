"""The first breaks of a survey, a field record at a time."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.journal import FORGETFUL, Arrays, Journal
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import spatial
from tomo_hpc.options.near_surface import PickFirstBreaksOptions
from tomo_hpc.processing.first_breaks.arrivals import RELIEF, Arrivals, distances_of
from tomo_hpc.processing.first_breaks.onsets import drawn_together, onset_scores, smoothed, timed

_DOUBT, _ASTRAY = 0.5, 0.2  # periods, from the usual onset and from a trace's neighbours
_NEIGHBOURS, _PILOT = 9, 7  # traces, with the trace itself
_EARLIEST = 2.0  # periods before a record's early onsets, in looking for its apex
_LEAST_LIKENESS = 0.5
_LOUDER = 1.2  # times, than the trace nearest to the source
_OUTLIER = 6.0  # median deviations
_OFF_THE_APEX = (
    1.4,
    0.15,
)  # receiver spacings and periods, by which the earliest trace may miss a shot

# The columns of a pick. Times and errors are in seconds, and a time of NaN marks a refused trace.
TRACE, RECORD, TIME, ERROR, MISPLACED = range(5)


def traces_to_pick(survey: Survey, options: PickFirstBreaksOptions) -> np.ndarray:
    """Their numbers in the file."""
    traces = survey.order[survey.offsets(survey.order) <= (options.max_offset or np.inf)]
    if not len(traces):
        raise InputError(
            "`max_offset` of `pick-first-breaks` is below the shortest offset. Raise it."
        )
    return traces


def pick_records(
    gathers: Gathers,
    records: np.ndarray,
    arrivals: Arrivals,
    options: PickFirstBreaksOptions,
    journal: Journal = FORGETFUL,
) -> np.ndarray:
    """Rows (n, 5) for the traces of this rank's share of the records. Collective.

    ``records`` has the field record number of each trace in the file.
    """
    survey = gathers.survey

    def by_record() -> tuple[np.ndarray, np.ndarray]:
        traces = traces_to_pick(survey, options)
        # Some files number no records, and a crooked line gives each trace a source of its own.
        is_numbered = 1 < len(np.unique(records[traces])) < len(traces) / 3
        keys = (records if is_numbered and _each_at_one_place(gathers, records) else survey.shot)[
            traces
        ]
        order = np.lexsort((traces, keys))
        return traces[order], np.flatnonzero(
            np.diff(keys[order], prepend=-1 - np.abs(keys).max(), append=-1 - np.abs(keys).max())
        )

    traces, starts = parallel.once_per_node(by_record)
    own = range(len(starts) - 1)[parallel.balanced_share(np.diff(starts))]

    def pick(number: int) -> Arrays:
        record = traces[starts[number] : starts[number + 1]]
        return {"picks": _pick_record(gathers, record, number, arrivals, options)}

    parts = [result["picks"] for result in journal.results("picking", own, pick)]
    return np.vstack([np.zeros((0, MISPLACED + 1)), *parts])


def _each_at_one_place(gathers: Gathers, records: np.ndarray) -> bool:
    """Whether record numbers tell shots apart, and are not used again on another line."""
    traces = gathers.survey.sample
    _, first, same = np.unique(records[traces], return_index=True, return_inverse=True)
    sources = gathers.survey.sources(traces)
    return bool(np.abs(sources - sources[first][same]).max() < 0.05 * gathers.survey.longest_offset)


def _pick_record(
    gathers: Gathers,
    numbers: np.ndarray,
    record: int,
    arrivals: Arrivals,
    options: PickFirstBreaksOptions,
) -> np.ndarray:
    picks, time = np.full((len(numbers), MISPLACED + 1), np.nan), gathers.grid.z
    picks[:, TRACE], picks[:, RECORD], picks[:, MISPLACED] = numbers, record, 0
    traces, period = gathers.read(numbers), arrivals.period / time.step
    if not len(live := np.flatnonzero(np.ptp(traces, axis=1) > 0)):
        return picks
    numbers, traces = numbers[live], smoothed(traces[live], period)
    receivers, distance = gathers.survey.receivers(numbers), distances_of(gathers, numbers)
    gaps, neighbours = spatial.KDTree(receivers).query(
        receivers, range(1, min(_NEIGHBOURS, len(live)) + 1)
    )
    statics, scores = gathers.statics(numbers), onset_scores(traces, period, arrivals.sign)
    expected = (arrivals.at(distance) + statics - time.start) / time.step
    onsets = drawn_together(
        scores,
        expected,
        neighbours,
        _DOUBT * period + RELIEF * np.abs(arrivals.at(distance)) / time.step,
        period,
    )
    is_after = np.arange(time.count) > np.quantile(onsets, 0.1) - _EARLIEST * period
    rough = (
        np.where(is_after, onset_scores(traces, period), -np.inf).argmax(axis=1)
        - statics / time.step
    )
    if len(live) >= _NEIGHBOURS and _is_misplaced(
        rough, distance, traces.std(axis=1), neighbours[:, :3], float(np.median(gaps[:, 1])), period
    ):
        picks[:, MISPLACED] = 1
        return picks
    found = timed(traces, onsets, neighbours[:, :_PILOT], period, arrivals.sign)
    late = found.time - expected
    scatter = late - np.median(late[neighbours], axis=1)
    is_good = (found.signal >= options.min_signal) & (found.likeness >= _LEAST_LIKENESS)
    is_good &= (distance > 0) & (
        np.abs(scatter) < max(_ASTRAY * period, _OUTLIER * np.median(np.abs(scatter)))
    )
    picks[live, TIME] = np.where(is_good, time.start + time.step * found.time - statics, np.nan)
    picks[live, ERROR] = time.step * np.sqrt(
        found.error**2 + (scatter / 2) ** 2 + (arrivals.least_error / time.step) ** 2
    )
    return picks


def _is_misplaced(
    onsets: np.ndarray,
    distance: np.ndarray,
    strength: np.ndarray,
    beside: np.ndarray,
    spacing: float,
    period: float,
) -> bool:
    """Whether the arrivals start, loudly, from another receiver than the nearest to the source.

    ``beside`` [trace, 3] has each trace and its two neighbours.
    """
    loudest = np.argsort(-strength)[:3]
    apex = loudest[onsets[loudest].argmin()]
    spacings, periods = _OFF_THE_APEX
    is_aside = distance[apex] - distance.min() > spacings * spacing
    around = np.median(onsets[beside], axis=1)
    is_early = around[distance.argmin()] - around[apex] > periods * period
    is_louder = strength[apex] > _LOUDER * strength[distance.argmin()]
    return bool(is_aside and is_early and is_louder and onsets[apex] <= np.quantile(onsets, 0.1))
