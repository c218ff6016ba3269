"""The ``condition`` step."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.survey import Gathers
from tomo_hpc.formats.segy.copies import done_traces, write_copy
from tomo_hpc.formats.segy.statics import Stamp, has_statics
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.conditioning import Conditioning, check_band, resolved
from tomo_hpc.processing.first_breaks.corrections import mute_after, station_shifts, trigger_delays
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report.gathers import before_and_after
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast


def run(context: Context, options: ConditionOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    survey, file = gathers.survey, context.products.trace_file("gathers")
    options = resolved(options, gathers, has_statics(file, context.products.inputs["gathers"]))
    delays = shifts = None
    if (picks := context.products.get("first_breaks")) is not None:
        delays = trigger_delays(picks, survey)
        if options.mute is None:
            options = options.model_copy(update={"mute": mute_after(picks, period_of(gathers))})
            log.say("muting the first arrivals")
        if delays.any():
            log.say(f"correcting the triggers of {np.count_nonzero(delays)} shots")
    if "statics" in context.products and options.station_statics is not False:
        is_input = context.products.path("statics") == getattr(
            context.products.inputs.get("statics"), "file", None
        )
        kind = options.station_statics or ("weathering" if is_input else "residual")
        options = options.model_copy(update={"station_statics": kind})
        shifts = station_shifts(context.products["statics"], kind == "weathering", survey)
        log.say(
            f"{kind} statics: {1e3 * shifts.min():.1f} to {1e3 * shifts.max():.1f} ms a station"
        )
    context.used(options)
    work, path = Conditioning(gathers, options, delays, shifts), context.file("gathers")
    stamp = Stamp.of(work.statics, survey) if work.statics else None
    done = done_traces(path, file, context.checkpoints.key)
    write_copy(path, file, work.blocks(done.marks), stamp, done=done)
    dead, wild = parallel.total(work.killed).tolist()
    log.say(f"killed {dead} dead and {wild} wild traces of {len(survey.order)}")
    context.section.results.update(dead=dead, wild=wild)
    context.figure(
        "gathers",
        "A shot before and after conditioning.",
        lambda: before_and_after(gathers, Gathers(survey, TraceFile(path).read), same_scale=False),
    )


def check(forecast: Forecast, options: ConditionOptions) -> None:
    check_band(options, forecast.products.survey.grid.z.step)
