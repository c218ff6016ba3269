"""What the program's HDF5 files share: a version stamp, grids as dimension scales, and tables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.errors import InputError, from_later_release
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.shared_files import (
    replacing_together,
    sync,
    write_at,
    write_joined,
    writing_at_once,
)
from tomo_hpc.formats.units import LENGTHS, TIMES, spelled

FORMAT_VERSION = 2
"""Version 2 has a datum, stations off it or a tilt. Other files are stamped 1, which all read."""
SUFFIXES = (".h5", ".hdf5")

LARGEST_GRID = 1 << 33
"""The most samples of a field that is held in memory."""

_LARGEST_DATASET = 1 << 44
_ROWS_PER_PART = 1 << 16


def is_hdf5(path: Path) -> bool:
    """By its name, or by its contents."""
    return path.suffix.lower() in SUFFIXES or h5py.is_hdf5(path)


def open_file(path: Path, mode: str) -> h5py.File:
    """Locks are off: many cluster file systems lack them, and only one rank changes a file's layout."""
    return h5py.File(path, mode, locking=False)


@contextmanager
def reading(path: Path, product: str | None) -> Iterator[h5py.File]:
    """Open a file that should hold a product. One with no version is version 1."""
    try:
        with open_file(path, "r") as file:
            if _version(file) > FORMAT_VERSION:
                raise from_later_release(path)
            if product and (held := file.attrs.get("product", product)) != product:
                raise InputError(f"{path}: holds {held}, not {product}. Check the `inputs`.")
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path}: cannot be read as HDF5. It may be cut short, or of another format; "
            f"docs/formats.md gives the layout of {product or 'each file'}."
        ) from error


def _version(file: h5py.File) -> float:
    try:
        return float(np.ravel(file.attrs.get("format_version", 1))[0])
    except (ValueError, IndexError):
        raise InputError(f"{file.file.filename}: `format_version` should be a number.") from None


def stamp(file: h5py.File, product: str, attributes: Mapping[str, Any] | None = None) -> None:
    """Mark a new file with its product and version."""
    file.attrs.update({"product": product, "format_version": 1, **(attributes or {})})


def mark_as_version_2(file: h5py.Group) -> None:
    """A reader of version 1 would take all to lie on z = 0, and any axis to be vertical."""
    file.file.attrs["format_version"] = 2


@contextmanager
def writing(path: Path, product: str, **attributes: Any) -> Iterator[h5py.File]:
    """Create a stamped file on one rank."""
    with replacing(path) as partial, open_file(partial, "w") as file:
        stamp(file, product, attributes)
        yield file


def dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A numeric dataset that must be there."""
    found = file.get(name)
    if not isinstance(found, h5py.Dataset) or found.dtype.kind not in "biuf":
        raise InputError(
            f"{file.file.filename}: has no numeric dataset '{name}' "
            f"(it has: {', '.join(file) or 'none'}). docs/formats.md gives the layout."
        )
    _check_size(found)
    return found


def unit_of(stored: h5py.Dataset) -> str:
    """Its attribute ``units``, or nothing."""
    unit = stored.attrs.get("units", "")
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def _check_size(stored: h5py.Dataset) -> None:
    """A few bytes of HDF5 can declare any shape."""
    if (stored.size or 0) > min(
        _LARGEST_DATASET, max(2000 * Path(stored.file.filename).stat().st_size, 1 << 27)
    ):
        raise InputError(
            f"{stored.file.filename}: {stored.name} declares the shape {stored.shape}, far more "
            "than the file can hold. It is damaged; write it again."
        )


def read_grid(file: h5py.File, vertical: str = "z") -> Grid:
    """The axes x, y and ``vertical``, and the frame if the file has one."""
    x, y, z = (_read_axis(file, name) for name in ("x", "y", vertical))
    origin, angle = np.ravel(file.attrs.get("origin", (0, 0))), np.ravel(file.attrs.get("angle", 0))
    numbers = np.concatenate([origin, angle])
    if (len(origin), len(angle)) != (2, 1) or numbers.dtype.kind not in "iuf":
        raise InputError(f"{file.file.filename}: `origin` must be two numbers, and `angle` one.")
    frame = Frame((float(origin[0]), float(origin[1])), float(angle[0]), read_datum(file) or 0.0)
    return Grid(x, y, z, frame)


def read_datum(file: h5py.Group) -> float | None:
    """The elevation (m) of z = 0, if the file says."""
    if "datum" not in file.attrs:
        return None
    datum = np.ravel(file.attrs["datum"])
    if len(datum) != 1 or datum.dtype.kind not in "iuf" or not np.isfinite(datum[0]):
        raise InputError(
            f"{file.file.filename}: `datum` must be one number, an elevation in metres."
        )
    return float(datum[0])


def stated_datum(file: h5py.Group) -> float | None:
    """The same, but a grid's 0 counts only with a ground, a seabed or stations to refer to it."""
    datum = read_datum(file)
    has_elevations = any(name in file for name in ("surface", "seabed", "station_levels"))
    if "columns" in file.attrs:
        return datum
    return (datum or 0.0) if datum or has_elevations else None


