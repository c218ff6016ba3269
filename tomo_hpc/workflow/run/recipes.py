"""What a step's result depends on, so that a rerun knows what to do again, and can say why."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tomo_hpc.formats.cubes import rsf
from tomo_hpc.formats.files import signature
from tomo_hpc.workflow.flow.reading import Task

# An input is placed on the map through these others.
_PLACED_BY = {
    "stacking_velocity": ("stack", "gathers"),
    "horizons": ("stack", "gathers", "model"),
}
_READ_AT_MOST = 1 << 30  # bytes; a longer list of files counts by their sizes and ages
_EXTENT = ("gathers", "stack", "stack_picks", "rmo_picks", "horizons")  # of a model with no file


@dataclass(frozen=True)
class Recipe:
    """The options that were set, and for each product that is used, where it came from and a digest.

    ``datum`` is the elevation (m) that the step's files state for z = 0. Old records have none.
    """

    step: str
    options: dict[str, Any]
    uses: dict[str, list[str]]
    datum: float | None = None

    @property
    def digest(self) -> str:
        return _digest(self.step, self.options, {name: use[1] for name, use in self.uses.items()})

    @property
    def digest_of_any_length(self) -> str:
        """One that stays the same when only `iterations` changes."""
        return replace(
            self, options={k: v for k, v in self.options.items() if k != "iterations"}
        ).digest

    def difference(self, old: "Recipe") -> str | None:
        """What has changed, in a few words, if anything has."""
        if old.datum not in (None, self.datum):
            return f"the datum has changed from {old.datum:g} to {self.datum:g} m"
        if old.digest == self.digest:
            return None
        for name in self.options | old.options:
            if (now := self.options.get(name)) != (then := old.options.get(name)):
                if any(isinstance(value, dict | list) for value in (now, then)):
                    return f"`{name}` has changed"
                values = ("its default" if value is None else value for value in (then, now))
                return "`{}` has changed from {} to {}".format(name, *values)
        for name in self.uses | old.uses:
            if name not in self.uses:
                return f"it no longer has {name}"
            if name not in old.uses:
                return f"it now has {name}, from {self.uses[name][0]}"
            if self.uses[name][1] != old.uses[name][1]:
                return f"its {name} has changed, in {self.uses[name][0]}"
        return "it is another step"


@dataclass(frozen=True)
class Lineage:
    """Where the ``first`` and the ``newest`` of each product came from, each with a digest.

    ``signatures`` are those of the files that steps made: one done again need not give the same.
    """

    datum: float
    first: dict[str, list[str]]
    newest: dict[str, list[str]]
    signatures: dict[str, str]

    @classmethod
    def of(
        cls, inputs: Mapping[str, Any], datum: float, placements: Mapping[str, Any]
    ) -> "Lineage":
        """Input files count by their contents, so they may move.

        ``placements`` describe the inputs that lie off the ``datum`` (m). Leaving out those that lie
        on it keeps the runs of releases that knew no datum, where their results were right.
        """
        states = {name: _state(source) for name, source in inputs.items()}
        for name, placement in placements.items():
            states[name]["placement"] = placement
        if "model" in inputs and "gathers" in placements:  # it gets their ground or seabed
            states["model"]["terrain"] = states["gathers"]
        given = {
            name: [
                source.file.name if source.file else "the flow",
                _digest([states.get(n) for n in (name, *_PLACED_BY.get(name, ()))]),
            ]
            for name, source in inputs.items()
        }
        if "model" in inputs and not inputs["model"].file:
            extent = [*_EXTENT, *inputs.keys() & {"first_breaks"}]
            given["model"][1] = _digest([states.get(name) for name in ("model", *extent)])
        return cls(datum, given, given, {})

    def recipe(self, task: Task) -> Recipe:
        """That of the next task. It reads any files that its options name."""
        recipe = self._without_signatures(task)
        uses = {k: [at, own + self.signatures.get(k, "")] for k, (at, own) in recipe.uses.items()}
        return replace(recipe, uses=uses)

    def after(self, task: Task, signatures: Mapping[str, str]) -> "Lineage":
        """Once a task has made files with these signatures, by product."""
        digest = self._without_signatures(task).digest
        made = {name: [task.folder.name, digest] for name in task.makes}
        return Lineage(
            self.datum, made | self.first, self.newest | made, {**self.signatures, **signatures}
        )

    def back_to(self, earlier: "Lineage") -> "Lineage":
        """With the products that there were earlier, as they were."""
        signatures = {k: v for k, v in self.signatures.items() if k not in earlier.newest}
        return replace(
            self, newest=self.newest | earlier.newest, signatures=signatures | earlier.signatures
        )

    def _without_signatures(self, task: Task) -> Recipe:
        uses = {name: self.newest[name] for name in task.uses if name in self.newest}
        if "model" in self.first and {"model", "image_gathers"} & uses.keys():
            uses["starting model"] = self.first["model"]
        return Recipe(task.name, _state(task.options), uses, self.datum)


def digest_of(options: BaseModel) -> str:
    """What stands for some options, and for the contents of the files that they name."""
    return _digest(_state(options))


def _state(value: Any) -> Any:
    """As JSON would give it back. Defaults are left out, so a later release may add options."""
    if isinstance(value, Path):
        files = [value, *(_rsf_files(value) if value.suffix.lower() == ".rsf" else ())]
        return {"file": [signature(file, dated=True) for file in files]}
    if isinstance(value, list) and value and all(isinstance(item, Path) for item in value):
        statuses = [path.stat() for path in value]
        if sum(status.st_size for status in statuses) > _READ_AT_MOST:
            return [[status.st_size, status.st_mtime_ns] for status in statuses]
    if isinstance(value, dict):
        return {name: _state(item) for name, item in value.items()}
    if isinstance(value, BaseModel):
        defaults = type(value).model_fields
        return {
            name: _state(item)
            for name, item in value
            if item != defaults[name].get_default(call_default_factory=True)
        }
    return [_state(item) for item in value] if isinstance(value, list | tuple) else value


def _rsf_files(header: Path) -> list[Path]:
    sides = [side for side in rsf.side_files(header).values() if side.is_file()]
    return [data for path in (header, *sides) for data in rsf.data_file(path)]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
