"""Reading a flow, and checking all of it before any work starts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tomo_hpc.errors import suggestion
from tomo_hpc.options.base import Options
from tomo_hpc.options.inputs import Several
from tomo_hpc.options.repeat import RepeatOptions
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.options.uncertainty import UncertaintyOptions
from tomo_hpc.workflow.catalogue import PRODUCTS, REPEAT, STEPS, ExportOptions, Wiring
from tomo_hpc.workflow.flow.document import Document, Place, read_document
from tomo_hpc.workflow.flow.overrides import override
from tomo_hpc.workflow.flow.validation import validated

FORMAT_VERSION = 1
SURVEY_FIGURE, OVERVIEW_FIGURE = "survey", "overview"

# Flatness compares models only on the same traces.
_NOT_REPEATED = (REPEAT, "condition", "enhance", "uncertainty", "export")


@dataclass(frozen=True)
class Task:
    """One step of a flow, with its options, the products that it uses and makes, and its folder.

    ``draws`` is the number of the newest realisations.
    """

    name: str
    options: BaseModel
    uses: tuple[str, ...]
    makes: tuple[str, ...]
    folder: Path
    draws: int = 0

    @property
    def targets(self) -> list[Path]:
        """Its folder, and the files that it may write elsewhere."""
        if not isinstance(self.options, ExportOptions):
            return [self.folder]
        files = [
            (self.folder.parent / name).resolve() for _, name in self.options.all_files(self.draws)
        ]
        return [self.folder, *files]


@dataclass(frozen=True)
class Loop:
    """The tasks of each of its ``rounds``, in its ``folder``. The last round has only the migration
    that judges the one before it.
    """

    options: RepeatOptions
    rounds: list[list[Task]]
    folder: Path

    @property
    def targets(self) -> list[Path]:
        return [self.folder]


@dataclass(frozen=True)
class Flow:
    """A checked flow. All its paths are absolute."""

    path: Path
    output: Path
    inputs: dict[str, Any]
    entries: list[Task | Loop]

    @property
    def tasks(self) -> list[Task]:
        """All that may run, in order."""
        return [task for entry in self.entries for task in _tasks_in(entry)]

    @property
    def closing_files(self) -> list[Path]:
        """What a run writes after its last step."""
        products = {*self.inputs, *(product for task in self.tasks for product in task.makes)}
        names = ["report.html", "summary.json", "resolved.yaml"]
        names += [f"{SURVEY_FIGURE}.png"] * ("gathers" in products)
        names += ["model.h5", f"{OVERVIEW_FIGURE}.png"] * ("model" in products)
        return [self.output / name for name in names]

    @property
    def targets(self) -> list[Path]:
        """Every file and folder that a run may write."""
        return [*self.closing_files, *(path for entry in self.entries for path in entry.targets)]


def _tasks_in(entry: Task | Loop) -> list[Task]:
    return (
        [task for tasks in entry.rounds for task in tasks] if isinstance(entry, Loop) else [entry]
    )


def read_flow(
    path: Path, output: Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Flow:
    """``output`` overrides the file's, and is relative to the working folder."""
    return checked_flow(read_document(path), output, overrides or {})


def checked_flow(document: Document, output: Path | None, overrides: Mapping[str, Any]) -> Flow:
    """The same, for values that have been read."""
    path = document.path
    values = document.values
    if not isinstance(values, dict):
        raise document.error((), "a flow is a mapping with `output`, `inputs` and `steps`.")
    for key, value in overrides.items():
        override(document, key, value)
    _check_names(document, (), values, ("output", "inputs", "steps", "format_version"), "key")
    if values.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise document.error(("format_version",), "this version needs a later tomo-hpc.")
    output = output or output_of(document)
    inputs = checked_inputs(document)
    entries = _Steps(document, tuple(inputs), output.resolve()).entries()
    flow = Flow(path.resolve(), output.resolve(), inputs, entries)
    _check_inputs_survive(document, flow)
    return flow