def state_datum(path: Path, datum: float | None) -> None:
    """Say in a file that the program wrote from which elevation (m) it counts, on one rank."""
    if datum is None or not h5py.is_hdf5(path):
        return
    with open_file(path, "r+") as file:
        for group in (file, *filter(None, [file.get("migration_model")])):
            group.attrs["datum"] = datum
        if datum and "z" in file:
            mark_as_version_2(file)


def _read_axis(file: h5py.File, name: str) -> Axis:
    stored = dataset(file, name)
    known = TIMES if name == "t" else LENGTHS
    if (unit := spelled(unit_of(stored)) or next(iter(known))) not in known:
        raise InputError(
            f"{file.file.filename}: axis {name} is in '{unit}'. Use {' or '.join(known)}."
        )
    return even_axis(file.file.filename, name, stored[...], known[unit])


def even_axis(place: str, name: str, stored: np.ndarray, factor: float) -> Axis:
    """The axis of ``stored`` coordinates, which a ``factor`` takes to metres or seconds."""
    values = np.asarray(stored, float) * factor
    if values.ndim == 1 and len(values) and np.isfinite(values).all():
        step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
        axis = Axis(float(values[0]), float(step), len(values))
        # Axes stored as float32 are only this exact at map coordinates.
        rounding = np.spacing(np.abs(values).max(), dtype=np.float32) * (stored.dtype.itemsize < 8)
        if step > 0 and np.abs(values - axis.values).max() <= 1e-3 * step + rounding:
            return axis
    raise InputError(f"{place}: axis {name} must rise in equal steps. Resample it.")


def read_field(file: h5py.File, name: str, grid: Grid) -> np.ndarray:
    """A dataset on the grid, as float32."""
    stored = dataset(file, name)
    if stored.shape != grid.shape:
        raise InputError(
            f"{file.file.filename}: {name} has shape {stored.shape}, but the axes give {grid.shape}. "
            f"Store it as {name}[x, y, z]; a line has one y sample."
        )
    if grid.size > LARGEST_GRID:
        raise InputError(f"{file.file.filename}: has over {LARGEST_GRID:.1e} samples. Resample it.")
    return stored.astype(np.float32)[...]


def read_map(file: h5py.Group, name: str, grid: Grid) -> np.ndarray:
    """Depths [x, y] (m) over the grid's columns."""
    stored = dataset(file, name)
    if stored.shape != grid.shape[:2] or not np.isfinite(stored).all():
        raise InputError(
            f"{file.file.filename}: {name} must hold a depth for each column, as {name}[x, y] of "
            f"shape {grid.shape[:2]} with no gaps. Its shape is {stored.shape}."
        )
    return np.asarray(stored, float)


def write_map(file: h5py.Group, name: str, depths: np.ndarray) -> None:
    """Depths [x, y] (m) over axes that are already in the file."""
    create_field(file, name, ("x", "y"), "m")[...] = depths
    if depths.any():
        mark_as_version_2(file)


def write_grid(file: h5py.File, grid: Grid, vertical: str = "z") -> None:
    """The axes and the frame."""
    for name, axis in zip(("x", "y", vertical), grid.axes):
        write_axis(file, name, axis.values, "s" if name == "t" else "m")
    if not grid.frame.is_map:
        file.attrs.update(origin=grid.frame.origin, angle=grid.frame.angle)
    file.attrs["datum"] = grid.frame.datum
    if grid.frame.datum:
        mark_as_version_2(file)


def write_axis(file: h5py.File, name: str, values: np.ndarray, units: str) -> None:
    """A dimension scale."""
    file.create_dataset(name, data=values).make_scale(name)
    file[name].attrs["units"] = units


