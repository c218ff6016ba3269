"""The ``pick-stack`` step."""

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.picks import read_stack_picks, write_picks
from tomo_hpc.options.processing import PickStackOptions
from tomo_hpc.processing.stack_picking import pick_stack, resolve
from tomo_hpc.report.seismic import picks_over_stack
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs


def run(context: Context, options: PickStackOptions) -> None:
    stack, velocity = context.products["stack"], context.products["stacking_velocity"]
    options = resolve(options, stack, velocity.spread)
    context.used(options)
    picks = pick_stack(stack, velocity, options, context.journal)
    count = parallel.total(len(picks))
    if not count:
        raise InputError(
            f"{context.products.path('stack')}: `pick-stack` found no event with a semblance of "
            f"{options.min_semblance} or more. Lower `min_semblance`, or check `times`."
        )
    path = context.file("stack_picks")
    write_picks(path, "stack_picks", picks)
    log.say(f"{count} picks")
    context.section.results["picks"] = count
    context.figure(
        "picks",
        "The stack, and the picks on it. Each dash has its pick's slope.",
        lambda: picks_over_stack(stack, read_stack_picks(path)),
    )


def estimate(forecast: Forecast, options: PickStackOptions) -> Needs:
    window = forecast.window_bytes(forecast.seismic.grid, options.aperture or 0)
    return Needs(window, cure="narrow its `aperture`")
