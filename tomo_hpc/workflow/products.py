"""The newest file of each product, and how to open it."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.picks import Horizons, RmoPicks, StackPicks
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.velocity_functions import gridded
from tomo_hpc.data.volumes import ImageGathers, Model, StackingVelocity, Volume
from tomo_hpc.data.wells import WellPoints
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, models, picks, volumes, wells
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.su_velocities import read_su_velocities
from tomo_hpc.options.inputs import FileInput, GathersInput, StackInput, VelocityInput
from tomo_hpc.workflow.catalogue import PRODUCTS


class Products:
    """Steps read what earlier ones wrote, so a resumed run is the same as an unbroken one.

    Opening a product is collective.
    """

    def __init__(self, inputs: dict[str, FileInput]) -> None:
        self._sources = dict(inputs)
        self._inputs, self._first = inputs, dict(inputs)
        self._open: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._sources

    def __getitem__(self, name: str) -> Any:
        if name not in self._open:
            self._open[name] = _OPENERS[name](self._sources[name], self)
        return self._open[name]

    def get(self, name: str) -> Any:
        """A product that a step can do without, or None."""
        return self[name] if name in self._sources else None

    def path(self, name: str) -> Path:
        return self._sources[name].file

    def first_path(self, name: str) -> Path:
        return self._first[name].file

    def first(self, name: str) -> Any:
        """The product as the flow first had it."""
        return _OPENERS[name](self._first[name], self)

    def migration_model(self, name: str) -> Model | None:
        """The model that image gathers, RMO picks or horizons were migrated with, if it is known."""
        source = self._sources[name]
        if named := getattr(source, "migration_model", None):
            return parallel.once_per_node(lambda: models.read_model(named))
        embedded = parallel.once_per_node(lambda: models.read_embedded_model(source.file, name))
        return embedded or (self.first("model") if "model" in self._inputs else None)

    def picked_gathers(self) -> ImageGathers | None:
        """The newest image gathers, if the newest RMO picks belong to the same migration."""
        if (
            "image_gathers" not in self
            or self["image_gathers"].in_time
            or self["image_gathers"].by_shot
        ):
            return None
        picked, migrated = (self.migration_model(name) for name in ("rmo_picks", "image_gathers"))
        same = picked and migrated and picked.same_as(migrated)
        return self["image_gathers"] if same else None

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
        """The newest SEG-Y file of a product. Its headers are the input's, and so is their unit."""
        return TraceFile(self.path(name), getattr(self._first[name], "units", None))

    @cached_property
    def survey(self) -> Survey:
        """The index of the gathers. Steps keep the order and headers of traces, so one serves all."""
        source = self._first["gathers"]
        assert isinstance(source, GathersInput)
        return read_survey(TraceFile(source.file, source.units), source)

    def supersede(self, name: str, path: Path) -> None:
        """Make a step's file the newest of its product."""
        self._sources[name] = (PRODUCTS[name].options or FileInput).model_construct(file=path)
        self._first.setdefault(name, self._sources[name])
        self._open.pop(name, None)

    def open_inputs(self) -> None:
        """Open each input, and log what it was taken to be."""
        for name, source in self._inputs.items():
            log.say(f"{name}: {source.file.name}, {self.describe(name)}")

    def describe(self, name: str) -> str:
        """Open a product, and say in one line what it was taken to be."""
        value = self[name]
        if isinstance(value, Model):
            velocities = f"{value.vp.min():.0f} to {value.vp.max():.0f} m/s"
            return f"{value.grid.describe()}, {velocities}{', VTI' * bool(value.thomsen)}"
        if isinstance(value, StackingVelocity):
            return (
                f"{value.vnmo.min():.0f} to {value.vnmo.max():.0f} m/s, to {value.grid.z.end:.2f} s"
            )
        if isinstance(value, StackPicks):
            return f"{len(value)} picks, {value.t0.min():.2f} to {value.t0.max():.2f} s"
        if isinstance(value, RmoPicks | Horizons):
            names = len(np.unique(value.horizon))
            return f"{len(value)} picks on {names} horizons, down to {value.z.max():.0f} m"
        if isinstance(value, WellPoints):
            names = len(np.unique(value.well))
            return f"{len(value)} points in {names} wells, down to {value.z.max():.0f} m"
        if isinstance(value, Gathers):
            survey = value.survey
            return (
                f"{len(survey.order)} traces, fold {survey.typical_fold:.0f}, offsets up to "
                f"{survey.longest_offset:.0f} m; bins: {value.grid.describe('s')}"
            )
        return value.grid.describe("s" if name == "stack" or value.in_time else "m")