def _allocated_at_once() -> Any:
    """The settings of a dataset whose bytes have a place before any are written."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return layout


def create_field(file: h5py.File, name: str, axes: tuple[str, ...], units: str) -> h5py.Dataset:
    """An empty, contiguous float32 dataset over axes that are already in the file."""
    shape = [len(file[axis]) for axis in axes]
    field = file.create_dataset(name, shape, np.float32, dcpl=_allocated_at_once())
    field.attrs["units"] = units
    for dimension, axis in zip(field.dims, axes):
        dimension.attach_scale(file[axis])
    return field


@dataclass(frozen=True)
class Store:
    """Writes straight to the bytes of a float32 field, so no parallel HDF5 is needed."""

    file: BinaryIO
    offset: int
    shape: tuple[int, ...]

    def __call__(self, index: tuple[int, ...], values: np.ndarray) -> None:
        """Store a C-ordered run of values from an index on."""
        first = np.ravel_multi_index(index + (0,) * (len(self.shape) - len(index)), self.shape)
        write_joined(
            self.file, np.ascontiguousarray(values, np.float32).data, self.offset + 4 * int(first)
        )

    def sync(self) -> None:
        """Wait until all that was stored is on the disk."""
        sync(self.file)


@contextmanager
def filling(
    path: Path, product: str, create: Callable[[h5py.File], h5py.Dataset], resume: str | None = None
) -> Iterator[Store]:
    """A file with one large field that all ranks fill at once. Collective.

    ``create`` lays the file out on the first rank, unless ``resume`` names the field of one that
    an earlier run began.
    """

    def begin(partial: Path) -> tuple[int, tuple[int, ...]]:
        with open_file(partial, "r" if resume else "w") as file:
            if not resume:
                stamp(file, product)
            field = file[resume] if resume else create(file)
            return field.id.get_offset(), field.shape

    with replacing_together(path) as partial:
        layout = parallel.on_root(lambda: begin(partial))
        with writing_at_once(partial) as file:
            yield Store(file, *layout)


def write_table(
    path: Path, product: str, columns: Mapping[str, np.ndarray], **attributes: Any
) -> None:
    """Write each rank's rows after those of the rank before. Collective."""
    count = len(next(iter(columns.values())))
    first, rows = parallel.count_before(count), parallel.total(count)
    stored = {name: _of_fixed_size(values) for name, values in columns.items()}

    def lay_out(partial: Path) -> list[int]:
        with open_file(partial, "w") as file:
            stamp(file, product, {"columns": list(columns), **attributes})
            made = [
                file.create_dataset(name, (rows,), values.dtype, dcpl=_allocated_at_once())
                for name, values in stored.items()
            ]
            return [column.id.get_offset() for column in made]

    with replacing_together(path) as partial:
        offsets = parallel.on_root(lambda: lay_out(partial))
        with writing_at_once(partial) as file:
            for values, offset in zip(stored.values(), offsets if count else ()):
                write_at(file, values.view(np.uint8).data, offset + first * values.itemsize)


def _of_fixed_size(values: np.ndarray) -> np.ndarray:
    """Text becomes UTF-8 of the longest length on any rank, so that rows have known places."""
    if values.dtype.kind != "U":
        return np.ascontiguousarray(values)
    encoded = (
        np.char.encode(values, "utf-8", "backslashreplace") if len(values) else np.zeros(0, "S1")
    )
    return encoded.astype(h5py.string_dtype(length=parallel.largest(encoded.itemsize)))


def read_rows(file: h5py.File, name: str, rows: slice = slice(None)) -> np.ndarray:
    """Part of a column, as numbers or as text."""
    _check_size(file[name])
    if h5py.check_string_dtype(file[name].dtype):
        return file[name].asstr(errors="replace")[rows].astype(str)
    return file[name][rows]


def table_parts(path: Path, product: str) -> Iterator[dict[str, np.ndarray]]:
    """A table that the program wrote, a bounded number of rows at a time."""
    with reading(path, product) as file:
        names = list(file.attrs["columns"])
        for first in range(0, max(len(file[names[0]]), 1), _ROWS_PER_PART):
            rows = slice(first, first + _ROWS_PER_PART)
            yield {name: read_rows(file, name, rows) for name in names}


def whole_table(path: Path, product: str) -> dict[str, np.ndarray]:
    """All of a table that the program wrote."""
    return table_sample(path, product, 1 << 62)


def table_sample(path: Path, product: str, most: int) -> dict[str, np.ndarray]:
    """At most about ``most`` rows from all over a table that the program wrote."""
    with reading(path, product) as file:
        names = list(file.attrs["columns"])
        rows = slice(0, None, (len(file[names[0]]) // most) | 1)
        return {name: read_rows(file, name, rows) for name in names}
