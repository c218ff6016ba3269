"""The newest file of each product, and how to open it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import ImageGathers, Model, Volume, depths_at_times
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, models, picks, volumes, wells
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.model_files import kind_of, read_any_model
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.tables import read_rows
from tomo_hpc.options.inputs import FileInput, ModelInput, SeismicInput, Several, VelocityInput
from tomo_hpc.workflow.catalogue import PRODUCTS
from tomo_hpc.workflow.inputs.depth_functions import NO_FILE, model_of_depth
from tomo_hpc.workflow.inputs.descriptions import describe
from tomo_hpc.workflow.inputs.velocities import open_velocity


class Products:
    """Steps read what earlier ones wrote, so a resumed run is the same as an unbroken one.

    Opening a product is collective.
    """

    def __init__(self, inputs: dict[str, Any]) -> None:
        self.inputs, self._sources, self._first = inputs, dict(inputs), dict(inputs)
        self._open: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._sources

    def __getitem__(self, name: str) -> Any:
        value = self.as_given(name)
        if isinstance(value, Horizons) and value.in_time and (model := self.migration_model(name)):
            positions = np.column_stack([value.x, value.y])
            z = parallel.once_per_node(lambda: depths_at_times(model, positions, value.z))
            return replace(value, z=z, in_time=False)
        return value

    def as_given(self, name: str) -> Any:
        """The newest of a product, with horizons left in time if they are."""
        if name not in self._open:
            self._open[name] = _OPENERS[name](self._sources[name], self)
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
            return _OPENERS[name](self._first[name], self)

    def place(self, name: str, row: int) -> str:
        """Where a row of a table is, for a message. Not collective."""
        if name in picks.LAYOUTS:
            return read_rows(self._sources[name], name, picks.LAYOUTS[name]).place(row)
        return f"x {self._open[name].x[row]:.0f}, y {self._open[name].y[row]:.0f}"

    def migration_model(self, name: str) -> Model | None:
        """The model that image gathers, RMO picks or horizons were migrated with, if it is known."""
        source = self._sources[name]
        if named := source.migration_model:
            return parallel.once_per_node(lambda: read_any_model(named))
        if name == "horizons" and self.as_given(name).in_time:
            return self.get("model")
        embedded = parallel.once_per_node(lambda: models.read_embedded_model(source.file, name))
        return embedded or (self.first("model") if "model" in self.inputs else None)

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
        return TraceFile(self.path(name), self._first[name], self._first[name].units)

    @cached_property
    def survey(self) -> Survey:
        """The index of the gathers. Steps keep the order and headers of traces, so one serves all."""
        source = self._first["gathers"]
        return read_survey(TraceFile(source.file, source, source.units), source)

    def line_numbers(self) -> np.ndarray | None:
        """Rows of inline, crossline, x and y, from the first input that has them. Not collective."""
        for source in (
            self.inputs[name] for name in ("stack", "gathers", "model") if name in self.inputs
        ):
            if isinstance(source, ModelInput):
                is_traces = source.file and kind_of(source.file, source) == "traces"
                unit = source.length_units
            else:
                is_traces, unit = not hdf5.is_hdf5(source.file), source.units
            if (
                is_traces
                and (found := TraceFile(source.file, source, unit).line_numbers()) is not None
            ):
                return found
        return None

    def as_now(self) -> "Products":
        """These products, whatever later steps make. It holds nothing open."""
        copy = Products(self.inputs)
        copy._sources, copy._first = dict(self._sources), dict(self._first)
        return copy

    def supersede(self, name: str, path: Path) -> None:
        """Make a step's file the newest of its product."""
        self._sources[name] = (PRODUCTS[name].options or FileInput).model_construct(file=path)
        self._first.setdefault(name, self._sources[name])
        self._open.pop(name, None)

    def open_inputs(self) -> None:
        """Open each input, and log what it was taken to be."""
        for name, source in self.inputs.items():
            files = ", ".join(part.file.name for part in _parts(source) if part.file)
            log.say(
                f"{name}: {files or 'a function of depth'}, {describe(name, self.as_given(name))}"
            )


def _parts(source: Any) -> list[Any]:
    return source.parts if isinstance(source, Several) else [source]


def _table(read: Callable[[Any], Any]) -> Callable[[Any, Products], Any]:
    return lambda source, _: parallel.once_per_node(
        lambda: _joined([read(p) for p in _parts(source)])
    )


def _joined(tables: list[Any]) -> Any:
    if len({(tuple(table.columns()), getattr(table, "in_time", None)) for table in tables}) > 1:
        raise InputError(
            "the files of one input must be alike: all in depth or all in time, and all with or all "
            "without each optional column. Convert those that differ."
        )
    return concatenate(tables) if tables[1:] else tables[0]


def _open_horizons(source: Any, products: Products) -> Horizons:
    return _table(lambda part: read_horizons(part, products.line_numbers))(source, products)


def _open_stack(source: SeismicInput, _: Products) -> Volume:
    return (
        volumes.read_volume(source.file, "stack")
        if hdf5.is_hdf5(source.file)
        else read_stack(source)
    )


def _open_velocity(source: VelocityInput, products: Products) -> Any:
    seismic = (
        None if hdf5.is_hdf5(source.file) else products.get("stack") or products.get("gathers")
    )
    return parallel.once_per_node(lambda: open_velocity(source, seismic, products.line_numbers))


def _open_model(source: ModelInput, products: Products) -> Model:
    if source.file:
        return parallel.once_per_node(lambda: read_any_model(source))
    names = ("gathers", "stack", "stack_picks", "rmo_picks", "horizons")
    others = [products.first(name) for name in names if name in products.inputs]
    return parallel.once_per_node(lambda: model_of_depth(source, others))


_OPENERS: dict[str, Callable[[Any, Products], Any]] = {
    "gathers": lambda _, products: Gathers(products.survey, products.trace_file("gathers").read),
    "stack": _open_stack,
    "image": lambda source, _: volumes.read_volume(source.file, "image"),
    "image_gathers": lambda source, _: volumes.read_image_gathers(source.file),
    "stacking_velocity": _open_velocity,
    "rmo_stack": lambda source, _: volumes.read_volume(source.file, "rmo_stack"),
    "stack_picks": _table(picks.read_stack_picks),
    "rmo_picks": _table(picks.read_rmo_picks),
    "horizons": _open_horizons,
    "wells": _table(wells.read_markers),
    "checkshots": _table(wells.read_checkshots),
    "sonic_logs": _table(wells.read_sonic_logs),
    "model": _open_model,
    "coverage": lambda source, _: parallel.once_per_node(lambda: models.read_model(source.file)),
}
