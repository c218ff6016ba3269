"""Lists of stations, and tables of them in text files."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.tables import Table, concatenate
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.columns import NULLS, Column, Layout, X, Y
from tomo_hpc.formats.delimited import has_header, read_delimited
from tomo_hpc.formats.units import LENGTHS
from tomo_hpc.options.inputs import StationsInput

_HEIGHT = (LENGTHS, (-12e3, 12e3), "a height in metres")
_KINDS = {
    "source": ("s", "source", "src", "shot", "sp", "vp"),
    "receiver": ("r", "receiver", "rec", "rcv", "g", "geophone", "node"),
}
_GEO_COLUMNS = ["station", "x", "y", "elevation"]
_GEO_NAMES = {"source": "shot|source", "receiver": "receiver|geophone"}
LAYOUT = Layout(
    (
        Column("kind", ("type", "station_type"), text=True),
        Column("station", ("point", "station_number", "stn", "peg")),
        X,
        Y,
        Column("elevation", ("elev", "z", "height", "altitude", "surface_elevation"), *_HEIGHT),
        Column("depth", ("hole_depth", "point_depth", "shot_depth"), *_HEIGHT, may_be_null=True),
        Column("water_depth", ("wd",), *_HEIGHT, may_be_null=True),
    ),
    ("x y | station", "elevation | water_depth"),
)


@dataclass(frozen=True)
class StationList(Table):
    """Stations of one ``kind`` each, source or receiver, and the ``place`` where each is listed.

    ``line``, ``number`` and ``index`` name it as SPS does. ``plan`` (n, 2) is its map position;
    that, its ``elevation``, its ``depth`` below it and its ``water_depth`` are in metres.
    A number, position or elevation that is not given is NaN.
    """

    kind: np.ndarray
    place: np.ndarray
    line: np.ndarray
    number: np.ndarray
    index: np.ndarray
    plan: np.ndarray
    elevation: np.ndarray
    depth: np.ndarray
    water_depth: np.ndarray


def read_station_table(source: StationsInput) -> StationList:
    """With no `kind`, each row serves sources and receivers alike."""
    names = source.columns
    kind: str | None = source.kind
    if source.file.suffix.lower() == ".geo" and not has_header(source.file, LAYOUT):
        names = names or _GEO_COLUMNS
        kind = kind or next(
            (k for k, words in _GEO_NAMES.items() if re.search(words, source.file.stem.lower())),
            None,
        )
    try:
        rows = read_delimited(source.file, LAYOUT, names)
        for name in {"depth", "water_depth"} & rows.columns.keys():
            rows[name][np.isnan(rows[name]) | np.isin(rows[name], NULLS)] = 0
        if "elevation" in rows and (null := np.isin(rows["elevation"], NULLS)).any():
            raise InputError(
                f"{rows.place(int(np.argmax(null)))}: the elevation is a null value. Give the true one."
            )
        rows = rows.converted(LAYOUT, source)
    except Unsettled as error:  # its examples are options of the table, not of the gathers
        raise InputError(f"{error} Its options go in `stations: {{file: ..., ...}}`.") from error
    if rows.ignored:
        log.warn(f"{source.file.name}: ignoring the columns {', '.join(rows.ignored)}")
    count = len(rows)

    def column(name: str, default: float) -> np.ndarray:
        return rows[name] if name in rows else np.full(count, default)

    stations = StationList(
        np.full(count, "source"),
        np.array([rows.place(row) for row in range(count)]),
        np.full(count, ""),
        column("station", np.nan),
        np.ones(count, int),
        np.column_stack([column("x", np.nan), column("y", np.nan)]),
        *(column(name, 0.0) for name in ("elevation", "depth", "water_depth")),
    )
    if "kind" not in rows and kind:
        return replace(stations, kind=np.full(count, kind))
    if "kind" not in rows:
        # Such a table's depths are those of shot holes.
        receivers = replace(stations, kind=np.full(count, "receiver"), depth=np.zeros(count))
        return concatenate([stations, receivers])
    kinds = {word: name for name, words in _KINDS.items() for word in words}
    for row, word in enumerate(rows["kind"].tolist()):
        if word.lower() not in kinds:
            raise InputError(f"{rows.place(row)}: kind is '{word}'. Write source or receiver.")
    return replace(stations, kind=np.array([kinds[word.lower()] for word in rows["kind"]]))