def output_of(document: Document) -> Path:
    """The folder that a flow names, or else its default."""
    named = document.values.get("output", f"runs/{document.path.stem}")
    if not isinstance(named, str | Path) or not named:
        raise document.error(("output",), "`output` should be the path of a folder, in quotes.")
    return document.path.parent / Path(named).expanduser()


def _check_names(
    document: Document, place: Place, names: Iterable[Any], known: Iterable[str], kind: str
) -> None:
    for name in names:
        if name not in known:
            message = f"unknown {kind} '{name}'. {suggestion(str(name), known)}"
            raise document.error((*place, str(name)), message)


def checked_inputs(document: Document) -> dict[str, Any]:
    """The options of each input, in the order in which to open them."""
    given = document.values.get("inputs")
    if not isinstance(given, dict):
        raise document.error(
            ("inputs",), "`inputs` should map products to files: `model: start.h5`."
        )
    kinds = {name: product.options for name, product in PRODUCTS.items() if product.options}
    _check_names(document, ("inputs",), given, kinds, "input")

    def checked(place: Place, kind: type[Options], value: Any) -> Any:
        return validated(
            document, place, kind, value if isinstance(value, dict) else {"file": value}
        )

    inputs = {}
    for name, kind in ((name, kind) for name, kind in kinds.items() if name in given):
        if PRODUCTS[name].several and isinstance(given[name], list) and given[name]:
            parts = [
                checked(("inputs", name, k), kind, value) for k, value in enumerate(given[name])
            ]
            inputs[name] = Several(parts=parts)
        else:
            inputs[name] = checked(("inputs", name), kind, given[name])
    return inputs


class _Steps:
    """Reads them in order, and knows which products there are before each."""

    def __init__(self, document: Document, inputs: tuple[str, ...], output: Path) -> None:
        self._document, self._inputs, self._output = document, inputs, output
        self._available, self._tasks, self._draws = list(inputs), list[Task](), 0

    def entries(self) -> list[Task | Loop]:
        listed = self._document.values.get("steps")
        if not isinstance(listed, list) or not listed:
            raise self._document.error(
                ("steps",), "`steps` should be a list, with a dash before each step."
            )
        entries: list[Task | Loop] = []
        for index, entry in enumerate(listed):
            name, values = self._named(("steps", index), entry)
            read = self._loop if name == REPEAT else self._task
            folder = self._output / f"{index + 1:02d}-{name}"
            entries.append(read(("steps", index, name), values, folder))
        return entries

    def _named(self, place: Place, entry: Any) -> tuple[str, Any]:
        entry = {entry: None} if isinstance(entry, str) else entry
        if not isinstance(entry, dict) or len(entry) != 1:
            raise self._document.error(
                place,
                "a step is a name, or `name: {option: value}`. Indent options under the name.",
            )
        _check_names(self._document, place, entry, [*STEPS, REPEAT], "step")
        [(name, values)] = entry.items()
        return name, {} if values is None else values

    def _task(self, place: Place, values: Any, folder: Path) -> Task:
        document, name = self._document, str(place[-1])
        step = STEPS[name]
        options: BaseModel = validated(document, place, step.options, values)
        if isinstance(options, ExportOptions):
            _check_exports(document, place, options, self._output)
        if isinstance(options, UncertaintyOptions):
            _check_uncertainty(document, place, options, self._tasks)
            self._draws = options.draws
        available = tuple(self._available)
        wired = step.wire(Wiring(options, step.needs, step.makes, self._inputs, available))
        for product in wired.needs:
            if product not in available:
                raise document.error(place, _lacking(name, product))
        self._available.extend(wired.makes)
        uses = wired.needs + step.optional
        self._tasks.append(Task(name, wired.options, uses, wired.makes, folder, self._draws))
        return self._tasks[-1]

    def _loop(self, place: Place, values: Any, folder: Path) -> Loop:
        options = validated(self._document, place, RepeatOptions, values)
        steps = [self._named((*place, "steps", k), step) for k, step in enumerate(options.steps)]
        names = [name for name, _ in steps]
        for index, name in enumerate(names):
            if name in _NOT_REPEATED:
                message = f"`{name}` cannot be repeated. Put it before or after the `{REPEAT}`."
                raise self._document.error((*place, "steps", index), message)
        if names[0] != "migrate" or not any("model" in STEPS[name].makes for name in names):
            raise self._document.error(
                (*place, "steps"),
                f"the steps of `{REPEAT}` must begin with `migrate`, whose gathers judge each "
                "round, and then make a model, as `pick-rmo` and `rmo-tomography` do.",
            )

        def round_of(number: int, own: list[tuple[str, Any]]) -> list[Task]:
            return [
                self._task(
                    (*place, "steps", k, name), given, folder / f"round{number}/{k + 1}-{name}"
                )
                for k, (name, given) in enumerate(own)
            ]

        rounds = [round_of(number, steps) for number in range(1, options.rounds + 1)]
        return Loop(options, [*rounds, round_of(options.rounds + 1, steps[:1])], folder)


