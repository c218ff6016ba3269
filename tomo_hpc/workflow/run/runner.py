"""Running a flow's steps in order, and skipping those that are already done."""

import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from tomo_hpc import __version__, log, parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.hdf5 import state_datum
from tomo_hpc.formats.models import write_model
from tomo_hpc.options.inputs import Several
from tomo_hpc.report.gathers import survey_maps
from tomo_hpc.report.page import Section, render
from tomo_hpc.report.style import save
from tomo_hpc.workflow.flow.reading import FORMAT_VERSION, SURVEY_FIGURE, Flow, Task
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.checkpoints import Checkpoints
from tomo_hpc.workflow.run.context import Context, Finished
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.recipes import Recipe, recipes_of
from tomo_hpc.workflow.run.records import earlier_run, write_record
from tomo_hpc.workflow.steps import module_of


def run_flow(flow: Flow) -> Path:
    """Run on all ranks, and return the report's path."""
    ranks = f"{parallel.size()} rank{'s' * (parallel.size() > 1)}"
    log.say(f"tomo-hpc {__version__}: {flow.path.name} on {ranks}", indent=0)
    log.take_transcript()
    products, folder = (
        Products(flow.inputs, [task.options for task in flow.tasks]),
        OutputFolder(flow.output),
    )
    products.open_inputs()
    opening = Section("inputs", "", {}, log=log.take_transcript())
    placements = products.placements()
    recipes = parallel.on_root(
        lambda: recipes_of(flow.inputs, flow.tasks, products.datum, placements)
    )
    with folder.held(flow.targets):
        done, signatures = list[Finished](), dict[str, str]()
        for number, (task, recipe) in enumerate(zip(flow.tasks, recipes), 1):
            parallel.stop_if_requested()
            log.say(f"[{number}/{len(flow.tasks)}] {task.name}", indent=0)
            before = products.as_now()
            with folder.writing(task.targets):
                section, made = _run_task(task, recipe.after(signatures), products, done)
            done.append(Finished(task.options, section, before))
            signatures |= made
        with folder.writing(flow.closing_files):
            _close(flow, products, opening, [step.section for step in done])
    log.say(f"Report: {flow.output / 'report.html'}", indent=0)
    return flow.output / "report.html"


def _run_task(
    task: Task, recipe: Recipe, products: Products, done: list[Finished]
) -> tuple[Section, dict[str, str]]:
    """What the step has to say, and the signature of each product that it made."""
    section = Section(task.name, task.folder.name, task.options.model_dump(mode="json"))
    limit = getattr(task.options, "iterations", 0)
    checkpoints = Checkpoints(task.folder, recipe.digest_of_any_length, limit)
    context = Context(products, task.folder.parent, task.folder, section, checkpoints, done)
    files = {product: context.file(product) for product in task.makes}
    earlier = parallel.on_root(lambda: earlier_run(task.folder, recipe)) if files else None
    if isinstance(earlier, tuple):
        log.say("already done with these inputs and options")
        section, signatures = earlier
    else:
        if earlier:
            log.say(f"running again, because {earlier}")
        # From here on the folder's files may change, so its old record no longer vouches for them.
        parallel.on_root(partial(write_record, task.folder, recipe, None, []))
        log.take_transcript()
        clock = time.perf_counter()
        module_of(task.name).run(context, task.options)
        parallel.communicator().Barrier()  # others may still be drawing
        section.seconds, section.log = round(time.perf_counter() - clock, 2), log.take_transcript()
        names = {path.name for path in files.values()} | {*section.figures, *section.files}
        for name in sorted(names):
            parallel.on_root(partial(state_datum, task.folder / name, products.reference.stated))
        signatures = parallel.on_root(partial(write_record, task.folder, recipe, section, names))
    for product, path in files.items():
        products.supersede(product, path)
    return section, {product: signatures[path.name] for product, path in files.items()}


def _close(flow: Flow, products: Products, opening: Section, sections: list[Section]) -> None:
    if "gathers" in products:
        survey = products.survey
        parallel.on_root(lambda: save(survey_maps(survey), flow.output / SURVEY_FIGURE))
        opening.figures[SURVEY_FIGURE] = "The survey: stations, fold, offsets and any elevations."
    if "model" in products:
        model = products["model"]
        parallel.on_root(lambda: write_model(flow.output / "model.h5", model))
    peak = parallel.peak_bytes()
    parallel.on_root(lambda: _write_summaries(flow, opening, sections, peak))


def _dumped(source: Any) -> Any:
    return (
        list(map(_dumped, source.parts))
        if isinstance(source, Several)
        else source.model_dump(mode="json")
    )


def _write_summaries(flow: Flow, opening: Section, sections: list[Section], peak: int) -> None:
    stamp = {"format_version": FORMAT_VERSION}
    resolved = stamp | {
        "output": str(flow.output),
        "inputs": {name: _dumped(source) for name, source in flow.inputs.items()},
        "steps": [{section.step: section.options} for section in sections],
    }
    text = yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_text(flow.output / "resolved.yaml", text)
    steps = [
        {"step": s.step, "folder": s.folder, "seconds": s.seconds} | s.results for s in sections
    ]
    usage = {"ranks": parallel.size(), "peak_mebibytes": round(peak / 2**20)}
    summary = stamp | {"tomo_hpc": __version__, **usage, "steps": steps}
    write_text(flow.output / "summary.json", json.dumps(summary, indent=1))
    write_text(flow.output / "report.html", render(flow.path.stem, opening, sections, flow.output))
