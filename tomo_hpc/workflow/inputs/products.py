"""The newest file of each product, opened when it is first asked for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import __version__, log, parallel
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.volumes import ImageGathers, Model, depths_at_times
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, models, picks
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.kept_index import KeptIndex
from tomo_hpc.formats.model_files import kind_of, read_any_model, stated_datum
from tomo_hpc.formats.seg2 import is_seg2
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.shot_files import open_traces
from tomo_hpc.formats.tables import read_rows
from tomo_hpc.options.inputs import FileInput, GathersInput, ModelInput, parts_of
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.workflow.catalogue import PRODUCTS
from tomo_hpc.workflow.inputs.datum import flow_datum
from tomo_hpc.workflow.inputs.depth_functions import NO_FILE
from tomo_hpc.workflow.inputs.descriptions import describe
from tomo_hpc.workflow.inputs.digests import digest, state_of
from tomo_hpc.workflow.inputs.ground import Ends
from tomo_hpc.workflow.inputs.migration_models import MIGRATED, say_assumed
from tomo_hpc.workflow.inputs.openers import OPENERS

_INDEX = ".trace_index.h5"
_FROM_SEA_LEVEL = ("horizons", "wells", "checkshots", "sonic_logs")  # or they may be


class Products:
    """Steps read what earlier ones wrote, so a resumed run is the same as an unbroken one.

    Every product is opened on the flow's one ``datum``, which the options of its ``steps`` may set.
    The index of the gathers is kept in any ``output`` folder. Opening a product is collective.
    """

    def __init__(
        self, inputs: dict[str, Any], steps: Iterable[object] = (), output: Path | None = None
    ) -> None:
        self._output = output
        self.inputs, self._sources, self._first = inputs, dict(inputs), dict(inputs)
        self._open: dict[str, Any] = {}
        self.set_aside: set[str] = set()
        self._conditions = [step for step in steps if isinstance(step, ConditionOptions)]

    def __contains__(self, name: str) -> bool:
        return name in self._sources

    def __getitem__(self, name: str) -> Any:
        value = self.as_given(name)
        if isinstance(value, Horizons) and value.in_time and (model := self.migration_model(name)):
            if model.lean:
                log.warn(
                    "horizons in time are taken to depth with vp, as if the axis were vertical"
                )
            positions, own = np.column_stack([value.x, value.y]), self.datum_of(self._sources[name])
            z = parallel.once_per_node(
                lambda: depths_at_times(model.on_datum(own), positions, value.z)
            )
            return replace(value, z=z + (self.datum - own), in_time=False)
        return value

    @property
    def datum(self) -> float:
        """The elevation (m) of z = 0."""
        return self.reference.elevation

    @cached_property
    def reference(self) -> Datum:
        """The datum, and what a reader needs in order to refer a file to it."""
        survey = self._read_survey if "gathers" in self.inputs else None
        stating = (options for options in self._conditions if options.datum is not None)
        condition = next(stating, next(iter(self._conditions), None))
        return parallel.once_per_node(lambda: flow_datum(self.inputs, survey, condition))

    def is_input(self, source: Any) -> bool:
        """Whether these options are an input's, and not those of a file that a step made."""
        return any(source is own for own in self.inputs.values())

    def reference_for(self, source: Any) -> Datum:
        """What steps make is on the flow's datum, whatever the input model's is."""
        return (
            self.reference
            if self.is_input(source)
            else replace(self.reference, unstated=self.datum)
        )

    def datum_of(self, source: Any, first_only: bool = False) -> float:
        """The elevation (m) from which a product's own file counts its depths or times."""
        if not self.is_input(source):
            return self.datum
        stated = {
            stated_datum(part) if getattr(part, "datum", None) is None else part.datum
            for part in parts_of(source)[: 1 if first_only else None]
        }
        in_time = source in (self.inputs.get("stack"), self.inputs.get("stacking_velocity"))
        unstated = self.datum if in_time else self.reference.unstated
        own = {unstated if datum is None else datum for datum in stated}
        if len(own) > 1:
            raise InputError(f"{source.file}: the files in its list need one and the same `datum`.")
        return own.pop()

    def stated_in(self, name: str) -> float | None:
        """The datum (m) of the newest file of a product, if the flow has any to state."""
        return None if self.reference.stated is None else self.datum_of(self._sources[name])

    def ends(self) -> list[Ends]:
        """Where the rays of the inputs end. Picks with no levels leave that to the gathers."""
        names = [n for n in ("stack_picks", "rmo_picks", "first_breaks") if n in self.inputs]
        ends = [Ends.of(self.first(name), self.datum) for name in names]
        if "gathers" not in self.inputs:
            return ends
        return [Ends.of(self.survey, self.datum), *(own for own in ends if own.known)]

    def placements(self) -> dict[str, Any]:
        """For each input whose depths are not simply those in its file, what else they depend on."""
        found: dict[str, Any] = {}
        for name, source in self.inputs.items():
            if name == "gathers":
                terrain, z = self.survey.terrain, self.survey.stations.position[:, 2]
                if terrain.seabed or not terrain.levels.is_datum:
                    # Rounded to centimetres, with no zeros of either sign.
                    found[name] = sha256(np.rint(100 * z).astype(np.int64)).hexdigest()[:24]
            elif name in _FROM_SEA_LEVEL:
                if any((part.datum or 0) != self.datum for part in parts_of(source)):
                    found[name] = self.datum
            elif name in ("first_breaks", "statics"):  # they give elevations
                continue
            elif source.file and self.datum_of(source) != self.datum:
                found[name] = self.datum - self.datum_of(source)
        if (
            "model" in self.inputs
            and self.datum
            and any(own.points[:, 2].any() for own in self.ends())
        ):
            found["model"] = self.datum
        return found

    def model_in(self, path: Path) -> Model:
        """One that an option names, such as a guide. Not collective, once a product is open."""
        return read_any_model(path, self.reference)

    def as_given(self, name: str) -> Any:
        """The newest of a product, with horizons left in time if they are."""
        if name not in self._open:
            self._open[name] = OPENERS[name](self._sources[name], self)
        return self._open[name]

    def get(self, name: str) -> Any:
        """A product that a step can do without, or None."""
        return self[name] if name in self._sources else None

    def path(self, name: str) -> Path:
        return self._sources[name].file or NO_FILE

    def first_path(self, name: str) -> Path:
        return self._first[name].file or NO_FILE

    def first(self, name: str) -> Any:
        """The product as the flow first had it."""
        if self._first[name] is self._sources[name]:
            return self.as_given(name)
        with log.quietly():
            return OPENERS[name](self._first[name], self)

    def place(self, name: str, row: int) -> str:
        """Where a row of a table is, for a message. Not collective."""
        if name in picks.LAYOUTS:
            return read_rows(self._sources[name], name, picks.LAYOUTS[name]).place(row)
        table = self.as_given(name)
        return f"{self.path(name)}, at x {table.x[row]:.0f}, y {table.y[row]:.0f}"

    def migration_model(self, name: str) -> Model | None:
        """The model that image gathers, RMO picks or horizons were migrated with, if it is known."""
        source, datum = self._sources[name], self.datum
        if named := source.migration_model:
            return parallel.once_per_node(lambda: self.model_in(named))
        if name == "horizons" and self.as_given(name).in_time:
            return self.get("model")
        own = self.datum_of(source, first_only=True)
        model = parallel.once_per_node(lambda: models.read_embedded_model(source.file, name, own))
        if model:
            return model.on_datum(datum)
        return self.first("model") if "model" in self.inputs else None

    def picked_gathers(self) -> ImageGathers | None:
        """The newest image gathers, if the newest RMO picks belong to the same migration."""
        gathers = self.get("image_gathers")
        if not gathers or gathers.in_time or gathers.by_shot:
            return None
        picked, migrated = (self.migration_model(name) for name in ("rmo_picks", "image_gathers"))
        return gathers if picked and migrated and picked.same_as(migrated) else None

    def offset_gathers(self, step: str) -> ImageGathers:
        """The newest image gathers, for a step that needs them by offset."""
        if self["image_gathers"].by_shot:
            raise InputError(
                f"{self.path('image_gathers')}: `{step}` needs gathers by offset, but these are by "
                "shot. Remove `gathers: shot` from the migration."
            )
        return self["image_gathers"]

    def in_depth(self, name: str, user: str) -> Any:
        """The newest image or image gathers, for something that needs them in depth."""
        if self[name].in_time:
            raise InputError(
                f"{self.path(name)}: {user} needs a depth migration, but this one is in time. "
                "Use `migrate`, not `migrate-time`."
            )
        return self[name]

    def trace_file(self, name: str) -> TraceFile:
        """The newest file of traces. Its headers are the input's, and so are the options for them."""
        if self._sources[name] is self._first[name]:
            return self._input_traces
        options = self._input_traces.options.model_copy(update={"sample_format": None})
        return TraceFile(self.path(name), options, self._first[name].units)

    @cached_property
    def _input_traces(self) -> TraceFile:
        return parallel.on_root(lambda: open_traces(self._first["gathers"]))

    @cached_property
    def survey(self) -> Survey:
        """The index of the gathers. Steps keep the order and headers of traces, so one serves all."""
        survey, datum = self._read_survey, self.datum
        return survey if survey.grid.frame.datum == datum else survey.on_datum(datum)

    @cached_property
    def _read_survey(self) -> Survey:
        source = self._first["gathers"]

        def key() -> str:
            # Another release may understand the same headers better.
            return digest(state_of(source), __version__)

        kept = KeptIndex(self._output / _INDEX, key) if self._output else None
        return read_survey(self._input_traces, source, kept)

    def line_numbers(self) -> np.ndarray | None:
        """Rows of inline, crossline, x and y, from the first input that has them. Not collective."""
        given = (self.inputs[name] for name in ("stack", "gathers", "model") if name in self.inputs)
        found = (file.line_numbers() for file in map(_with_trace_headers, given) if file)
        known = [numbers for numbers in found if numbers is not None]
        # Those of one line cannot place a table, so a survey's come first.
        return max(known, key=lambda own: bool(np.ptp(own[:, :2], axis=0).all()), default=None)

    def as_now(self) -> "Products":
        """These products, whatever later steps make. Only the survey's index stays open."""
        copy = Products(self.inputs, self._conditions)
        copy.reference = self.reference
        if "gathers" in self.inputs:
            copy._read_survey, copy._input_traces = self._read_survey, self._input_traces
        copy._sources, copy._first = dict(self._sources), dict(self._first)
        return copy

    def go_back_to(self, earlier: "Products") -> None:
        """Make the products that there were ``as_now`` the newest again, and set the others aside."""
        self.set_aside |= self._sources.keys() - earlier._sources.keys()
        for name, source in earlier._sources.items():
            if source is not self._sources[name]:
                self._sources[name] = source
                self._open.pop(name, None)

    def supersede(self, name: str, path: Path) -> None:
        """Make a step's file the newest of its product."""
        self._sources[name] = (PRODUCTS[name].options or FileInput).model_construct(file=path)
        self._first.setdefault(name, self._sources[name])
        self._open.pop(name, None)
        self.set_aside.discard(name)

    def open_inputs(self) -> None:
        """Open each input, and log what it was taken to be."""
        if self.datum:
            log.say(
                f"datum: z = 0 lies at an elevation of {self.datum:g} m, {self.reference.origin}"
            )
        for name, source in self.inputs.items():
            files = ", ".join(part.file.name for part in parts_of(source) if part.file)
            if further := len(getattr(source, "further_files", ())):
                files += f" and {further} more"
            log.say(
                f"{name}: {files or 'a function of depth'}, {describe(name, self.as_given(name))}"
            )
        for name in MIGRATED if "model" in self.inputs else ():
            source = self.inputs.get(name)
            if source and not (source.migration_model or getattr(self.first(name), "in_time", 0)):
                paths = [part.file for part in parts_of(source)]
                parallel.on_root(partial(say_assumed, name, paths, self.inputs["model"].file))


def _with_trace_headers(source: Any) -> TraceFile | None:
    """An input's traces, if it is SEG-Y or SU."""
    if isinstance(source, ModelInput):
        if source.file and kind_of(source.file, source) == "traces":
            return TraceFile(source.file, source, source.length_units)
        return None
    if hdf5.is_hdf5(source.file) or is_seg2(source.file):
        return None
    is_gathers = isinstance(source, GathersInput)
    return open_traces(source) if is_gathers else TraceFile(source.file, source, source.units)
