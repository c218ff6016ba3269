"""How the file of each product is opened, and put on the flow's datum. All are collective."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import Model
from tomo_hpc.data.wells import Checkshots
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, models, picks, volumes, wells
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.first_breaks import read_first_breaks, read_statics
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.model_files import read_any_model, stated_datum
from tomo_hpc.formats.segy.gathers import open_gathers
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import FileInput, ModelInput, SeismicInput, VelocityInput, parts_of
from tomo_hpc.workflow.inputs.datum import image_on_datum, times_on_datum
from tomo_hpc.workflow.inputs.depth_functions import NO_FILE, model_of_depth
from tomo_hpc.workflow.inputs.ground import Ends, check_stations, continued_up, under
from tomo_hpc.workflow.inputs.strays import refuse_strays
from tomo_hpc.workflow.inputs.velocities import open_velocity


class Registry(Protocol):
    """What an opener may ask about the flow's other products. ``Products`` says what each gives."""

    inputs: dict[str, Any]

    @property
    def datum(self) -> float: ...
    @property
    def reference(self) -> Datum: ...
    @property
    def survey(self) -> Survey: ...
    def is_input(self, source: Any) -> bool: ...
    def reference_for(self, source: Any) -> Datum: ...
    def datum_of(self, source: Any) -> float: ...
    def ends(self) -> list[Ends]: ...
    def get(self, name: str) -> Any: ...
    def first(self, name: str) -> Any: ...
    def place(self, name: str, row: int) -> str: ...
    def trace_file(self, name: str) -> TraceFile: ...
    def line_numbers(self) -> np.ndarray | None: ...


def _table(read: Callable[[Any, Datum], Any]) -> Callable[[Any, Registry], Any]:
    def open_table(source: Any, products: Registry) -> Any:
        datum = products.reference_for(source)
        return parallel.once_per_node(
            lambda: _joined([read(part, datum) for part in parts_of(source)], datum)
        )

    return open_table


def _joined(tables: list[Any], datum: Datum) -> Any:
    if not datum.known and any(getattr(table, "source_z", None) is not None for table in tables):
        tables = [_with_sources(table) for table in tables]
    if len({(tuple(table.columns()), getattr(table, "in_time", None)) for table in tables}) > 1:
        raise InputError(
            "the files of one input must be alike: all in depth or all in time, and all with or all "
            "without each optional column. Convert those that differ."
        )
    return concatenate(tables) if tables[1:] else tables[0]


def _with_sources(shots: Checkshots) -> Checkshots:
    """Where no input gives elevations, the ground is the datum."""
    return replace(shots, source_z=np.zeros(len(shots))) if shots.source_z is None else shots


def _open_horizons(source: Any, products: Registry) -> Horizons:
    return _table(lambda part, datum: read_horizons(part, products.line_numbers, datum))(
        source, products
    )


def _open_gathers(_: Any, products: Registry) -> Gathers:
    file = products.trace_file("gathers")
    return open_gathers(products.survey, file, products.inputs["gathers"])


def _open_stack(source: SeismicInput, products: Registry) -> Any:
    is_own = hdf5.is_hdf5(source.file)
    stack = volumes.read_volume(source.file, "stack") if is_own else read_stack(source)
    return times_on_datum(stack, products.datum_of(source), products.datum)


def _image(read: Callable[[Path], Any]) -> Callable[[Any, Registry], Any]:
    def open_image(source: FileInput, products: Registry) -> Any:
        own = products.datum
        if products.is_input(source):
            own = products.reference.of_file(source.file, stated_datum(source))
        return image_on_datum(read(source.file), own, products.datum)

    return open_image


def _open_velocity(source: VelocityInput, products: Registry) -> Any:
    seismic = (
        None if hdf5.is_hdf5(source.file) else products.get("stack") or products.get("gathers")
    )
    velocity = parallel.once_per_node(lambda: open_velocity(source, seismic, products.line_numbers))
    if velocity.floating is None and seismic and products.is_input(source):
        # Functions from elsewhere belong to the stack that they come with.
        velocity = replace(velocity, floating=getattr(seismic, "floating", None))
    return times_on_datum(velocity, products.datum_of(source), products.datum)


def _open_model(source: ModelInput, products: Registry) -> Model:
    path, datum = source.file or NO_FILE, products.reference
    if not products.is_input(source):
        return parallel.once_per_node(lambda: models.read_model(path, datum=datum.elevation))
    ends = products.ends()
    terrain = products.survey.terrain if "gathers" in products.inputs else None
    names = (
        ()
        if source.file
        else ("gathers", "stack", "stack_picks", "rmo_picks", "horizons", "first_breaks")
    )
    others = {name: products.first(name) for name in names if name in products.inputs}

    def placed() -> Model:
        if not source.file:
            for name, other in () if source.x else others.items():
                if not hasattr(other, "grid"):
                    refuse_strays(other, partial(products.place, name))
            model = model_of_depth(source, [*others.values()], ends, datum.elevation)
        else:
            # Its own datum, stated or not, is the one that other files follow.
            model = read_any_model(source, Datum.at(datum.unstated)).on_datum(datum.elevation)
            if datum.is_flattened:
                model = continued_up(path, model, ends)
        for own in ends:
            check_stations(path, model, own)
        return under(path, model, terrain) if terrain else model

    return parallel.once_per_node(placed)


OPENERS: dict[str, Callable[[Any, Registry], Any]] = {
    "gathers": _open_gathers,
    "stack": _open_stack,
    "image": _image(lambda path: volumes.read_volume(path, "image")),
    "image_gathers": _image(volumes.read_image_gathers),
    "stacking_velocity": _open_velocity,
    "rmo_stack": _image(lambda path: volumes.read_volume(path, "rmo_stack")),
    "stack_picks": _table(picks.read_stack_picks),
    "rmo_picks": _table(picks.read_rmo_picks),
    "first_breaks": _table(lambda source, _: read_first_breaks(source)),
    "statics": _table(lambda source, _: read_statics(source)),
    "horizons": _open_horizons,
    "wells": _table(wells.read_markers),
    "checkshots": _table(wells.read_checkshots),
    "sonic_logs": _table(wells.read_sonic_logs),
    "model": _open_model,
    "coverage": _open_model,
    "near_surface": _open_model,
}
