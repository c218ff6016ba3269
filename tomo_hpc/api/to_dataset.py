"""Products on grids, as xarray Datasets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tomo_hpc.api.provenance import PROVENANCE, provenance_of
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import (
    BOUNDARIES,
    ESTIMATES,
    ImageGathers,
    Model,
    StackingVelocity,
    Volume,
)
from tomo_hpc.formats import hdf5, models
from tomo_hpc.formats.volumes import VELOCITY_UNITS
from tomo_hpc.lazy import xr

UNITS = models.UNITS | ESTIMATES | VELOCITY_UNITS
UNITS |= dict.fromkeys(("x", "y", "z", "offset", "surface", "seabed", "base"), "m")
UNITS |= {"velocity": "m/s"}
UNITS |= {"t": "s", "azimuth": "degrees", "amplitude": "1", "fold": "1", "frozen": "1"}
"""Those of every field and axis."""

LARGEST_IN_MEMORY = 1 << 25
"""A field of more bytes stays on disk until it is used."""

_PLAN = ("x", "y")


def model_dataset(model: Model, has_datum: bool) -> xr.Dataset:
    """It ``has_datum`` if the elevation of z = 0 is known, and no mere default."""
    fields = model.stored_fields() | model.estimates() | model.boundaries()
    variables = {name: _variable(name, (*_PLAN, "z"), values) for name, values in fields.items()}
    return _dataset("model", model.grid, "z", variables, has_datum)


def field_dataset(
    name: str, grid: Grid, values: np.ndarray, boundaries: dict[str, np.ndarray], has_datum: bool
) -> xr.Dataset:
    """One field of a model, without its vp."""
    fields = {name: values} | boundaries
    variables = {key: _variable(key, (*_PLAN, "z"), own) for key, own in fields.items()}
    return _dataset(name, grid, "z", variables, has_datum)


def velocity_dataset(velocity: StackingVelocity, has_datum: bool) -> xr.Dataset:
    """Stacking velocities, with what their analysis saw."""
    fields = velocity.fields()
    variables = {name: _variable(name, (*_PLAN, "t"), values) for name, values in fields.items()}
    made_with = provenance_of(
        floating=velocity.floating,
        resolution=velocity.resolution or None,
        azimuth=velocity.azimuth,
        datum=velocity.grid.frame.datum or None,
    )
    return _dataset("stacking_velocity", velocity.grid, "t", variables, has_datum, made_with)


def volume_dataset(product: str, volume: Volume, path: Path, has_datum: bool) -> xr.Dataset:
    """A stack or an image, from the file at ``path``."""
    grid, vertical = volume.grid, "zt"[volume.in_time or product == "stack"]
    amplitude = _values(grid.shape, volume.read, [path])
    variables = {"amplitude": _variable("amplitude", (*_PLAN, vertical), amplitude)}
    if volume.surface is not None:
        variables["surface"] = _variable("surface", _PLAN, volume.surface)
    datum = grid.frame.datum if vertical == "t" else 0.0
    made_with = provenance_of(floating=volume.floating, datum=datum or None)
    dataset = _dataset(product, grid, vertical, variables, has_datum, made_with)
    return dataset if volume.cdp is None else dataset.assign_coords(cdp=(_PLAN, volume.cdp.copy()))


def image_gathers_dataset(
    gathers: ImageGathers, model: Model | None, path: Path, has_datum: bool
) -> xr.Dataset:
    """With the ``model`` that they were migrated with, if that is known."""
    grid, axes = gathers.grid, (*_PLAN, "azimuth", "offset", "zt"[gathers.in_time])
    shape = (*grid.shape[:2], len(gathers.azimuths), len(gathers.offsets), grid.z.count)
    fields = {
        "amplitude": _values(shape, gathers.read, [path]),
        "fold": gathers.fold,
        "surface": gathers.surface,
        "azimuth": gathers.azimuths,
        "offset": gathers.offsets,
    }
    variables = {
        name: _variable(name, (name,) if name in axes else axes, values)
        for name, values in fields.items()
        if values is not None
    }
    made_with = provenance_of(
        migration_model=model, levels=gathers.levels, by_shot=gathers.by_shot or None
    )
    dataset = _dataset("image_gathers", grid, axes[-1], variables, has_datum, made_with)
    return dataset.assign_attrs(indexed_by="shot" if gathers.by_shot else "offset")


def traces_dataset(gathers: Gathers, files: Sequence[Path]) -> xr.Dataset:
    """The live prestack traces, each with its number from 0 and its stations on the map."""
    survey, time = gathers.survey, gathers.grid.z
    live = np.sort(survey.order)
    ends = FirstBreaks.of_traces(survey, live, np.zeros(len(live)))
    lengths = {name: values for name, values in ends.columns().items() if name != "time"}
    coordinates: dict[str, Any] = {
        name: ("trace", values, {"units": "m"})
        for name, values in (lengths | {"offset": ends.offset}).items()
    }
    coordinates |= {"trace": live, "shot": ("trace", survey.shot[live])}
    coordinates["t"] = _variable("t", ("t",), time.values)
    amplitude = _values(
        (len(live), time.count), lambda some, times: gathers.read(live[some])[:, times], files
    )
    variables = {"amplitude": _variable("amplitude", ("trace", "t"), amplitude)}
    return xr.Dataset(variables, coordinates, {"product": "gathers"})


def stored_dataset(path: Path, product: str) -> xr.Dataset:
    """The fields of an HDF5 file just as they stand, for a grid that needs no reader."""
    with hdf5.reading(path, None) as file:
        grid, has_datum = hdf5.read_grid(file), hdf5.stated_datum(file) is not None
        variables = {}
        for name, stored in file.items():
            if name not in ("x", "y", "z") and (axes := _axes_of(name, stored, grid)):
                values = (
                    _values(stored.shape, partial(_read, path, name), [path])
                    if stored.ndim > 2
                    else hdf5.read_rows(file, name)
                )
                unit = hdf5.unit_of(stored) or UNITS.get(name)
                variables[name] = axes, values, {"units": unit} if unit else {}
    return _dataset(product, grid, "z", variables, has_datum)


def _axes_of(name: str, stored: Any, grid: Grid) -> tuple[str, ...]:
    """None for what is only the program's, such as a group or spline coefficients."""
    if not isinstance(stored, h5py.Dataset):
        return ()
    if stored.is_scale:
        return (name,)
    if all(len(dimension) for dimension in stored.dims):
        return tuple(dimension[0].name.strip("/") for dimension in stored.dims)
    return ("layer",) if name == "name" else (*_PLAN, "z") * (stored.shape == grid.shape)


