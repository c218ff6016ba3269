"""Layered models in HDF5, as maps on the grid of the model."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT, Layers
from tomo_hpc.data.tilt import ANGLES, angles_of, lean_on_map
from tomo_hpc.data.volumes import BOUNDARIES
from tomo_hpc.formats import hdf5


def write_layers(path: Path, layers: Layers, names: Sequence[str]) -> None:
    """Write on one rank. ``names`` are those of the bases; the flood below them has none."""
    with hdf5.writing(path, "layers") as file:
        hdf5.write_grid(file, layers.grid)
        hdf5.write_axis(file, "layer", np.arange(len(layers.values)), "1")
        file["name"] = np.array([*names, ""], h5py.string_dtype())
        bases = np.concatenate([layers.base_maps(), np.full((1, *layers.grid.shape[:2]), np.inf)])
        for name, maps, units in (
            ("velocity", layers.velocity_maps(), "m/s"),
            ("base", bases, "m"),
        ):
            hdf5.create_field(file, name, ("layer", "x", "y"), units)[...] = maps
        for name in BOUNDARIES:
            if (depths := getattr(layers, name)) is not None:
                hdf5.write_map(file, name, depths)
        file["coefficients"] = layers.values
        constants = ("gradient", GRADIENT, "1/s"), ("delta", DELTA, "1"), ("epsilon", EPSILON, "1")
        for name, column, units in constants:
            hdf5.create_field(file, name, ("layer",), units)[...] = layers.values[:, column]
        if layers.is_tilted:
            x, y = layers.leans_at(layers.grid.surface_points().reshape(-1, 2)).swapaxes(0, 1)
            for name, angles in zip(ANGLES, angles_of(*lean_on_map(layers.grid.frame, x, y))):
                field = hdf5.create_field(file, name, ("layer", "x", "y"), "degrees")
                field[...] = angles.reshape(field.shape)
            hdf5.mark_as_version_2(file)


def read_coefficients(path: Path) -> np.ndarray:
    """The ``values`` from which the layers were built."""
    with hdf5.reading(path, "layers") as file:
        return hdf5.dataset(file, "coefficients")[...]
