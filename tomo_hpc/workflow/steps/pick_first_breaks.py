"""The ``pick-first-breaks`` step."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.survey import Gathers
from tomo_hpc.errors import InputError
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.options.near_surface import PickFirstBreaksOptions
from tomo_hpc.processing.first_breaks.arrivals import Arrivals
from tomo_hpc.processing.first_breaks.picking import (
    ERROR,
    MISPLACED,
    RECORD,
    TIME,
    TRACE,
    pick_records,
    traces_to_pick,
)
from tomo_hpc.processing.first_breaks.reciprocity import Checked, checked
from tomo_hpc.report.first_breaks import picks_over_shots, times_and_reciprocals
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs

_BYTES_PER_TRACE, _DISK_PER_TRACE = 400, 80
_NAMED = 12  # shots in a warning


def run(context: Context, options: PickFirstBreaksOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    file = context.products.trace_file("gathers")
    stated = options.wavelet == "zero-phase" if options.wavelet else file.is_correlated or None
    arrivals = parallel.on_root(lambda: Arrivals.of(gathers, stated))
    wavelet = "impulsive" if arrivals.sign else "zero-phase"
    context.used(options := options.model_copy(update={"wavelet": wavelet}))
    point = "peaks" if wavelet == "zero-phase" else "onsets"
    log.say(f"{wavelet} arrivals of {1 / arrivals.period:.0f} Hz: picking their {point}")
    if arrivals.doubt:
        log.warn(
            f"these may be no first arrivals: {arrivals.doubt}. Look at the picks in the report."
        )
    own = file.named("record", parallel.even_share(file.count))
    records = parallel.once_per_node(parallel.gather_per_node(own).copy)
    every = parallel.gather_per_node(
        pick_records(gathers, records, arrivals, options, context.journal)
    )

    def judged() -> tuple[Checked, np.ndarray, np.ndarray, np.ndarray, int]:
        rows = every[~np.isnan(every[:, TIME])]
        if not len(rows):
            raise InputError(
                f"{file.path}: no trace shows a first arrival. Give unmuted traces, or lower "
                f"`min_signal`."
            )
        picks = FirstBreaks.of_traces(gathers.survey, rows[:, TRACE].astype(int), rows[:, TIME])
        result = checked(
            replace(picks, error=rows[:, ERROR]),
            rows[:, RECORD].astype(int),
            arrivals,
            options.correct_triggers,
        )
        firsts = every[np.unique(every[:, RECORD], return_index=True)[1]]
        return (
            result,
            rows[result.rows][:, [TRACE, RECORD]].astype(int),
            firsts[:, TRACE].astype(int),
            firsts[:, MISPLACED] > 0,
            len(every),
        )

    result, labels, firsts, is_misplaced, tried = parallel.once_per_node(judged)
    picks = result.picks
    assert picks.error is not None
    write_picks(
        context.file("first_breaks"), "first_breaks", picks[parallel.even_share(len(picks))]
    )
    log.say(
        f"{len(picks)} picks on {tried} traces, with a median error of "
        f"{1e3 * np.median(picks.error):.2g} ms"
    )
    if (known := result.differences[~np.isnan(result.differences)]).size:
        context.section.results["reciprocal_rms"] = rms = float(np.sqrt(np.mean(known**2)))
        log.say(f"{len(known)} have a reciprocal, from which they differ by {1e3 * rms:.2g} ms rms")
    mistimed = {
        file.record_name(firsts[k]): float(result.delays[k]) for k in np.flatnonzero(result.delays)
    }
    misplaced = [file.record_name(trace) for trace in firsts[is_misplaced]]
    _warn(mistimed, misplaced, options.correct_triggers)
    context.section.results.update(
        picks=len(picks), refused=tried - len(picks), mistimed=mistimed, misplaced=misplaced
    )
    context.figure(
        "shots",
        "The picks on some shots.",
        lambda: picks_over_shots(gathers, result, labels, arrivals.period, file.record_name),
    )
    context.figure(
        "times",
        "Times against offset, and reciprocal differences.",
        lambda: times_and_reciprocals(result),
    )


def _warn(mistimed: dict[str, float], misplaced: list[str], are_corrected: bool) -> None:
    if mistimed:
        listed = ", ".join(
            f"{name} by {1e3 * delay:+.1f} ms" for name, delay in list(mistimed.items())[:_NAMED]
        )
        done = "their picks are corrected" if are_corrected else "their picks keep that error"
        log.warn(
            f"{len(mistimed)} shots triggered early or late, and {done}. Arrivals are late in {listed}"
        )
    if misplaced:
        log.warn(
            f"{len(misplaced)} shots are left out, since their arrivals start from another station "
            f"than their source: {', '.join(misplaced[:_NAMED])}. Correct their positions."
        )


def estimate(forecast: Forecast, options: PickFirstBreaksOptions) -> Needs:
    traces = len(forecast.products.survey.order)
    return Needs(_BYTES_PER_TRACE * traces, _DISK_PER_TRACE * traces)


def check(forecast: Forecast, options: PickFirstBreaksOptions) -> None:
    if options.max_offset:
        survey = forecast.products.survey
        parallel.on_root(lambda: len(traces_to_pick(survey, options)))
