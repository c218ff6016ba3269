"""Pick tables, as text or HDF5."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Frame
from tomo_hpc.data.lattice import area_around
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import LocalPicks, RmoPicks, StackPicks
from tomo_hpc.data.tables import Table
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.columns import ELEVATION, WEIGHT, Column, Layout, Rows, X, Y
from tomo_hpc.formats.datums import SEA_LEVEL, Datum, check_underground
from tomo_hpc.formats.levels import STATIONS, read_levels, write_levels
from tomo_hpc.formats.tables import as_source, read_table
from tomo_hpc.formats.units import DEGREES, LATEST, LENGTHS, SLOPES, SPEEDS, TIMES
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.inputs import TableInput

# Stacking velocities of steep dips exceed any rock's.
STACKING = (SPEEDS, (SLOWEST, 2 * FASTEST), f"between {SLOWEST:g} and {2 * FASTEST:g} m/s")
HORIZON = Column(
    "horizon", ("event", "name", "horizon_name", "surface"), text=True, heads_groups=True
)
_SLOPE = (SLOPES, (-0.002, 0.002), "within ±0.002 s/m")
_LEVELS = (
    Column("s_elevation", ("source_elevation",), *ELEVATION),
    Column("g_elevation", ("receiver_elevation",), *ELEVATION),
)
_LEVEL_SMOOTHING = 25.0  # m, of levels that are known only above the picks
_AZIMUTH = Column("azimuth", ("azim", "az"), DEGREES, (-360, 360), "within ±360 degrees")

LAYOUTS = {
    "stack_picks": Layout(
        (
            X,
            Y,
            Column("t0", ("twt", "time", "t"), TIMES, (1e-3, LATEST), "a two-way time, up to 30 s"),
            Column("dtdx", ("dip_x", "slope_x", "px"), *_SLOPE),
            Column("dtdy", ("dip_y", "slope_y", "py"), *_SLOPE),
            Column("vnmo", ("vstack", "vrms", "velocity", "vel"), *STACKING),
            Column("max_offset", (), LENGTHS, (10, 1e5), "an offset from 10 m to 100 km"),
            _AZIMUTH,
            Column("semblance", (), None, (0, 1), "between 0 and 1"),
            WEIGHT,
            Column("eta", (), None, (-0.4, 1), "between -0.4 and 1"),
            Column("vnmo_cross", (), *STACKING),
            *_LEVELS,
            Column("replacement_velocity", (), SPEEDS, (SLOWEST, FASTEST), "a velocity in m/s"),
            replace(HORIZON, may_be_null=True, heads_groups=False),
        ),
        ("x y t0 dtdx dtdy vnmo",),
    ),
    "rmo_picks": Layout(
        (
            HORIZON,
            X,
            Y,
            Column("z", ("depth",), LENGTHS, (-1e4, 1e5), "a depth in metres, positive down"),
            Column("offset", (), LENGTHS, (0, 1e5), "the distance from source to receiver"),
            _AZIMUTH,
            Column("dzdx", (), None, (-20, 20), "a slope in m/m"),
            Column("dzdy", (), None, (-20, 20), "a slope in m/m"),
            WEIGHT,
            *_LEVELS,
        ),
        ("horizon x y offset azimuth z",),
    ),
    "local_picks": Layout(
        (HORIZON, X, Y, Column("parameter", text=True), Column("residual"), Column("semblance")),
        ("horizon x y parameter residual",),
    ),
}


def read_stack_picks(source: TableInput | Path, datum: Datum = SEA_LEVEL) -> StackPicks:
    """Stack picks in map coordinates. Those that lie on another datum get it as their levels."""
    rows = read_table(as_source(source), "stack_picks", LAYOUTS["stack_picks"])
    if "vnmo_cross" in rows and "azimuth" not in rows:
        raise InputError(
            f"{rows.path}: vnmo_cross needs an azimuth column to orient the NMO ellipse."
        )
    if not _has_elevations(rows) and rows.datum not in (None, datum.elevation):
        flat = {column.name: np.full(len(rows), rows.datum) for column in _LEVELS}
        rows = replace(rows, columns=rows.columns | flat)
    resolution = 0.0
    if hdf5.is_hdf5(rows.path):
        with hdf5.reading(rows.path, "stack_picks") as file:
            resolution = float(file.attrs.get("resolution", 0))
    levels = _station_levels(rows.path, datum.elevation)
    return StackPicks(**rows.columns, resolution=resolution, levels=levels)


def read_elevations(source: TableInput) -> np.ndarray:
    """Those (m) of the source and receiver levels of stack picks; none if they have no levels."""
    rows = read_table(source, "stack_picks", LAYOUTS["stack_picks"])
    return np.ravel([rows[column.name] for column in _LEVELS] if _has_elevations(rows) else [])


def _has_elevations(rows: Rows) -> bool:
    if ("s_elevation" in rows) != ("g_elevation" in rows):
        raise InputError(f"{rows.path}: give both s_elevation and g_elevation, or neither.")
    return "s_elevation" in rows


def _is_own(path: Path) -> bool:
    """Whether this program wrote it, and so in metres."""
    if not hdf5.is_hdf5(path):
        return False
    with hdf5.reading(path, None) as file:
        return "product" in file.attrs and "format_version" in file.attrs


def read_rmo_picks(source: TableInput | Path, datum: Datum = SEA_LEVEL) -> RmoPicks:
    """RMO picks in map coordinates, and in depth below a flow's datum."""
    rows = read_table(as_source(source), "rmo_picks", LAYOUTS["rmo_picks"])
    if ("dzdx" in rows) != ("dzdy" in rows):
        raise InputError(
            f"{rows.path}: give both dzdx and dzdy, or neither. On a line, dzdy may be 0."
        )
    option = getattr(source, "datum", None)
    own = datum.of_file(rows.path, rows.datum if option is None else option)
    if not rows.is_vouched_for:
        check_underground(rows, own - rows["z"], datum)
    is_small = rows["offset"].max() < 20 or np.abs(rows["z"]).max() < 20
    if is_small and not _is_own(rows.path):
        raise InputError(
            f"{rows.path}: no offset or no depth reaches 20 m, which looks like kilometres. Give "
            "the unit in the heading, as in 'offset (km)'."
        )
    levels = _station_levels(rows.path, datum.elevation)
    if _has_elevations(rows):
        levels = _levels_through(rows, datum.elevation)
    elif levels is None and rows.datum not in (None, datum.elevation):
        levels = Levels.datum_of(Frame(datum=own)).on_datum(datum.elevation)
    columns = rows.without("s_elevation").without("g_elevation").columns
    return RmoPicks(**columns | {"z": rows["z"] + (datum.elevation - own)}, levels=levels)


