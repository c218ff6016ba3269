"""Reading any table, as text or HDF5."""

from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.columns import Layout, Rows, key_of
from tomo_hpc.formats.delimited import read_delimited
from tomo_hpc.formats.units import spelled
from tomo_hpc.options.inputs import LocatedInput, TableInput

LineNumbers = Callable[[], np.ndarray | None]
"""Gives rows of inline, crossline, x and y from the flow's seismic data, if those have any."""


def as_source(source: TableInput | Path) -> TableInput:
    """A path stands for a table with no options."""
    return TableInput(file=source) if isinstance(source, Path) else source


def read_rows(
    source: TableInput, product: str, layout: Layout, names: Sequence[str] | None = None
) -> Rows:
    """The columns as they stand in the file. ``names`` serves a file with no header row."""
    if hdf5.is_hdf5(source.file):
        return _read_hdf5(source.file, product, layout)
    return read_delimited(source.file, layout, source.columns or names)


def read_table(source: TableInput, product: str, layout: Layout) -> Rows:
    """The columns in the program's units, checked against their limits."""
    rows = read_rows(source, product, layout).converted(layout, source)
    if rows.ignored:
        log.warn(f"{source.file.name}: ignoring the columns {', '.join(rows.ignored)}")
    return rows


def report_ignored(rows: Rows) -> None:
    """For tables that often have further columns, of which only a datum is cause for doubt."""
    if others := [heading for heading in rows.ignored if "datum" not in key_of(heading)]:
        log.say(f"{rows.path.name}: ignoring the columns {', '.join(others)}")
    if datums := [heading for heading in rows.ignored if heading not in others]:
        log.warn(
            f"{rows.path.name}: its column {datums[0]} is ignored, as it may be any level. Remove "
            "it, and give the input's `datum`, or a well's `kelly_bushing`."
        )


def _read_hdf5(path: Path, product: str, layout: Layout) -> Rows:
    columns, units = {}, {}
    with hdf5.reading(path, product) as file:
        headings = _headings(file, layout)
        if missing := layout.missing(list(headings)):
            raise InputError(f"{path}: has no dataset {missing}. {layout.advice}")
        own = file.attrs.get("product") == product
        for column in (column for column in layout.columns if column.name in headings):
            heading = headings[column.name]
            if column.text:
                columns[column.name] = hdf5.read_rows(file, heading).astype(str)
                continue
            columns[column.name] = np.asarray(hdf5.dataset(file, heading)[...], float)
            if column.units and (unit := spelled(hdf5.unit_of(file[heading]))):
                units[column.name] = unit
            elif column.units and own:
                # The program's own files are in its own units, the first of each kind.
                units[column.name] = next(iter(column.units))
        datum = hdf5.read_datum(file)
    shapes = {values.shape for values in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 or shape == (0,) for shape in shapes):
        raise InputError(
            f"{path}: its columns must be one-dimensional, equally long and not empty."
        )
    return Rows(path, columns, None, units, headings=headings, datum=datum)


def _headings(file: h5py.File, layout: Layout) -> dict[str, str]:
    """The dataset of each column. Only those listed as `columns` may go by another name."""
    listed = [str(name) for name in np.ravel(file.attrs.get("columns", [])) if str(name) in file]
    others = {column.name: listed[index] for index, column in layout.match(listed).items()}
    return others | {column.name: column.name for column in layout.columns if column.name in file}


def map_positions(rows: Rows, source: LocatedInput, line_numbers: LineNumbers) -> np.ndarray:
    """Those (n, 2) of rows that have x and y, or else inline and crossline numbers."""
    if "x" in rows and "y" in rows:
        return np.column_stack([rows["x"], rows["y"]])
    known = line_numbers() if source.corners is None else np.array(source.corners)
    if known is None or np.linalg.matrix_rank(known[:, :2] - known[0, :2]) < 2:
        raise Unsettled(
            f"{rows.path}: its inline and crossline numbers need a place on the map. Give seismic "
            "data or a SEG-Y model that has them too, or three `corners` that are not in a row.",
            corners=[[0, 0, 0, 0], [0, 1, 25, 0], [1, 0, 0, 25]],
        )
    numbers = np.column_stack([np.ones(len(known)), known[:, :2]])
    fit = np.linalg.lstsq(numbers, known[:, 2:], None)[0]
    return np.column_stack([np.ones(len(rows)), rows["inline"], rows["crossline"]]) @ fit
