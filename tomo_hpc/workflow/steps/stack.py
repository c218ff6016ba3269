"""The ``stack`` step."""

from tomo_hpc import log
from tomo_hpc.formats.volumes import filling_volume, read_volume
from tomo_hpc.options.processing import StackOptions
from tomo_hpc.processing.floating_datum import describe, floating_datum
from tomo_hpc.processing.stacking import stack_planes
from tomo_hpc.report.seismic import sections
from tomo_hpc.workflow.run.context import Context


def run(context: Context, options: StackOptions) -> None:
    gathers, path = context.products["gathers"], context.file("stack")
    velocity = context.products["stacking_velocity"]
    floating = floating_datum(gathers, velocity)
    if floating and not velocity.floating:
        flat = floating.levels.is_datum
        log.say(
            f"taking the velocities' times to count from the {'flat' if flat else 'floating'} datum"
        )
        log.say(describe(floating, gathers))
    with filling_volume(path, "stack", gathers.grid, floating=floating) as store:
        for index, plane in stack_planes(
            gathers, velocity, floating, options.stretch, context.journal
        ):
            store((index,), plane)
    log.say(f"stack: {gathers.grid.describe('s')}")
    context.figure("stack", "The stack.", lambda: sections({"Stack": read_volume(path, "stack")}))
