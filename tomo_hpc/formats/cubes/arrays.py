"""Cubes that are bare arrays, in NumPy's format or in none. The options give their grid."""

from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.units import LENGTHS
from tomo_hpc.options.inputs import ModelInput


def is_npy(path: Path) -> bool:
    """By its first bytes."""
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def read_cube(path: Path, source: ModelInput) -> tuple[Grid, np.ndarray]:
    """A 2D array is a line."""
    stored = _npy(path) if is_npy(path) else _raw(path, source)
    if not source.spacing:
        raise Unsettled(
            f"{path}: a bare array of shape {stored.shape} needs its `spacing`, as [x, z] or "
            "[x, y, z], and may need its `origin` and `order`.",
            spacing=[25, 25],
        )
    order = source.order if stored.ndim == 3 else source.order.replace("y", "") + "y"
    with np.errstate(all="ignore"):
        values = (
            np.atleast_3d(stored)
            .transpose([order.index(axis) for axis in "xyz"])
            .astype("f4", order="C")
        )
    log.say(f"{path.name}: taking its axes as {', '.join(order[: stored.ndim])}, from the slowest")
    unit = LENGTHS[source.length_units or "m"]
    east, north = (unit * value for value in source.origin)
    starts, frame = (
        ((0.0, 0.0), Frame((east, north), source.angle))
        if source.angle
        else ((east, north), Frame())
    )
    x, y, z = (
        Axis(a, unit * step, n) for a, step, n in zip((*starts, 0.0), source.spacing, values.shape)
    )
    return Grid(x, y, z, frame), np.asarray(values)


def _npy(path: Path) -> np.ndarray:
    try:
        stored = np.load(path, mmap_mode="r")
    except Exception as error:  # a damaged header raises many kinds
        raise InputError(
            f"{path}: cannot be read as .npy ({error}). If it was cut short, copy it again."
        ) from error
    if stored.ndim not in (2, 3) or stored.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: holds {stored.dtype} of shape {stored.shape}, not a 2D or 3D array of numbers."
        )
    return stored


def _raw(path: Path, source: ModelInput) -> np.ndarray:
    assert source.shape
    axes = "xyz" if len(source.shape) == 3 else "xz"
    shape = tuple(source.shape[axes.index(axis)] for axis in source.order if axis in axes)
    size, count = path.stat().st_size, np.prod(shape, dtype=float)
    kinds = [
        k
        for k in ([source.dtype] if source.dtype else ["<f4", ">f4", "<f8", ">f8"])
        if int(k[2]) * count == size
    ]
    if not kinds:
        raise InputError(
            f"{path}: has {size:,} bytes, but floats of `shape` {source.shape} take {4 * count:,.0f}. "
            "Correct `shape` or `dtype`; if the file was cut short, copy it again."
        )

    def plausibility(kind: str) -> float:
        some = np.abs(np.memmap(path, kind, "r")[:: int(count) // 4999 + 1])
        with np.errstate(invalid="ignore"):
            return float(np.mean((some == 0) | ((some > 1e-4) & (some < 5e4))))

    kind = max(kinds, key=plausibility)
    if not source.dtype:
        log.say(f"{path.name}: taking its bytes as {kind} floats, which gives plausible values")
    return np.memmap(path, kind, "r", shape=shape)
