"""Running a flow's steps in order, and skipping those that are already done."""

import hashlib
import importlib
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from tomo_hpc import __version__, log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.models import write_model
from tomo_hpc.report.gathers import survey_maps
from tomo_hpc.report.page import Section, render
from tomo_hpc.report.style import save
from tomo_hpc.workflow.checkpoints import Checkpoints
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.flow import FORMAT_VERSION, Flow, Task
from tomo_hpc.workflow.products import Products

_RECORD = "step.json"
_SURVEY_FIGURE = "survey.png"


def run_flow(flow: Flow) -> Path:
    """Run on all ranks, and return the report's path."""
    ranks = f"{parallel.size()} rank{'s' * (parallel.size() > 1)}"
    log.say(f"tomo-hpc {__version__}: {flow.path.name} on {ranks}", indent=0)
    products = Products(flow.inputs)
    for name, source in flow.inputs.items():
        log.say(f"{name}: {source.file.name}, {products.describe(name)}")
    opening = Section("inputs", "", {}, log=log.take_transcript()[1:])
    parallel.on_root(lambda: _make_folder(flow.output))

    if "gathers" in products:
        survey = products["gathers"].survey
        parallel.on_root(lambda: save(survey_maps(survey), flow.output / _SURVEY_FIGURE))
        opening.figures[_SURVEY_FIGURE] = "The survey: stations, fold and offsets."

    sections = []
    fingerprint = parallel.on_root(lambda: _digest([_state(s) for s in flow.inputs.values()]))
    for number, task in enumerate(flow.tasks, 1):
        log.say(f"[{number}/{len(flow.tasks)}] {task.name}", indent=0)
        fingerprint = _digest(fingerprint, task.name, _state(task.options))
        sections.append(_run_task(task, fingerprint, products, flow.output))

    if "model" in products:
        model = products["model"]
        parallel.on_root(lambda: write_model(flow.output / "model.h5", model))
    parallel.on_root(lambda: _write_summaries(flow, opening, sections))
    log.say(f"Report: {flow.output / 'report.html'}", indent=0)
    return flow.output / "report.html"


def _run_task(task: Task, fingerprint: str, products: Products, output: Path) -> Section:
    section = Section(task.name, task.folder.name, task.options.model_dump(mode="json"))
    context = Context(products, output, task.folder, section, Checkpoints(task.folder, fingerprint))
    files = {product: context.file(product) for product in task.makes}
    earlier = parallel.on_root(lambda: _finished(task.folder, fingerprint, list(files.values())))
    if earlier:
        log.say("already done with these inputs and options")
        section = earlier
    else:
        parallel.on_root(lambda: _make_folder(task.folder))
        log.take_transcript()
        clock = time.perf_counter()
        module = importlib.import_module(f"tomo_hpc.workflow.steps.{task.name.replace('-', '_')}")
        module.run(context, task.options)
        section.seconds, section.log = round(time.perf_counter() - clock, 2), log.take_transcript()
        record = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint}
        text = json.dumps(record | {"section": asdict(section)}, indent=1)
        parallel.on_root(lambda: write_text(task.folder / _RECORD, text))
    for product, path in files.items():
        products.supersede(product, path)
    return section


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # From here on the folder's files may change, so its old record no longer vouches for them.
        (folder / _RECORD).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror}). Choose another folder with --output."
        ) from error


def _state(value: Any) -> Any:
    """Options as plain values, with the size and age of every file that they name."""
    if isinstance(value, Path):
        return [str(value), value.stat().st_size, value.stat().st_mtime_ns]
    if hasattr(value, "model_dump"):
        return {name: _state(item) for name, item in value}
    return value


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, *parts], default=str).encode()).hexdigest()


def _finished(folder: Path, fingerprint: str, files: list[Path]) -> Section | None:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        section = Section(**record["section"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    needed = files + [folder / name for name in section.figures]
    intact = files and all(path.is_file() for path in needed)
    return section if intact and record["fingerprint"] == fingerprint else None


def _write_summaries(flow: Flow, opening: Section, sections: list[Section]) -> None:
    stamp = {"format_version": FORMAT_VERSION}
    resolved = stamp | {
        "output": str(flow.output),
        "inputs": {name: s.model_dump(mode="json") for name, s in flow.inputs.items()},
        "steps": [{section.step: section.options} for section in sections],
    }
    text = yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_text(flow.output / "resolved.yaml", text)
    steps = [
        {"step": s.step, "folder": s.folder, "seconds": s.seconds} | s.results for s in sections
    ]
    summary = stamp | {"tomo_hpc": __version__, "ranks": parallel.size(), "steps": steps}
    write_text(flow.output / "summary.json", json.dumps(summary, indent=1))
    write_text(flow.output / "report.html", render(flow.path.stem, opening, sections, flow.output))
