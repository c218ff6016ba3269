"""A step's step.json: what it was run with and what it made, so that a rerun can skip it."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from tomo_hpc import log
from tomo_hpc.formats.files import signature, write_text
from tomo_hpc.report.page import Section
from tomo_hpc.workflow.flow.reading import FORMAT_VERSION
from tomo_hpc.workflow.run.recipes import Recipe

_RECORD = "step.json"


def write_record(
    folder: Path, recipe: Recipe, section: Section | None, files: Iterable[str]
) -> dict[str, str]:
    """Returns the files' signatures. With no section, it says that the step has only begun."""
    signatures = {name: signature(folder / name) for name in sorted(files)}
    record = {
        "format_version": FORMAT_VERSION,
        "recipe": asdict(recipe),
        "files": signatures,
        "section": section and asdict(section),
    }
    write_text(folder / _RECORD, json.dumps(record, indent=1))
    return signatures


def earlier_run(folder: Path, recipe: Recipe) -> tuple[Section, dict[str, str]] | str | None:
    """An earlier run's section and signatures, or why they will not do. None if there was none."""
    if not (folder / _RECORD).exists():
        return None
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        faults = [_set_aside(folder / name, noted) for name, noted in record["files"].items()]
        if difference := recipe.difference(Recipe(**record["recipe"])):
            return difference
        if record["section"] is None:
            return "it did not finish"
        return next(filter(None, faults), None) or (Section(**record["section"]), record["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return f"its {_RECORD} is damaged"


def finished_recipe(folder: Path) -> Recipe | None:
    """That with which a step last ran to its end here, if one did."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        return Recipe(**record["recipe"]) if record["section"] else None
    return None


def _set_aside(path: Path, noted: str) -> str | None:
    """What is wrong with a step's file, if anything. One that differs may be a user's work."""
    if not path.is_file():
        return f"its {path.name} is missing"
    if (found := signature(path)) == noted:
        return None
    kept = path.rename(path.with_stem(f"{path.stem}_changed_{found[:6]}"))
    log.warn(f"{path} has changed since it was written, and is kept as {kept.name}")
    return f"its {path.name} was changed or damaged"
