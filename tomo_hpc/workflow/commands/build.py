"""From shots to a model in one command: look at the data, write a flow that suits them, and run it."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.files import write_text
from tomo_hpc.processing.inspection import Inspection
from tomo_hpc.workflow.commands.planning import Planned, description, plan
from tomo_hpc.workflow.flow.document import Document
from tomo_hpc.workflow.flow.overrides import override
from tomo_hpc.workflow.flow.reading import (
    FORMAT_VERSION,
    checked_flow,
    checked_inputs,
    files_in,
    read_flow,
)
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.runner import run_flow

_WIDTH = 100  # of a comment's line


def build(
    inputs: Mapping[str, Any], output: Path, depth: float | None, overrides: Mapping[str, Any]
) -> Path:
    """Returns the report's path. Paths are relative to the working folder. Collective.

    ``depth`` (m) is the z to reach. The ``overrides`` become part of the flow that is written.
    """
    if "wells" in inputs and "horizons" not in inputs:
        raise InputError("--wells gives markers, which tie horizons. Give those with --horizons.")
    if depth is not None and not 0 < depth < 1e5:
        raise InputError("--depth should be in metres below the datum, between 0 and 100000.")
    path, folder = output.resolve() / "flow.yaml", OutputFolder(output.resolve())
    parallel.on_root(lambda: _refuse_an_edited_flow(folder, path))
    document = Document(Path("build"), {"inputs": dict(inputs)})
    for key in (key for key in overrides if key.startswith("inputs.")):
        override(document, key, overrides[key])
    sources = checked_inputs(document)
    log.say(f"Looking at {sources['gathers'].file.name}", indent=0)
    with log.quietly():  # the run says what it takes the file to be
        products = Products(sources, output=folder.path)
        gathers = products["gathers"]
        _check_horizons(products)
    found = parallel.on_root(lambda: Inspection.of(gathers))
    log.say(summary := description(gathers.survey, found))

    steps = plan(gathers.survey, found, sources, depth)
    document.values["steps"] = [step.entry() for step in steps]
    others = {key: value for key, value in overrides.items() if not key.startswith("inputs.")}
    flow = checked_flow(document, output, others)
    named = set(files_in([*flow.inputs.values(), *(task.options for task in flow.tasks)]))
    named |= _patterns_in(document.values["inputs"]["gathers"])
    values = _with_whole_paths(document.values, named)
    with folder.held([path]), folder.writing([path]):
        parallel.on_root(lambda: write_text(path, _text(summary, values, steps)))
    log.say(f"Wrote {path}", indent=0)
    return run_flow(read_flow(path))


def _refuse_an_edited_flow(folder: OutputFolder, path: Path) -> None:
    try:
        folder.check([path])
    except InputError:
        raise InputError(
            f"{path}: holds work that `build` would overwrite. Run it with `tomo-hpc run`, or move "
            "it away, or choose another folder with --output."
        ) from None


def _check_horizons(products: Products) -> None:
    if "horizons" not in products or products.as_given("horizons").in_time:
        return
    if products.migration_model("horizons") is None:
        raise InputError(
            f"{products.path('horizons')}: these horizons are in depth, but the model that they were "
            "interpreted in is not known. Give it with --model, or give horizons in time."
        )


def _patterns_in(gathers: Any) -> set[Path]:
    """What names the gathers may be folders or patterns, which their options no longer show."""
    given = gathers["file"] if isinstance(gathers, dict) else gathers
    names = given if isinstance(given, list) else [given]
    return {Path(name).expanduser().resolve() for name in names}


def _with_whole_paths(value: Any, files: set[Path]) -> Any:
    """A flow's paths count from its own folder, and those of the command line do not."""
    if isinstance(value, dict):
        return {k: v if k == "export" else _with_whole_paths(v, files) for k, v in value.items()}
    if isinstance(value, list):
        return [_with_whole_paths(item, files) for item in value]
    if isinstance(value, str | Path) and (path := Path(value).expanduser().resolve()) in files:
        return str(path)
    return value


def _text(summary: str, values: dict[str, Any], steps: list[Planned]) -> str:
    head = {"format_version": FORMAT_VERSION, "output": ".", "inputs": values["inputs"]}
    lines = [
        *_comment(f"Written by `tomo-hpc build`. {summary}", ""),
        *_comment("Edit it, and `tomo-hpc run` does again only what your changes affect.", ""),
        yaml.safe_dump(head, sort_keys=False, allow_unicode=True, width=10**6) + "steps:",
        *_listed(values["steps"], steps, "  "),
    ]
    return "\n".join([*lines, ""])


def _listed(entries: list[Any], steps: list[Planned], indent: str) -> Iterator[str]:
    for entry, step in zip(entries, steps):
        yield from _comment(step.reason, indent)
        options = dict(entry[step.name] or {}) if isinstance(entry, dict) else {}
        names = [next(iter(e)) if isinstance(e, dict) else e for e in options.get("steps", ())]
        if step.steps and names == [inner.name for inner in step.steps]:
            yield f"{indent}- {step.name}:"
            inner = options.pop("steps")
            yield from (f"{indent}    {name}: {value}" for name, value in options.items())
            yield f"{indent}    steps:"
            yield from _listed(inner, step.steps, indent + " " * 6)
        elif options:
            text = yaml.safe_dump(options, default_flow_style=True, sort_keys=False, width=10**6)
            yield f"{indent}- {step.name}: {text.strip()}"
        else:
            yield f"{indent}- {step.name}"


def _comment(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# "
    )