def _levels_through(rows: Rows, datum: float) -> Levels:
    positions = np.column_stack([rows["x"], rows["y"]])
    area = area_around(positions, 0.0, _LEVEL_SMOOTHING).on_datum(datum)
    points = area.frame.to_local(positions)
    source, receiver = (
        Level.through(points, datum - rows[column.name], _LEVEL_SMOOTHING, area)
        for column in _LEVELS
    )
    return Levels.of(source, receiver, points)


def text_columns(table: Table) -> dict[str, np.ndarray]:
    """A table's columns for a text file, in which RMO picks have their levels above each pick."""
    if not (isinstance(table, RmoPicks) and table.levels) or table.levels.is_datum:
        return table.headed()
    frame = table.levels.source.frame
    heights = frame.datum - table.levels.at(frame.to_local(table.position))
    return table.headed() | {column.name: own for column, own in zip(_LEVELS, heights.T)}


def _station_levels(path: Path, datum: float) -> Levels | None:
    if not hdf5.is_hdf5(path):
        return None
    with hdf5.reading(path, None) as file:
        levels = read_levels(file, STATIONS)
    return levels and levels.on_datum(datum)


def read_local_picks(path: Path) -> LocalPicks:
    """The table of ``local-tomography``."""
    rows = read_table(as_source(path), "local_picks", LAYOUTS["local_picks"])
    if (
        wild := np.abs(rows["residual"]) > np.where(rows["parameter"] == "velocity", 3000, 0.7)
    ).any():
        place = rows.place(int(np.argmax(wild)))
        raise InputError(f"{place}: this residual is too large. Give it in m/s, or as a fraction.")
    return LocalPicks(**rows.columns)


def write_picks(path: Path, product: str, picks: Table) -> None:
    """Write every rank's rows. Collective."""
    attributes = {"resolution": picks.resolution} if isinstance(picks, StackPicks) else {}
    hdf5.write_table(path, product, picks.headed(), **attributes)
    if isinstance(picks, StackPicks | RmoPicks):
        parallel.on_root(lambda: _add_levels(path, picks))


def _add_levels(path: Path, picks: StackPicks | RmoPicks) -> None:
    if picks.levels or "s_elevation" in picks.columns():
        with hdf5.open_file(path, "r+") as file:
            hdf5.mark_as_version_2(file)
            if picks.levels:
                write_levels(file, STATIONS, picks.levels)
