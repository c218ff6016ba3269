"""Seismic volumes, image gathers and stacking-velocity cubes in HDF5."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import GatherLayout, ImageGathers, Model, StackingVelocity, Volume
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, levels
from tomo_hpc.formats.models import add_migration_model
from tomo_hpc.options.base import FASTEST, SLOWEST

Filling = AbstractContextManager[hdf5.Store]

VELOCITY_UNITS = {
    "vnmo": "m/s",
    "confidence": "1",
    "max_offset": "m",
    "eta": "1",
    "cos2": "1",
    "sin2": "1",
    "skew_east": "s2/m",
    "skew_north": "s2/m",
}


def _amplitudes(file: h5py.File, shape: tuple[int, ...]) -> Callable[[slice, slice], np.ndarray]:
    path = Path(file.filename)
    if (found := hdf5.dataset(file, "amplitude").shape) != shape:
        raise InputError(f"{path}: amplitude has shape {found}, but the axes give {shape}.")

    def read(xs: slice, ys: slice) -> np.ndarray:
        with hdf5.open_file(path, "r") as file:
            return np.nan_to_num(file["amplitude"].astype(np.float32)[xs, ys], copy=False)

    return read


def read_volume(path: Path, product: str) -> Volume:
    """A stack or an image, whose amplitudes stay on disk."""
    with hdf5.reading(path, product) as file:
        in_time = product == "stack" or "t" in file
        grid = hdf5.read_grid(file, "zt"[in_time])
        read, floating = _amplitudes(file, grid.shape), levels.read_floating_datum(file)
        cdp = hdf5.read_map(file, "cdp", grid).astype(int) if "cdp" in file else None
        return Volume(grid, read, cdp, in_time, _surface(file, grid), floating)


def _surface(file: h5py.File, grid: Grid) -> np.ndarray | None:
    return hdf5.read_map(file, "surface", grid) if "surface" in file else None


def filling_volume(
    path: Path,
    product: str,
    grid: Grid,
    in_time: bool = False,
    *,
    surface: np.ndarray | None = None,
    floating: FloatingDatum | None = None,
    cdp: np.ndarray | None = None,
) -> Filling:
    """A stack or an image for all ranks to fill, with what else a ``Volume`` has. Collective."""
    vertical = "zt"[in_time or product == "stack"]

    def create(file: h5py.File) -> h5py.Dataset:
        hdf5.write_grid(file, grid, vertical)
        levels.write_floating_datum(file, floating)
        if surface is not None:
            hdf5.write_map(file, "surface", surface)
        if cdp is not None:
            file["cdp"] = cdp
        return hdf5.create_field(file, "amplitude", ("x", "y", vertical), "1")

    return hdf5.filling(path, product, create)


def read_image_gathers(path: Path) -> ImageGathers:
    """Image gathers, whose amplitudes stay on disk."""
    with hdf5.reading(path, "image_gathers") as file:
        in_time, by_shot = "t" in file, file.attrs.get("indexed_by") == "shot"
        grid = hdf5.read_grid(file, "zt"[in_time])
        offsets, azimuths = (np.ravel(hdf5.dataset(file, name)) for name in ("offset", "azimuth"))
        shape = (*grid.shape[:2], len(azimuths), len(offsets), grid.z.count)
        fold = file["fold"][...] if "fold" in file and file["fold"].shape == shape[:4] else None
        return ImageGathers(
            grid,
            offsets,
            azimuths,
            fold,
            in_time,
            by_shot,
            levels.read_levels(file, levels.STATIONS),
            _surface(file, grid),
            read=_amplitudes(file, shape),
        )


def filling_image_gathers(
    path: Path, layout: GatherLayout, model: Model | None, resume: bool
) -> Filling:
    """Image gathers for all ranks to fill, with any model that makes them. Collective."""
    axes = ("x", "y", "azimuth", "offset", "zt"[layout.in_time])

    def create(file: h5py.File) -> h5py.Dataset:
        file.attrs["indexed_by"] = "shot" if layout.by_shot else "offset"
        hdf5.write_grid(file, layout.grid, axes[-1])
        hdf5.write_axis(file, "offset", layout.offsets, "m")
        hdf5.write_axis(file, "azimuth", layout.azimuths, "degrees")
        if model:
            add_migration_model(file, model)
        if layout.levels:
            levels.write_levels(file, levels.STATIONS, layout.levels)
        if layout.surface is not None:
            hdf5.write_map(file, "surface", layout.surface)
        if layout.fold is not None:
            hdf5.create_field(file, "fold", axes[:-1], "1")[...] = layout.fold
        return hdf5.create_field(file, "amplitude", axes, "1")

    return hdf5.filling(path, "image_gathers", create, "amplitude" if resume else None)


def read_velocity(path: Path) -> StackingVelocity:
    """Stacking velocities as the program writes them."""
    with hdf5.reading(path, "stacking_velocity") as file:
        grid = hdf5.read_grid(file, "t")
        names = [name for name in VELOCITY_UNITS if name in file or name == "vnmo"]
        fields = {name: hdf5.read_field(file, name, grid) for name in names}
        resolution, azimuth = float(file.attrs.get("resolution", 0)), file.attrs.get("azimuth")
        floating = levels.read_floating_datum(file)
    velocity = StackingVelocity(
        grid, resolution=resolution, azimuth=azimuth, floating=floating, **fields
    )
    return checked_velocity(path, velocity)


def checked_velocity(path: Path, velocity: StackingVelocity) -> StackingVelocity:
    """A cube that was read from a file, unless it cannot be right."""
    if not ((velocity.vnmo >= SLOWEST) & (velocity.vnmo <= 2 * FASTEST)).all():
        raise InputError(
            f"{path}: vnmo must be in m/s, from {SLOWEST:g} to {2 * FASTEST:g}, with no gaps."
        )
    return velocity


def write_velocity(path: Path, velocity: StackingVelocity) -> None:
    """Write on one rank."""
    with hdf5.writing(path, "stacking_velocity", resolution=velocity.resolution) as file:
        if velocity.azimuth is not None:
            file.attrs["azimuth"] = velocity.azimuth
        hdf5.write_grid(file, velocity.grid, "t")
        levels.write_floating_datum(file, velocity.floating)
        for name, values in velocity.fields().items():
            hdf5.create_field(file, name, ("x", "y", "t"), VELOCITY_UNITS[name])[...] = values
