"""A depth model from any of the files that may hold one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.tilt import ANGLES
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5, models
from tomo_hpc.formats.cubes import arrays, rsf, traces
from tomo_hpc.formats.datums import Datum, counted_from
from tomo_hpc.formats.delimited import read_csv_datum
from tomo_hpc.formats.segy import datums as segy_datums
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.text import is_text
from tomo_hpc.formats.units import SPEEDS, evident_speed_unit
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.inputs import FileInput, ModelInput

_RAW_SUFFIXES = (".bin", ".raw", ".dat", ".f32")


def kind_of(path: Path, source: ModelInput) -> str:
    """By its contents: hdf5, array, rsf or traces."""
    if hdf5.is_hdf5(path):
        return "hdf5"
    if arrays.is_npy(path) or source.shape or path.suffix.lower() == ".npy":
        return "array"
    return "rsf" if rsf.is_rsf(path) else "traces"


def stated_datum(source: FileInput | ModelInput) -> float | None:
    """The elevation (m) of z = 0 that an input's file states, whatever it holds."""
    path = source.file
    assert path
    if hdf5.is_hdf5(path):
        with hdf5.reading(path, None) as file:
            return hdf5.stated_datum(file)
    if rsf.is_rsf(path):
        return rsf.stated_datum(path)
    return read_csv_datum(path) if is_text(path) else segy_datums.stated_datum(path)


def read_model_grid(source: ModelInput) -> Grid:
    """That of a model's file."""
    assert source.file
    if kind_of(source.file, source) != "hdf5":
        return _read(source.file, source)[0]
    with hdf5.reading(source.file, "model") as file:
        return hdf5.read_grid(file)


def read_any_model(source: ModelInput | Path, datum: Datum | None = None) -> Model:
    """In metres and m/s, checked, and on a flow's ``datum`` or else on its own."""
    source = ModelInput(file=source) if isinstance(source, Path) else source
    path = source.file
    assert path
    stated = stated_datum(source) if source.datum is None else source.datum
    if kind_of(path, source) == "hdf5":
        grid, fields = models.read_fields(path, source.units, stated)
    else:
        grid, values = _read(path, source)
        values *= SPEEDS[speed_unit(source, values)]
        fields = {"vp": values} | _boundaries(path, source, grid)
    for name in (*THOMSEN_BOUNDS, *ANGLES):
        if isinstance(given := getattr(source, name), Path):
            if kind_of(given, source) == "hdf5":
                raise InputError(f"{given}: in HDF5, {name} belongs in the model's own file.")
            side, fields[name] = _read(given, source)
            if side.shape != grid.shape:
                raise InputError(f"{given}: has {side.shape} samples, but the model {grid.shape}.")
        elif given is not None:
            fields[name] = np.full(grid.shape, given, np.float32)
    model = models.checked(path, grid, fields, stated is not None)
    own = datum.of_file(path, stated) if datum else stated or 0.0
    model = replace(model, grid=counted_from(model.grid, own))
    return model.on_datum(datum.elevation) if datum else model


def _boundaries(path: Path, source: ModelInput, grid: Grid) -> dict[str, np.ndarray]:
    kind = kind_of(path, source)
    if kind == "rsf":
        return rsf.read_boundaries(path, grid)
    return traces.read_boundaries(path, source) if kind == "traces" else {}


def speed_unit(source: ModelInput, values: np.ndarray) -> str:
    """That of a model's stored values."""
    path = source.file
    assert path
    kind = kind_of(path, source)
    stated = rsf.stated_unit(path) if kind == "rsf" else ""
    lengths = source.length_units or (kind == "traces" and TraceFile(path).stated_unit)
    known = source.units or (stated if stated in SPEEDS else None)
    inferred = traces.speed_unit if kind == "traces" else evident_speed_unit
    unit = known or inferred(path, values, lengths == "ft")
    if unit == "ft/s" and not (lengths or kind == "rsf"):
        raise Unsettled(
            f"{path}: its velocities are in ft/s, but it does not say the unit of its lengths. Give "
            "`length_units: ft` or `length_units: m`.",
            length_units="ft",
        )
    return unit


def _read(path: Path, source: ModelInput) -> tuple[Grid, np.ndarray]:
    kind = kind_of(path, source)
    if kind == "array":
        return arrays.read_cube(path, source)
    if kind == "rsf":
        return rsf.read_cube(path, source.length_units, in_time=False)
    try:
        TraceFile(path)
    except InputError as error:
        if path.suffix.lower() in _RAW_SUFFIXES or "neither" in str(error):
            raise InputError(
                f"{path}: is not HDF5, SEG-Y, SU, RSF or .npy. If it is raw binary, give its "
                "`shape` and `spacing`."
            ) from error
        raise
    return traces.read_cube(path, source)
