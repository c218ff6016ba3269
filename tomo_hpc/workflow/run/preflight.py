"""What `check` and `run` both refuse before anything is computed."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError, in_binary_units
from tomo_hpc.inversion.linear.capacity import check_indices, check_room
from tomo_hpc.inversion.linear.petsc import check_petsc_options
from tomo_hpc.workflow.flow.reading import Flow, Task
from tomo_hpc.workflow.inputs.cross_checks import (
    check_overlap,
    check_symmetry,
    traces_rays,
    wells_over,
)
from tomo_hpc.workflow.inputs.digests import state_of
from tomo_hpc.workflow.inputs.horizons import check_names
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.recipes import Lineage
from tomo_hpc.workflow.run.records import finished_recipe
from tomo_hpc.workflow.steps import module_of
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs

# Estimates err on the high side, so only what is so many times too large is refused.
_HOPELESS, _HOPELESS_IF_GUESSED = 2, 8


def check_setting(flow: Flow, products: Products) -> None:
    """The solver's options, the output folder, and the inputs against each other. Collective."""
    check_petsc_options(getattr(task.options, "petsc", {}) for task in flow.tasks)
    parallel.on_root(OutputFolder(flow.output).check_writable)
    made: set[str] = set()
    for task in flow.tasks:
        _check_inputs_of(task, products, made)
        made.update(task.makes)


def _check_inputs_of(task: Task, products: Products, made: set[str]) -> None:
    given = [name for name in task.uses if name in products and name not in made]
    if "model" in given and traces_rays(task.name):
        check_symmetry(products, task.name)
        for name in given:
            if name in ("gathers", "stack_picks", "rmo_picks", "first_breaks"):
                check_overlap(products, name, products["model"])
            elif name in ("wells", "checkshots"):
                wells_over(products, name, products["model"].grid)
    if (layers := getattr(task.options, "layers", None)) and not made & set(task.uses) - {"model"}:
        tables = [products[n] for n in given if n in ("stack_picks", "rmo_picks", "horizons")]
        names = {name for t in tables if t.horizon is not None for name in np.unique(t.horizon)}
        check_names([layer.base for layer in layers], names)


def needs_that_fit(flow: Flow, forecast: Forecast) -> Iterator[tuple[Task, Needs]]:
    """Each task's needs. One that cannot fit or run is refused once it has been yielded. Collective."""
    room = parallel.on_root(lambda: _disk_room(flow))
    done = _tasks_done(flow, forecast.products)
    for number, task in enumerate(flow.tasks):
        before = forecast.as_now()
        with log.quietly():
            needs = _needs(forecast, task)
        yield task, needs
        if number < done:  # so what a cluster has computed can be exported on a small machine
            continue
        if not needs.guessed:
            check_indices(needs.unknowns)
            check_room(needs.unknowns, forecast.ranks, forecast.spare)
        times = _HOPELESS_IF_GUESSED if needs.guessed else _HOPELESS
        if needs.memory - forecast.held > times * forecast.spare:
            raise InputError(
                f"{flow.path}: `{task.name}` needs about {in_binary_units(needs.memory)} of memory "
                f"on each rank, but only {in_binary_units(forecast.spare)} is free. Use more nodes "
                f"or more memory, or {needs.cure}."
            )
        if needs.disk > times * room:
            raise InputError(
                f"{flow.path}: `{task.name}` writes about {in_binary_units(needs.disk)}, but there "
                f"is room for only {in_binary_units(room)} in {flow.output}. Choose another folder "
                f"with --output, or {needs.cure}."
            )
        if check := getattr(module_of(task.name), "check", None):
            with log.quietly():
                check(before, task.options)


def _tasks_done(flow: Flow, products: Products) -> int:
    """How many of the first tasks have run with these inputs and options. Collective.

    Any round of a loop stands for the others, which it may never have needed.
    """
    recipes = parallel.on_root(
        lambda: [recipe for task in flow.tasks if (recipe := finished_recipe(task.folder))]
    )
    if not recipes:
        return 0
    placements, steps = products.placements(), {task.folder.name for task in flow.tasks}

    def count() -> int:
        given = Lineage.of(products.inputs, products.datum, placements).first
        digests = {digest for _, digest in given.values()}
        done = [
            (recipe.step, recipe.options)
            for recipe in recipes
            if all(origin in steps or digest in digests for origin, digest in recipe.uses.values())
        ]
        return len(list(takewhile(lambda t: (t.name, state_of(t.options)) in done, flow.tasks)))

    return parallel.on_root(count)


def _disk_room(flow: Flow) -> int:
    """What is free, and what an earlier run of the flow has taken already."""
    taken = sum(
        path.stat().st_size
        for task in flow.tasks
        for path in task.folder.rglob("*")
        if path.is_file()
    )
    return taken + shutil.disk_usage(OutputFolder(flow.output).existing_part).free


def _needs(forecast: Forecast, task: Task) -> Needs:
    """Tasks must come in order, since each leaves in the forecast what it will have made."""
    estimate = getattr(module_of(task.name), "estimate", None)
    guessed = bool(forecast.made & {"stack_picks", "rmo_picks"} & set(task.uses))
    try:
        needs = estimate(forecast, task.options) if estimate else forecast.writing(task.makes)
    except InputError:
        if not forecast.made & {"model"} & set(task.uses):
            raise
        # The step may well take the model that it really gets.
        needs, guessed = forecast.writing(task.makes), True
    forecast.made.update(task.makes)
    forecast.steps.add(task.name)
    return replace(needs, memory=needs.memory + forecast.held, guessed=needs.guessed or guessed)
