"""Depth models and masks in HDF5."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.tilt import ANGLES
from tomo_hpc.data.volumes import BOUNDARIES, ESTIMATES, Model, resample
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.datums import SEA_LEVEL, Datum, counted_from
from tomo_hpc.formats.units import SPEEDS, spelled
from tomo_hpc.options.base import FASTEST, SLOWEST, THOMSEN_BOUNDS

_LIMITS = {
    "vp": (SLOWEST, FASTEST, "velocities in m/s, or give their `units`"),
    "delta": (-0.3, 0.65, "it as a fraction"),
    "epsilon": (-0.2, 1.0, "it as a fraction"),
    "tilt": (-90.0, 90.0, "it in degrees from the vertical"),
    "tilt_azimuth": (-360.0, 360.0, "it in degrees clockwise from north"),
}
UNITS = dict.fromkeys(_LIMITS, "1") | {"vp": "m/s"} | dict.fromkeys(ANGLES, "degrees")
"""Those of the properties of the rock."""
_EMBEDDED = "migration_model"
_INVERTED = 1.2  # times faster at the top than at the base
_AXES = ("x", "y", "z")


def read_model(path: Path, unit: str | None = None, datum: float | None = None) -> Model:
    """A checked model in m/s. ``datum`` (m) takes the place of the one in the file."""
    return checked(path, *read_fields(path, unit, datum), datum is not None)


def read_fields(
    path: Path, unit: str | None, datum: float | None
) -> tuple[Grid, dict[str, np.ndarray]]:
    """The same as it is stored, for ``checked``."""
    with hdf5.reading(path, "model") as file:
        return _fields(file, unit, datum)


def read_embedded_model(path: Path, product: str, datum: float | None = None) -> Model | None:
    """The migration model that gathers or picks carry with them, if they do, on their datum."""
    if not hdf5.is_hdf5(path):
        return None
    with hdf5.reading(path, product) as file:
        if _EMBEDDED not in file:
            return None
        return checked(path, *_fields(file[_EMBEDDED], None, datum), datum is not None)


def _fields(
    file: h5py.Group, unit: str | None, datum: float | None
) -> tuple[Grid, dict[str, np.ndarray]]:
    grid = hdf5.read_grid(file)
    grid = grid if datum is None else counted_from(grid, datum)
    names = [name for name in (*_LIMITS, *ESTIMATES) if name in file or name == "vp"]
    fields = {name: hdf5.read_field(file, name, grid) for name in names}
    fields["vp"] *= SPEEDS.get(unit or spelled(hdf5.unit_of(file["vp"])), 1)
    for name in ANGLES:
        if name in fields and hdf5.unit_of(file[name]).lower().startswith("rad"):
            fields[name] = np.degrees(fields[name])
    if not any(fields[name].any() for name in THOMSEN_BOUNDS if name in fields):
        fields = {name: values for name, values in fields.items() if name not in THOMSEN_BOUNDS}
    fields |= {name: hdf5.read_map(file, name, grid) for name in BOUNDARIES if name in file}
    return grid, fields


def checked(path: Path, grid: Grid, fields: Mapping[str, np.ndarray], has_datum: bool) -> Model:
    """The model of what was read, unless it cannot be right. It ``has_datum`` if a 0 there is meant."""
    if "tilt" in fields and not fields["tilt"].any():
        fields = {name: values for name, values in fields.items() if name not in ANGLES}
    if len(missing := [name for name in ANGLES if name not in fields]) == 1:
        raise InputError(
            f"{path}: a tilt needs both `tilt` and `tilt_azimuth`, the direction in which the axis "
            f"leans as it goes down. Give `{missing[0]}` too."
        )
    for name, values in ((name, fields[name]) for name in _LIMITS if name in fields):
        low, high, cure = _LIMITS[name]
        bad = ~((values >= low) & (values <= high))
        if bad.any():
            first = np.unravel_index(np.argmax(bad), values.shape)
            raise InputError(
                f"{path}: {name}{[int(i) for i in first]} is {values[first]:g}, and {bad.sum()} "
                f"samples in all are not between {low:g} and {high:g}. Store {cure}, with no gaps."
            )
    if grid.x.count < 2 or grid.z.count < 2:
        raise InputError(
            f"{path}: a model needs two or more samples in x and z. Lay a line along x."
        )
    model = Model.of(grid, fields)
    _check_depths(path, model, has_datum or bool(grid.frame.datum or model.boundaries()))
    return model


def _check_depths(path: Path, model: Model, has_datum: bool) -> None:
    """An axis of elevations mostly lies above z = 0, and has its fastest rock first."""
    z, quarter = model.grid.z, max(model.grid.z.count // 4, 1)
    top, base = model.vp[..., :quarter].mean(), model.vp[..., -quarter:].mean()
    inverted = z.start + z.end < 0 and top > _INVERTED * base
    span = f"z runs from {z.start:g} to {z.end:g} m"
    if inverted:
        raise InputError(
            f"{path}: {span}, with {top:.0f} m/s first and {base:.0f} m/s last, so it looks "
            "upside down. z must be positive down; turn the model over."
        )
    if not has_datum and not -z.length < z.start <= z.step:
        raise InputError(
            f"{path}: {span}. It must be positive down, and reach up to the datum at z = 0. If it "
            "is right as it is, give the model's `datum`, the elevation of z = 0."
        )
    for name, depths in model.boundaries().items():
        if depths.min() > z.end or depths.max() < z.start - z.step:
            raise InputError(
                f"{path}: its {name} lies at {depths.min():.0f} to {depths.max():.0f} m, but {span}. "
                "Store it as z: a depth below the datum, not an elevation."
            )


def write_model(path: Path, model: Model) -> None:
    """Write on one rank."""
    with hdf5.writing(path, "model") as file:
        _write(file, model)


def write_resolution(path: Path, grid: Grid, tests: dict[str, np.ndarray]) -> None:
    """Write the changes of ln(vp) of the resolution tests, on one rank."""
    with hdf5.writing(path, "resolution") as file:
        hdf5.write_grid(file, grid)
        for name, values in tests.items():
            hdf5.create_field(file, name, _AXES, "1")[...] = values


def embed_model(path: Path, model: Model) -> None:
    """Add the migration model to a file of gathers or picks, on one rank."""
    with hdf5.open_file(path, "r+") as file:
        add_migration_model(file, model)


def add_migration_model(file: h5py.File, model: Model) -> None:
    """The same, for a file that is open."""
    _write(file.create_group(_EMBEDDED), model.with_fields(model.fields()))


def _write(file: h5py.Group, model: Model) -> None:
    hdf5.write_grid(file, model.grid)
    for name, values in model.stored_fields().items():
        hdf5.create_field(file, name, _AXES, UNITS[name])[...] = values
    if model.lean:
        hdf5.mark_as_version_2(file)
    for name, values in model.estimates().items():
        hdf5.create_field(file, name, _AXES, ESTIMATES[name])[...] = values
    for name, depths in model.boundaries().items():
        hdf5.write_map(file, name, depths)


def write_mask(path: Path, grid: Grid, frozen: np.ndarray) -> None:
    """Write ``frozen[x, y, z]``, on one rank."""
    with hdf5.writing(path, "model") as file:
        hdf5.write_grid(file, grid)
        hdf5.create_field(file, "frozen", _AXES, "1")[...] = frozen


def read_mask(path: Path, onto: Grid, datum: Datum = SEA_LEVEL) -> np.ndarray:
    """The dataset ``frozen``, as booleans on another grid. Nothing is frozen beyond its extent."""
    with hdf5.reading(path, "model") as file:
        own = datum.of_file(path, hdf5.stated_datum(file))
        grid = counted_from(hdf5.read_grid(file), own).on_datum(onto.frame.datum)
        mask = (hdf5.read_field(file, "frozen", grid) != 0).astype(np.float32)
    covered = grid.covers(grid.frame.to_local(onto.frame.to_map(onto.surface_points())))
    if not covered.any():
        raise InputError(f"{path}: this mask lies off the model. Give both the same coordinates.")
    depths = (
        np.abs(onto.z.values - grid.z.start - grid.z.length / 2)
        <= (grid.z.length + grid.z.step) / 2
    )
    return (resample(grid, mask, onto) >= 0.5) & covered[..., None] & depths
