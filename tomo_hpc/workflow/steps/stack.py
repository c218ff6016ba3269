"""The ``stack`` step."""

from tomo_hpc import log
from tomo_hpc.formats.volumes import filling_volume, read_volume
from tomo_hpc.options.processing import StackOptions
from tomo_hpc.processing.stacking import stack_planes
from tomo_hpc.report.seismic import sections
from tomo_hpc.workflow.run.context import Context


def run(context: Context, options: StackOptions) -> None:
    gathers, path = context.products["gathers"], context.file("stack")
    with filling_volume(path, "stack", gathers.grid) as store:
        for index, plane in stack_planes(
            gathers, context.products["stacking_velocity"], options.stretch
        ):
            store((index,), plane)
    log.say(f"stack: {gathers.grid.describe('s')}")
    context.figure("stack", "The stack.", lambda: sections({"Stack": read_volume(path, "stack")}))