def _read(path: Path, name: str, planes: slice, rows: slice) -> np.ndarray:
    with hdf5.reading(path, None) as file:
        return file[name].astype(np.float32)[planes, rows]


def _values(
    shape: tuple[int, ...], read: Callable[[slice, slice], np.ndarray], files: Sequence[Path]
) -> Any:
    """Small arrays are read at once, so that they outlive a rerun that replaces their file."""
    if 4 * np.prod(shape) <= LARGEST_IN_MEMORY:
        return read(slice(None), slice(None))
    from tomo_hpc.api.on_disk import OnDisk  # it imports xarray

    return OnDisk(shape, read, files).for_xarray()


def _variable(name: str, axes: tuple[str, ...], values: Any) -> tuple[Any, ...]:
    """Over the first of the ``axes``, as many as the values have."""
    if isinstance(values, np.ndarray):
        values = np.require(values, requirements="W")  # ranks share theirs, read-only
    attributes = {"units": UNITS[name]} | ({"positive": "down"} if name == "z" else {})
    return axes[: len(values.shape)], values, attributes


def _dataset(
    product: str,
    grid: Grid,
    vertical: str,
    variables: dict[str, Any],
    has_datum: bool,
    made_with: dict[str, Any] | None = None,
) -> xr.Dataset:
    frame, metres = grid.frame, {"units": "m"}
    coordinates: dict[str, Any] = {
        name: _variable(name, (name,), axis.values)
        for name, axis in zip((*_PLAN, vertical), grid.axes)
    }
    attributes: dict[str, Any] = {"product": product, "datum": frame.datum}
    if not frame.is_map:
        attributes |= {"origin": tuple(map(float, frame.origin)), "angle": float(frame.angle)}
        east, north = np.moveaxis(frame.to_map(grid.surface_points()), -1, 0)
        coordinates |= {"east": (_PLAN, east, metres), "north": (_PLAN, north, metres)}
    if has_datum and vertical == "z":
        coordinates["elevation"] = "z", frame.datum - grid.z.values, metres
    if made_with:
        attributes |= made_with
        coordinates[PROVENANCE] = int(made_with[PROVENANCE])
    # As coordinates, they stay as they are when the whole Dataset is scaled or masked.
    geometry = [name for name in (*BOUNDARIES, "fold") if name in variables]
    return xr.Dataset(variables, coordinates, attributes).set_coords(geometry)
