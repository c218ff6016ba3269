"""A depth model from any of the files that may hold one."""

from pathlib import Path

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5, models
from tomo_hpc.formats.cubes import arrays, rsf, traces
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.units import SPEEDS, evident_speed_unit
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.inputs import ModelInput

_RAW_SUFFIXES = (".bin", ".raw", ".dat", ".f32")


def kind_of(path: Path, source: ModelInput) -> str:
    """By its contents: hdf5, array, rsf or traces."""
    if hdf5.is_hdf5(path):
        return "hdf5"
    if arrays.is_npy(path) or source.shape or path.suffix.lower() == ".npy":
        return "array"
    return "rsf" if rsf.is_rsf(path) else "traces"


def read_any_model(source: ModelInput | Path) -> Model:
    """In metres and m/s, checked."""
    source = ModelInput(file=source) if isinstance(source, Path) else source
    path = source.file
    assert path
    if kind_of(path, source) == "hdf5":
        model = models.read_model(path, source.units)
    else:
        grid, values = _read(path, source)
        values *= SPEEDS[speed_unit(source, values)]
        model = Model(grid, values)
    fields = model.fields()
    for name in THOMSEN_BOUNDS:
        if isinstance(given := getattr(source, name), Path):
            if kind_of(given, source) == "hdf5":
                raise InputError(f"{given}: in HDF5, {name} belongs in the model's own file.")
            grid, fields[name] = _read(given, source)
            if grid.shape != model.grid.shape:
                raise InputError(
                    f"{given}: has {grid.shape} samples, but the model {model.grid.shape}."
                )
        elif given is not None:
            fields[name] = np.full(model.grid.shape, given, np.float32)
    return models.checked(path, model.with_fields(fields | model.estimates()))


def speed_unit(source: ModelInput, values: np.ndarray) -> str:
    """That of a model's stored values."""
    path = source.file
    assert path
    kind = kind_of(path, source)
    stated = rsf.stated_unit(path) if kind == "rsf" else ""
    lengths = source.length_units or (kind == "traces" and TraceFile(path).stated_unit)
    known = source.units or (stated if stated in SPEEDS else None)
    unit = known or evident_speed_unit(path, values, lengths == "ft")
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
