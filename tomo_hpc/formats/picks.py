"""Pick tables, as text or HDF5."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.picks import Horizons, LocalPicks, RmoPicks, StackPicks
from tomo_hpc.data.tables import Table
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import Column, Rows, check_limits, read_delimited
from tomo_hpc.formats.models import FASTEST, SLOWEST

FOOT = 0.3048
LENGTHS = {"m": 1.0, "km": 1000.0, "ft": FOOT}
SPEEDS = {"m/s": 1.0, "km/s": 1000.0, "ft/s": FOOT}
TIMES = {"s": 1.0, "ms": 1e-3}
_SLOPES = {"s/m": 1.0, "ms/m": 1e-3, "s/km": 1e-3, "s/ft": 1 / FOOT, "ms/ft": 1e-3 / FOOT}
_DEGREES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / np.pi}

# Stacking velocities of steep dips exceed any rock's.
_SPEED = (SPEEDS, (SLOWEST, 2 * FASTEST), f"between {SLOWEST:g} and {2 * FASTEST:g} m/s")
_SLOPE = (_SLOPES, (-0.01, 0.01), "within ±0.01 s/m")
POSITION = (LENGTHS, (-1e8, 1e8), "a map coordinate in metres")

X = Column("x", True, ("easting", "cdp_x", "cmp_x"), *POSITION)
Y = Column("y", True, ("northing", "cdp_y", "cmp_y"), *POSITION)
WEIGHT = Column("weight", False, (), None, (0, np.inf), "zero or more")

_HORIZON_COLUMNS = (
    Column("horizon", True, ("event", "name"), text=True),
    X,
    Y,
    Column("z", True, ("depth",), LENGTHS, (0, 1e5), "a depth in metres, positive down"),
)
_LOCAL_COLUMNS = (
    *_HORIZON_COLUMNS[:3],
    Column("parameter", text=True),
    Column("residual"),
    Column("semblance", False),
)
_RMO_COLUMNS = (
    *_HORIZON_COLUMNS,
    Column("offset", True, (), LENGTHS, (0, 1e5), "the distance from source to receiver"),
    Column("azimuth", True, (), _DEGREES, (-360, 360), "within ±360 degrees"),
    Column("dzdx", False, (), None, (-20, 20), "a slope in m/m"),
    Column("dzdy", False, (), None, (-20, 20), "a slope in m/m"),
    WEIGHT,
)
_STACK_COLUMNS = (
    X,
    Y,
    Column("t0", True, ("twt", "time"), TIMES, (1e-3, 30), "a two-way time, up to 30 s"),
    Column("dtdx", True, ("dip_x",), *_SLOPE),
    Column("dtdy", True, ("dip_y",), *_SLOPE),
    Column("vnmo", True, ("vstack", "vrms", "velocity"), *_SPEED),
    Column("max_offset", False, (), LENGTHS, (10, 1e5), "an offset from 10 m to 100 km"),
    Column("azimuth", False, (), _DEGREES, (-360, 360), "within ±360 degrees"),
    Column("semblance", False, (), None, (0, 1), "between 0 and 1"),
    WEIGHT,
    Column("eta", False, (), None, (-0.4, 1), "between -0.4 and 1"),
    Column("vnmo_cross", False, (), *_SPEED),
    Column("horizon", False, ("event",), text=True),
)


def read_table(path: Path, product: str, wanted: Sequence[Column]) -> dict[str, np.ndarray]:
    """The wanted columns of a text or HDF5 table, checked against their limits."""
    rows = _read_hdf5(path, product, wanted) if hdf5.is_hdf5(path) else read_delimited(path, wanted)
    check_limits(path, rows, wanted)
    if rows.ignored:
        log.warn(f"{path.name}: ignoring the columns {', '.join(rows.ignored)}")
    return rows.columns


def _read_hdf5(path: Path, product: str, wanted: Sequence[Column]) -> Rows:
    columns = {}
    with hdf5.reading(path, product) as file:
        for column in wanted:
            if column.text and column.name in file:
                columns[column.name] = hdf5.read_rows(file, column.name).astype(str)
            elif column.required or column.name in file:
                columns[column.name] = np.asarray(hdf5.dataset(file, column.name)[...], float)
    shapes = {values.shape for values in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 or shape == (0,) for shape in shapes):
        raise InputError(
            f"{path}: its columns must be one-dimensional, equally long and not empty."
        )
    return Rows(columns)


def read_stack_picks(path: Path) -> StackPicks:
    """Stack picks in map coordinates."""
    columns = read_table(path, "stack_picks", _STACK_COLUMNS)
    if "vnmo_cross" in columns and "azimuth" not in columns:
        raise InputError(f"{path}: vnmo_cross needs an azimuth column to orient the NMO ellipse.")
    if columns["vnmo"].min() > 4800:
        raise InputError(
            f"{path}: the slowest vnmo is {columns['vnmo'].min():g}, which looks like ft/s. "
            "Give the unit in the heading, as in 'vnmo (ft/s)'."
        )
    resolution = 0.0
    if hdf5.is_hdf5(path):
        with hdf5.reading(path, "stack_picks") as file:
            resolution = float(file.attrs.get("resolution", 0))
    return StackPicks(**columns, resolution=resolution)


def read_rmo_picks(path: Path) -> RmoPicks:
    """RMO picks in map coordinates."""
    columns = read_table(path, "rmo_picks", _RMO_COLUMNS)
    if ("dzdx" in columns) != ("dzdy" in columns):
        raise InputError(f"{path}: give both dzdx and dzdy, or neither. On a line, dzdy may be 0.")
    if columns["offset"].max() < 20 or columns["z"].max() < 20:
        raise InputError(
            f"{path}: no offset or no depth reaches 20 m, which looks like kilometres. Give the "
            "unit in the heading, as in 'offset (km)'."
        )
    return RmoPicks(**columns)


def read_horizons(path: Path) -> Horizons:
    """Horizons in map coordinates and depth."""
    return Horizons(**read_table(path, "horizons", _HORIZON_COLUMNS))


def read_local_picks(path: Path) -> LocalPicks:
    """The table of ``local-tomography``."""
    columns = read_table(path, "local_picks", _LOCAL_COLUMNS)
    if (
        np.abs(columns["residual"]) > np.where(columns["parameter"] == "velocity", 3000, 0.7)
    ).any():
        raise InputError(f"{path}: a residual is too large. Give it in m/s, or as a fraction.")
    return LocalPicks(**columns)


def write_picks(path: Path, product: str, picks: Table) -> None:
    """Write every rank's rows. Collective."""
    attributes = {"resolution": picks.resolution} if isinstance(picks, StackPicks) else {}
    hdf5.write_table(path, product, picks.columns(), **attributes)
