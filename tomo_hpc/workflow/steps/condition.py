"""The ``condition`` step."""

from collections.abc import Iterator

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.gathers import read_elevations
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.conditioning import UsualLevel, bad_traces, condition, elevation_statics
from tomo_hpc.report.gathers import before_and_after
from tomo_hpc.workflow.run.context import Context

_TRACES_PER_BATCH = 512
_WATER_DEPTHS = (TraceField.SourceWaterDepth, TraceField.GroupWaterDepth)


def run(context: Context, options: ConditionOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    survey, file = gathers.survey, context.products.trace_file("gathers")
    options = _resolve(options, file)
    context.used(options)
    numbers, examples = gathers.examples(600)
    usual = UsualLevel.of(examples, survey.offsets(numbers))
    killed = np.zeros(2, int)

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        own = np.sort(survey.order)[parallel.even_share(len(survey.order))]
        for batch in log.progress(batches(own, _TRACES_PER_BATCH), "conditioning"):
            traces = gathers.read(batch)
            offsets = survey.offsets(batch)
            statics = np.zeros(len(batch))
            dead, wild = bad_traces(traces, offsets, usual, options.wild)
            killed[:] += dead.sum(), wild.sum()
            traces[dead | wild] = 0
            if options.statics and options.datum is not None:
                heights = read_elevations(file, batch)
                statics = elevation_statics(heights, options.datum, options.replacement_velocity)
            yield batch, condition(traces, file.time, offsets, statics, options)

    path = context.file("gathers")
    write_copy(path, file, blocks(), shifted=bool(options.statics))
    dead, wild = parallel.total(killed).tolist()
    log.say(f"killed {dead} dead and {wild} wild traces of {len(survey.order)}")
    context.section.results.update(dead=dead, wild=wild)
    context.figure(
        "gathers",
        "A shot before and after conditioning.",
        lambda: before_and_after(gathers, Gathers(survey, TraceFile(path).read), same_scale=False),
    )


def _resolve(options: ConditionOptions, file: TraceFile) -> ConditionOptions:
    nyquist = 0.5 / file.time.step
    band = options.band or (8.0, min(70.0, 0.7 * nyquist))
    if band[0] >= nyquist:
        raise InputError(
            f"`band` starts above the data's Nyquist frequency, {nyquist:g} Hz. Lower it."
        )
    log.say(
        f"band {band[0]:g} to {band[1]:g} Hz" + (f", AGC {options.agc:g} s" if options.agc else "")
    )
    some = np.arange(0, file.count, 1 + file.count // 2000)
    heights, statics, datum = read_elevations(file, some), options.statics, options.datum
    if statics is None:
        applied = file.is_shifted or file.word(TraceField.TotalStaticApplied, some).any()
        statics = bool((np.ptp(heights[:, 1]) > 0 or datum is not None) and not applied)
        at_sea = any(file.word(field, some).any() for field in _WATER_DEPTHS)
        if statics and at_sea:
            statics = False
            log.warn("these are marine data, so no statics are applied: stations count as at z = 0")
        if applied:
            log.say("statics: none, since the headers say that some were applied already")
    if statics:
        datum = round(float(np.median(heights[:, 1]))) if datum is None else datum
        shifts = 1e3 * elevation_statics(heights, datum, options.replacement_velocity)
        log.say(
            f"statics: {shifts.min():.0f} to {shifts.max():.0f} ms, to a datum at {datum:g} m with "
            f"{options.replacement_velocity:g} m/s"
        )
    return options.model_copy(update={"band": band, "statics": statics, "datum": datum})
