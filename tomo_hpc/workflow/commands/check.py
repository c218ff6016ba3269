"""Checking a flow and its inputs before it joins a queue, and saying what it will need."""

import os
import shutil
from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.inversion.linear.capacity import check_indices, check_room
from tomo_hpc.inversion.linear.petsc import check_petsc_options
from tomo_hpc.workflow.flow.reading import Flow, Task
from tomo_hpc.workflow.inputs.cross_checks import check_overlap, wells_over
from tomo_hpc.workflow.inputs.horizons import check_names
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.steps import module_of
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs


@log.each_warning_once()
def check_flow(flow: Flow, ranks: int) -> None:
    """It writes nothing."""
    log.say(f"Checking {flow.path.name}", 0)
    products = Products(flow.inputs, [task.options for task in flow.tasks])
    products.open_inputs()
    check_petsc_options(getattr(task.options, "petsc", {}) for task in flow.tasks)
    folder = OutputFolder(flow.output)
    folder.check_writable()
    folder.check(flow.targets)
    _check_together(flow, products)

    forecast = Forecast(products, ranks)
    needs = [_needs(forecast, task) for task in flow.tasks]
    unknowns = max(own.unknowns for own in needs)
    check_indices(unknowns)
    log.say(f"Estimates for {ranks} rank{'s' * (ranks > 1)}", 0)
    log.say(f"{'step':<34} {'memory per rank':>15} {'disk':>11} {'nonzeros':>9}")
    for task, own in zip(flow.tasks, needs):
        name = task.folder.name
        if task.folder.parent != flow.output:
            name = f"{task.folder.parent.name}/{name}"
        nonzeros = f"{own.nonzeros:.2g}" if own.nonzeros else "-"
        note = "  (if its events are as many as usual)" * own.guessed
        log.say(f"{name:<34} {_size(own.memory):>15} {_size(own.disk):>11} {nonzeros:>9}{note}")
    disk = sum(own.disk for own in needs)
    log.say(
        f"In all: {_size(max(own.memory for own in needs))} of memory per rank, {_size(disk)} of disk",
        0,
    )
    in_aij = (
        own.nonzeros
        for task, own in zip(flow.tasks, needs)
        if getattr(task.options, "matrix", None) == "aij" or getattr(task.options, "layers", None)
    )
    if max(in_aij, default=0) / ranks > np.iinfo(np.int32).max:
        log.warn(
            "a rank's nonzeros would overflow 32-bit indices; use more ranks, or a 64-bit PETSc"
        )
    if disk > (free := shutil.disk_usage(folder.existing_part).free):
        log.warn(f"only {_size(free)} is free in {flow.output}")
    if ranks <= (os.cpu_count() or 1):  # more are meant for another machine
        check_room(unknowns, ranks, spare := parallel.spare_bytes() / ranks)
        if max(own.memory for own in needs) > spare:
            log.warn(f"this machine has only {_size(spare)} of memory free for each rank")
    log.say("The flow is ready to run.", 0)


def _needs(forecast: Forecast, task: Task) -> Needs:
    """Tasks must come in order, since each leaves in the forecast what it will have made."""
    estimate = getattr(module_of(task.name), "estimate", None)
    needs = estimate(forecast, task.options) if estimate else forecast.writing(task.makes)
    picks_to_come = forecast.made & {"stack_picks", "rmo_picks"} & set(task.uses)
    forecast.made.update(task.makes)
    return replace(
        needs, memory=needs.memory + forecast.held, guessed=needs.guessed or bool(picks_to_come)
    )


def _check_together(flow: Flow, products: Products) -> None:
    """What each step will check of the inputs that it meets."""
    made: set[str] = set()
    for task in flow.tasks:
        given = [name for name in task.uses if name in products and name not in made]
        if "model" in given:
            grid = products["model"].grid
            for name in set(given) & {"gathers", "stack_picks", "rmo_picks", "first_breaks"}:
                check_overlap(products, name, products["model"])
            for name in set(given) & {"wells", "checkshots"}:
                wells_over(products, name, grid)
        if (layers := getattr(task.options, "layers", None)) and not made & set(task.uses) - {
            "model"
        }:
            tables = [products[n] for n in given if n in ("stack_picks", "rmo_picks", "horizons")]
            names = {name for t in tables if t.horizon is not None for name in np.unique(t.horizon)}
            check_names([layer.base for layer in layers], names)
        made.update(task.makes)


def _size(count: float) -> str:
    return (
        f"{count / 2**30:.1f} GiB" if count >= 10 * 2**30 else f"{np.ceil(count / 2**20):.0f} MiB"
    )