def _shared(read: Callable[[Path], Any]) -> Callable[[FileInput, Products], Any]:
    return lambda source, _: parallel.once_per_node(lambda: read(source.file))


def _open_stack(source: StackInput, _: Products) -> Volume:
    if hdf5.is_hdf5(source.file):
        return volumes.read_volume(source.file, "stack")
    return read_stack(source)


def _open_velocity(source: VelocityInput, products: Products) -> StackingVelocity:
    if hdf5.is_hdf5(source.file):
        return parallel.once_per_node(lambda: volumes.read_velocity(source.file))
    stack = products.get("stack") or products.get("gathers")
    return parallel.once_per_node(lambda: _velocity_on_survey(source, stack))


def _velocity_on_survey(
    source: VelocityInput, seismic: Volume | Gathers | None
) -> StackingVelocity:
    functions = read_su_velocities(source.file, source.units)
    numbers = np.array([function.cdp or 0 for function in functions])
    if seismic and len(functions) == 1:
        return gridded(functions, seismic.grid.corners()[:1], seismic.grid)
    if seismic and seismic.cdp is not None and len(np.unique(seismic.cdp[seismic.cdp >= 0])) > 1:
        if source.cdp_spacing:
            log.warn(f"{source.file.name}: `cdp_spacing` is unused, as the traces locate the CDPs")
        return gridded(
            functions, _locate(source.file, numbers, seismic.grid, seismic.cdp), seismic.grid
        )
    if not source.cdp_spacing or (
        seismic and not (seismic.grid.is_line and source.first_cdp is not None)
    ):
        raise InputError(
            f"{source.file}: its CDP numbers need a place on the map. Give seismic data with CDP "
            "numbers in byte 21. Or, on a 2D line, give this input `cdp_spacing` in metres and "
            "`first_cdp`, the number at the line's western end."
        )
    x = (
        numbers - (numbers.min() if source.first_cdp is None else source.first_cdp)
    ) * source.cdp_spacing
    point = Axis(0.0, 1.0, 1)
    if seismic:
        grid, x = seismic.grid, x + seismic.grid.x.start
    else:
        grid = Grid(Axis.covering(min(x.min(), 0), x.max(), source.cdp_spacing), point, point)
    return gridded(functions, grid.frame.to_map(np.column_stack([x, 0 * x + grid.y.start])), grid)


def _locate(path: Path, numbers: np.ndarray, grid: Grid, cdp: np.ndarray) -> np.ndarray:
    """Map positions of CDP numbers. A line is continued beyond its ends; a 3D survey cannot be."""
    known, places = cdp[cdp >= 0], grid.surface_points()[cdp >= 0]
    absent = numbers[~np.isin(numbers, known)]
    apart = numbers.min() > known.max() or numbers.max() < known.min()
    if apart or (len(absent) and not grid.is_line):
        raise InputError(
            f"{path}: CDP {absent[0]} is not in the survey, whose CDPs run from {known.min()} to "
            f"{known.max()}. Check that both files belong to the same survey."
        )
    if grid.is_line:
        slope, intercept = np.polyfit(known, places, 1)
        return grid.frame.to_map(numbers[:, None] * slope + intercept)
    order = np.argsort(known)
    return grid.frame.to_map(places[order[np.searchsorted(known[order], numbers)]])


_OPENERS: dict[str, Callable[[Any, Products], Any]] = {
    "gathers": lambda _, products: Gathers(products.survey, products.trace_file("gathers").read),
    "stack": _open_stack,
    "image": lambda source, _: volumes.read_volume(source.file, "image"),
    "image_gathers": lambda source, _: volumes.read_image_gathers(source.file),
    "stacking_velocity": _open_velocity,
    "rmo_stack": lambda source, _: volumes.read_volume(source.file, "rmo_stack"),
    "rmo_picks": _shared(picks.read_rmo_picks),
    "horizons": _shared(picks.read_horizons),
    "wells": _shared(wells.read_markers),
    "checkshots": _shared(wells.read_checkshots),
    "sonic_logs": _shared(wells.read_sonic_logs),
    "model": _shared(models.read_model),
    "coverage": _shared(models.read_model),
    "stack_picks": _shared(picks.read_stack_picks),
}
