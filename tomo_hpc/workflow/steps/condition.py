"""The ``condition`` step."""

from tomo_hpc import log, parallel
from tomo_hpc.data.survey import Gathers
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.statics import Stamp, has_statics
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.conditioning import Conditioning, resolved
from tomo_hpc.report.gathers import before_and_after
from tomo_hpc.workflow.run.context import Context


def run(context: Context, options: ConditionOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    survey, file = gathers.survey, context.products.trace_file("gathers")
    options = resolved(options, gathers, has_statics(file, context.products.inputs["gathers"]))
    context.used(options)
    work, path = Conditioning(gathers, options), context.file("gathers")
    write_copy(path, file, work.blocks(), Stamp.of(work.statics, survey) if work.statics else None)
    dead, wild = parallel.total(work.killed).tolist()
    log.say(f"killed {dead} dead and {wild} wild traces of {len(survey.order)}")
    context.section.results.update(dead=dead, wild=wild)
    context.figure(
        "gathers",
        "A shot before and after conditioning.",
        lambda: before_and_after(gathers, Gathers(survey, TraceFile(path).read), same_scale=False),
    )