def _check_uncertainty(
    document: Document, place: Place, options: UncertaintyOptions, tasks: list[Task]
) -> None:
    makers = [
        task.options for task in tasks if "model" in task.makes and task.name != "uncertainty"
    ]
    if not makers or not isinstance(last := makers[-1], InversionOptions):
        raise document.error(
            place,
            "`uncertainty` needs the model of a picking tomography. Put `stack-tomography` or "
            "`rmo-tomography` before it, with no other step between them that changes the model.",
        )
    for name in ("prior", "vary") if last.layers else ():
        if getattr(options, name):
            cure = "Layers take theirs from their own `invert` and `prior`"
            raise document.error((*place, name), f"`{name}` is for grids. {cure}; remove it.")


def _lacking(name: str, product: str) -> str:
    makers = [
        f"`{other}`"
        for other, step in STEPS.items()
        if product in step.makes and product not in step.needs
    ]
    cures = [f"put {' or '.join(makers)} before it"] if makers else []
    cures += ["give it under `inputs`"] if PRODUCTS[product].options else []
    return f"`{name}` needs {product}, which nothing before it provides: {', or '.join(cures)}."


def _check_exports(document: Document, place: Place, options: ExportOptions, output: Path) -> None:
    if not options.root:
        raise document.error(place, "say what to export, as in `export: {model: vp.sgy}`.")
    _check_names(document, place, options.root, PRODUCTS, "product")
    taken = {output / "model.h5": "model"}
    for product, name in options.files():
        target = (output / name).resolve()
        suffixes = PRODUCTS[product].suffixes
        if not suffixes:
            problem = f"{product} only passes between steps. Export the `model` after its step."
        elif target.suffix.lower() not in suffixes:
            problem = f"{product} is exported as {', '.join(suffixes)}; change the extension."
        elif not target.is_relative_to(output):
            problem = f"'{name}' is outside `output`. Give a name inside it."
        elif taken.setdefault(target, product) != product:
            problem = f"'{name}' is already the file of the {taken[target]}. Choose another name."
        else:
            continue
        raise document.error((*place, product), problem)


def _check_inputs_survive(document: Document, flow: Flow) -> None:
    written = set(flow.targets)
    sources: dict[Place, Any] = {("inputs", name): source for name, source in flow.inputs.items()}
    for index, entry in enumerate(flow.entries):
        sources["steps", index] = [task.options for task in _tasks_in(entry)]
    for place, options in sources.items():
        for file in files_in(options):
            if written & {file, *file.parents}:
                cure = "Copy it elsewhere, or use another `output`"
                raise document.error(place, f"this run would overwrite {file}. {cure}.")
    if flow.path == flow.output / "resolved.yaml":
        raise document.error(
            ("output",), "this run would overwrite its own flow. Copy it elsewhere."
        )


def files_in(value: Any) -> Iterator[Path]:
    """Those that some options name."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | list):
        for item in value if isinstance(value, list) else dict(value).values():
            yield from files_in(item)
