"""Depth models and masks in HDF5."""

from pathlib import Path

import h5py
import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model, resample
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5

SLOWEST, FASTEST = 100.0, 9000.0  # m/s

_EMBEDDED = "migration_model"
_AXES = ("x", "y", "z")


def read_model(path: Path) -> Model:
    """A model whose velocities are plausible in m/s, and whose top reaches the datum."""
    with hdf5.reading(path, "model") as file:
        return _read(path, file)


def read_embedded_model(path: Path, product: str) -> Model | None:
    """The migration model that gathers or picks carry with them, if they do."""
    if not hdf5.is_hdf5(path):
        return None
    with hdf5.reading(path, product) as file:
        return _read(path, file[_EMBEDDED]) if _EMBEDDED in file else None


def _read(path: Path, file: h5py.Group) -> Model:
    grid = hdf5.read_grid(file)
    vp = hdf5.read_field(file, "vp", grid)
    coverage = hdf5.read_field(file, "coverage", grid) if "coverage" in file else None
    if any(name in file and np.any(file[name]) for name in ("delta", "epsilon")):
        raise InputError(f"{path}: has delta or epsilon, but only isotropic models can be used.")
    bad = ~((vp >= SLOWEST) & (vp <= FASTEST))
    if bad.any():
        first = np.unravel_index(np.argmax(bad), vp.shape)
        raise InputError(
            f"{path}: vp{[int(i) for i in first]} is {vp[first]:g}, and {bad.sum()} samples in all "
            f"are not between {SLOWEST:g} and {FASTEST:g}. Store velocities in m/s, with no gaps."
        )
    if grid.x.count < 2 or grid.z.count < 2:
        raise InputError(
            f"{path}: a model needs two or more samples in x and z. Lay a line along x."
        )
    if not -grid.z.length < grid.z.start <= grid.z.step:
        raise InputError(
            f"{path}: z runs from {grid.z.start:g} to {grid.z.end:g} m. It must be positive down, "
            "and reach up to the datum at z = 0."
        )
    return Model(grid, vp, coverage)


def write_model(path: Path, model: Model) -> None:
    """Write on one rank."""
    with hdf5.writing(path, "model") as file:
        _write(file, model)


def embed_model(path: Path, model: Model) -> None:
    """Add the migration model to a file of gathers or picks, on one rank."""
    with hdf5.open_file(path, "r+") as file:
        _write(file.create_group(_EMBEDDED), Model(model.grid, model.vp))


def _write(file: h5py.Group, model: Model) -> None:
    hdf5.write_grid(file, model.grid)
    hdf5.create_field(file, "vp", _AXES, "m/s")[...] = model.vp
    if model.coverage is not None:
        hdf5.create_field(file, "coverage", _AXES, "1")[...] = model.coverage


def read_mask(path: Path, onto: Grid) -> np.ndarray:
    """The dataset ``frozen``, as booleans on another grid. Nothing is frozen beyond its extent."""
    with hdf5.reading(path, "model") as file:
        grid = hdf5.read_grid(file)
        mask = (hdf5.read_field(file, "frozen", grid) != 0).astype(np.float32)
    covered = grid.covers(grid.frame.to_local(onto.frame.to_map(onto.surface_points())))
    if not covered.any():
        raise InputError(f"{path}: this mask lies off the model. Give both the same coordinates.")
    depths = (
        np.abs(onto.z.values - grid.z.start - grid.z.length / 2)
        <= (grid.z.length + grid.z.step) / 2
    )
    return (resample(grid, mask, onto) >= 0.5) & covered[..., None] & depths
