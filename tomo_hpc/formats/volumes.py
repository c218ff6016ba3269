"""Seismic volumes and stacking-velocity cubes in HDF5."""

from pathlib import Path

import numpy as np

from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.formats import hdf5

_TIME_AXES = ("x", "y", "t")


def read_volume(path: Path, product: str, vertical: str) -> Volume:
    """A volume whose amplitudes stay on disk."""
    with hdf5.reading(path, product) as file:
        grid = hdf5.read_grid(file, vertical)
        hdf5.dataset(file, "amplitude")

    def read(xs: slice, ys: slice) -> np.ndarray:
        with hdf5.reading(path, product) as file:
            return file["amplitude"].astype(np.float32)[xs, ys]

    return Volume(grid, read)


def write_volume(path: Path, product: str, volume: Volume, vertical: str) -> None:
    """Copy a volume on one rank, a plane at a time."""
    with hdf5.writing(path, product) as file:
        hdf5.write_grid(file, volume.grid, vertical)
        amplitude = hdf5.create_field(file, "amplitude", ("x", "y", vertical), "1")
        for index in range(volume.grid.x.count):
            amplitude[index] = volume.read(slice(index, index + 1), slice(None))[0]


def read_velocity(path: Path) -> StackingVelocity:
    """Stacking velocities as the program writes them."""
    with hdf5.reading(path, "stacking_velocity") as file:
        grid = hdf5.read_grid(file, "t")
        resolution = float(file.attrs.get("resolution", 0))
        return StackingVelocity(grid, hdf5.read_field(file, "vnmo", grid), resolution)


def write_velocity(path: Path, velocity: StackingVelocity) -> None:
    """Write on one rank."""
    with hdf5.writing(path, "stacking_velocity", resolution=velocity.resolution) as file:
        hdf5.write_grid(file, velocity.grid, "t")
        hdf5.create_field(file, "vnmo", _TIME_AXES, "m/s")[...] = velocity.vnmo
