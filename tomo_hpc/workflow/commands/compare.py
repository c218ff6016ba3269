"""The runs of a sweep side by side: what differed, and how each one ended."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tomo_hpc import log
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model
from tomo_hpc.report.comparison import runs_side_by_side
from tomo_hpc.report.style import save
from tomo_hpc.workflow.run.output_folder import OutputFolder

# What the last iteration may hold, and the heading of each.
_MEASURES = {
    "misfit": "misfit ({unit})",
    "held_out_misfit": "held out ({unit})",
    "well_misfit": "wells (m)",
    "semblance": "semblance",
    "picks_kept": "picks kept",
}
_MOST_SETTINGS = 4


@dataclass(frozen=True)
class _Run:
    folder: Path
    settings: dict[str, str]
    steps: list[dict[str, Any]]

    @property
    def history(self) -> list[dict[str, Any]]:
        """That of the last step that has one."""
        return next((step["iterations"] for step in self._kept[::-1] if "iterations" in step), [])

    @property
    def _kept(self) -> list[dict[str, Any]]:
        return [step for step in self.steps if not step.get("left_out")]

    def model(self) -> Model | None:
        return read_model(path) if (path := self.folder / "model.h5").exists() else None

    def results(self, reference: Model | None) -> dict[str, str]:
        found = {"iterations": str(len(self.history) - 1)} if self.history else {}
        for entry in self.history:
            unit = entry.get("unit", "m")
            for key in (key for key in _MEASURES if entry.get(key) is not None):
                factor = 1e3 if unit == "s" and "{" in _MEASURES[key] else 1
                found[_MEASURES[key].format(unit=unit.replace("s", "ms"))] = (
                    f"{factor * entry[key]:.6g}"
                )
        for flatness in (step["flatness"] for step in self._kept if "flatness" in step):
            found["flatness"] = f"{flatness:.3f}"
        if reference and (model := self.model()):
            difference = model.on(reference.grid).vp / reference.vp - 1
            difference = difference[reference.underground]
            found["from first (%)"] = f"{100 * np.sqrt(np.mean(difference**2)):.2f}"
        return found | {"seconds": f"{sum(step['seconds'] for step in self.steps):.0f}"}


def compare(folders: list[Path], output: Path) -> None:
    """Print a table, and write it and a figure to a folder. A folder of runs stands for them all."""
    runs = [run for folder in folders for run in _runs_in(folder)]
    if not runs:
        raise InputError(f"{folders[0]}: holds no finished run. Give the `output` folders of runs.")
    keys = dict.fromkeys(key for run in runs for key in run.settings)
    varied = [key for key in keys if len({run.settings.get(key) for run in runs}) > 1]
    reference = runs[0].model()
    rows = [
        {"run": str(run.folder)}
        | {key: run.settings.get(key, "") for key in varied[:_MOST_SETTINGS]}
        | run.results(reference)
        for run in runs
    ]
    headings = dict.fromkeys(heading for row in rows for heading in row)
    table = {heading: np.array([row.get(heading, "") for row in rows]) for heading in headings}
    widths = [max(len(heading), *map(len, column)) for heading, column in table.items()]
    for cells in (headings, *zip(*table.values())):
        log.say("  ".join(cell.ljust(width) for cell, width in zip(cells, widths)).rstrip(), 0)

    labels = [
        f"{run.folder.name}: {table[varied[0]][i]}" if varied else run.folder.name
        for i, run in enumerate(runs)
    ]
    targets, folder = [output / "comparison.csv", output / "comparison.png"], OutputFolder(output)
    with folder.held(targets), folder.writing(targets):
        write_csv(targets[0], [table])
        title = varied[0] if varied else ""
        save(
            runs_side_by_side(
                title, labels, [run.history for run in runs], [run.model for run in runs]
            ),
            targets[1],
        )
    log.say(f"Wrote {targets[0]} and {targets[1].name}", 0)


def _runs_in(folder: Path) -> Iterator[_Run]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give the `output` folders of runs.")
    inner = sorted(
        (f for f in folder.iterdir() if any(f.glob("01-*"))), key=lambda f: (len(f.name), f.name)
    )
    for own in inner or [folder] * any(folder.glob("01-*")):
        try:
            steps = json.loads((own / "summary.json").read_text(encoding="utf-8"))["steps"]
            flow = yaml.safe_load((own / "resolved.yaml").read_text(encoding="utf-8"))
            settings = dict(_settings(own, steps, flow["inputs"]))
        except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError):
            log.warn(f"{own} has not finished, and is left out")
            continue
        yield _Run(own, settings, steps)


def _settings(
    folder: Path, steps: list[dict[str, Any]], inputs: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    """The options that the user set, and the inputs."""
    names = [step["step"] for step in steps]
    for number, step in enumerate(steps, 1):
        record = json.loads((folder / step["folder"] / "step.json").read_text(encoding="utf-8"))
        prefix = step["step"] if names.count(step["step"]) == 1 else str(number)
        for name, value in record["section"]["options"].items():
            if name in record["recipe"]["options"]:
                yield f"{prefix}.{name}", json.dumps(value).strip('"')
    for name, source in inputs.items():
        for key, value in (source if isinstance(source, dict) else {"files": source}).items():
            yield f"inputs.{name}.{key}", str(value)
