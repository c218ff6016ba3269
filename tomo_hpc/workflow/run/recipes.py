"""What a step's result depends on, so that a rerun knows what to do again, and can say why."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tomo_hpc.workflow.flow.reading import Task
from tomo_hpc.workflow.inputs.digests import digest, state_of

# An input is placed on the map through these others.
_PLACED_BY = {
    "stacking_velocity": ("stack", "gathers"),
    "horizons": ("stack", "gathers", "model"),
}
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
        return digest(self.step, self.options, {name: use[1] for name, use in self.uses.items()})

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
        states = {name: state_of(source) for name, source in inputs.items()}
        for name, placement in placements.items():
            states[name]["placement"] = placement
        if "model" in inputs and "gathers" in placements:  # it gets their ground or seabed
            states["model"]["terrain"] = states["gathers"]
        given = {
            name: [
                source.file.name if source.file else "the flow",
                digest([states.get(n) for n in (name, *_PLACED_BY.get(name, ()))]),
            ]
            for name, source in inputs.items()
        }
        if "model" in inputs and not inputs["model"].file:
            extent = [*_EXTENT, *inputs.keys() & {"first_breaks"}]
            given["model"][1] = digest([states.get(name) for name in ("model", *extent)])
        return cls(datum, given, given, {})

    def recipe(self, task: Task) -> Recipe:
        """That of the next task. It reads any files that its options name."""
        recipe = self._without_signatures(task)
        uses = {k: [at, own + self.signatures.get(k, "")] for k, (at, own) in recipe.uses.items()}
        return replace(recipe, uses=uses)

    def after(self, task: Task, signatures: Mapping[str, str]) -> "Lineage":
        """Once a task has made files with these signatures, by product."""
        recipe = self._without_signatures(task)
        made = {name: [task.folder.name, recipe.digest] for name in task.makes}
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
        return Recipe(task.name, state_of(task.options), uses, self.datum)
