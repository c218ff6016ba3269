"""Markers, checkshots and sonic logs."""

from pathlib import Path

from tomo_hpc.data.wells import Checkshots, Markers, SonicLogs
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import Column
from tomo_hpc.formats.models import FASTEST, SLOWEST
from tomo_hpc.formats.picks import LENGTHS, POSITION, SPEEDS, TIMES, WEIGHT, X, Y, read_table

_POINT = (
    Column("well", True, ("well_name", "uwi"), text=True),
    X,
    Y,
    Column("z", True, ("depth", "tvdss"), LENGTHS, (0, 2e4), "a depth below the datum, in metres"),
)
_MARKERS = (*_POINT, Column("horizon", True, ("marker", "top", "surface"), text=True), WEIGHT)
_CHECKSHOTS = (
    *_POINT,
    Column("time", True, ("owt",), TIMES, (0, 15), "a one-way time, up to 15 s"),
    Column("source_x", False, (), *POSITION),
    Column("source_y", False, (), *POSITION),
    WEIGHT,
)
_SONIC = (*_POINT, Column("velocity", True, ("vp",), SPEEDS, (SLOWEST, FASTEST), "in m/s"))


def read_markers(path: Path) -> Markers:
    """Markers in map coordinates and depth."""
    return Markers(**read_table(path, "wells", _MARKERS))


def read_checkshots(path: Path) -> Checkshots:
    """Checkshots in map coordinates and depth."""
    columns = read_table(path, "checkshots", _CHECKSHOTS)
    if ("source_x" in columns) != ("source_y" in columns):
        raise InputError(f"{path}: give both source_x and source_y, or neither.")
    return Checkshots(**columns)


def read_sonic_logs(path: Path) -> SonicLogs:
    """Logs in map coordinates and depth."""
    return SonicLogs(**read_table(path, "sonic_logs", _SONIC))
