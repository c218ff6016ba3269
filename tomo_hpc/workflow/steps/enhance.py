"""The ``enhance`` step: beamforming of gathers or of a CMP stack."""

from tomo_hpc import parallel
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import Volume
from tomo_hpc.formats.segy.copies import done_traces, write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.volumes import filling_volume, read_volume
from tomo_hpc.options.processing import EnhanceOptions
from tomo_hpc.processing.beamforming.domains import prestack_domain
from tomo_hpc.processing.beamforming.planning import enhancement_of_gathers, enhancement_of_stack
from tomo_hpc.report.gathers import before_and_after
from tomo_hpc.report.seismic import sections
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast


def run(context: Context, options: EnhanceOptions) -> None:
    if options.data == "stack":
        _enhance_stack(context, options)
    else:
        _enhance_gathers(context, options)


def _enhance_gathers(context: Context, options: EnhanceOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    path = context.file("gathers")
    work = enhancement_of_gathers(gathers, context.products.get("stacking_velocity"), options)
    context.used(work.options)
    file = context.products.trace_file("gathers")
    done = done_traces(path, file, context.checkpoints.key)
    write_copy(path, file, work.blocks(done.marks), done=done)
    context.figure(
        "gathers",
        "A shot before and after beamforming, on one scale.",
        lambda: before_and_after(
            gathers, Gathers(gathers.survey, TraceFile(path).read), same_scale=True
        ),
    )


def _enhance_stack(context: Context, options: EnhanceOptions) -> None:
    stack: Volume = context.products["stack"]
    path = context.file("stack")
    work = enhancement_of_stack(stack, options)
    context.used(work.options)
    with filling_volume(path, "stack", stack.grid, floating=stack.floating) as store:
        for numbers, traces in work.blocks():
            for number, trace in zip(numbers.tolist(), traces):
                store(divmod(number, stack.grid.y.count), trace)
    context.figure(
        "stack",
        "The stack before and after beamforming.",
        lambda: sections({"Before": stack, "After": read_volume(path, "stack")}),
    )


def check(forecast: Forecast, options: EnhanceOptions) -> None:
    if options.data != "stack" and options.domain == "cross-spread":
        survey = forecast.products.survey
        parallel.on_root(lambda: prestack_domain(survey, options.domain).name)
