"""Checking a flow and its inputs before it joins a queue, and saying what it will need."""

import os
import shutil

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.errors import in_binary_units
from tomo_hpc.workflow.flow.reading import Flow, Task
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.preflight import check_setting, needs_that_fit
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs

_LARGEST_NODE = 2.0**42  # bytes


@log.each_warning_once()
def check_flow(flow: Flow, ranks: int) -> None:
    """More ``ranks`` than this machine has cores are taken to be meant for another."""
    log.say(f"Checking {flow.path.name}", 0)
    products = Products(flow.inputs, [task.options for task in flow.tasks], flow.output)
    products.open_inputs()
    check_setting(flow, products)
    folder = OutputFolder(flow.output)
    folder.check(flow.targets)

    is_here = ranks <= (os.cpu_count() or 1)
    spare = parallel.spare_bytes() / ranks if is_here else _LARGEST_NODE
    needs = _tabulated(flow, Forecast(products, ranks, spare))
    in_aij = (
        own.nonzeros
        for task, own in zip(flow.tasks, needs)
        if getattr(task.options, "matrix", None) == "aij" or getattr(task.options, "layers", None)
    )
    if max(in_aij, default=0) / ranks > np.iinfo(np.int32).max:
        log.warn(
            "a rank's nonzeros would overflow 32-bit indices; use more ranks, or a 64-bit PETSc"
        )
    if sum(own.disk for own in needs) > (free := shutil.disk_usage(folder.existing_part).free):
        log.warn(f"only {in_binary_units(free)} is free in {flow.output}")
    if max(own.memory for own in needs) > spare:
        log.warn(f"this machine has only {in_binary_units(spare)} of memory free for each rank")
    log.say("The flow is ready to run.", 0)


def _tabulated(flow: Flow, forecast: Forecast) -> list[Needs]:
    """The table ends with any step that is refused."""
    log.say(f"Estimates for {forecast.ranks} rank{'s' * (forecast.ranks > 1)}", 0)
    log.say(f"{'step':<34} {'memory per rank':>15} {'disk':>11} {'nonzeros':>9}")
    needs = []
    try:
        for task, own in needs_that_fit(flow, forecast):
            needs.append(own)
            log.say(_row(flow, task, own))
    finally:
        if needs:
            memory = in_binary_units(max(own.memory for own in needs))
            disk = in_binary_units(sum(own.disk for own in needs))
            log.say(f"In all: {memory} of memory per rank, {disk} of disk", 0)
    planned = {own.plan: task for task, own in zip(flow.tasks[::-1], needs[::-1]) if own.plan}
    for plan, task in reversed(planned.items()):
        log.say(f"Plan of {task.folder.relative_to(flow.output).as_posix()}", 0)
        for line in plan():
            log.say(line)
    return needs


def _row(flow: Flow, task: Task, needs: Needs) -> str:
    name = task.folder.relative_to(flow.output).as_posix()
    memory, disk = in_binary_units(needs.memory), in_binary_units(needs.disk)
    nonzeros = f"{needs.nonzeros:.2g}" if needs.nonzeros else "-"
    note = "  (if its events are as many as usual)" * needs.guessed
    return f"{name:<34} {memory:>15} {disk:>11} {nonzeros:>9}{note}"
