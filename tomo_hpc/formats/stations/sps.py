"""SEG's Shell Processing Support (SPS) files, revisions 0 and 2.1: S, R and X records."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.tables import Table
from tomo_hpc.errors import InputError
from tomo_hpc.formats.stations.lists import StationList
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import FOOT, LENGTHS, mentions_feet

# The first and last column of each field, counted from 1.
_POSITION = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
_POINT = {
    "0": {"line": (2, 17), "point": (18, 25), "index": (26, 26), "depth": (33, 36),
          "water depth": (43, 46), **_POSITION},
    "2.1": {"line": (2, 11), "point": (12, 21), "index": (24, 24), "depth": (31, 34),
            "water depth": (41, 46), **_POSITION},
}  # fmt: skip
_RELATION = {
    "0": {"record": (8, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38),
          "from channel": (39, 42), "to channel": (43, 46), "channel increment": (47, 47),
          "receiver line": (48, 63), "from receiver": (64, 71), "to receiver": (72, 79),
          "receiver index": (80, 80)},
    "2.1": {"record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38),
            "from channel": (39, 43), "to channel": (44, 48), "channel increment": (49, 49),
            "receiver line": (50, 59), "from receiver": (60, 69), "to receiver": (70, 79),
            "receiver index": (80, 80)},
}  # fmt: skip
_WIDTH = 80
_HEADER = re.compile(r"H00.{0,40}SPS", re.IGNORECASE)
_RECORD = re.compile(r"[SR][^,;\t]{45}[ \d.-]{7}\.\d[ \d.-]{8}\.\d|X[^,;\t]{37}[ \d]{8}[^,;\t]{30}")


@dataclass(frozen=True)
class Relations(Table):
    """One row for each field ``record`` and ``channel``: the line, point number and index of its
    source and of its receiver. Lines are given as their rows in ``lines``.
    """

    record: np.ndarray
    channel: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    lines: tuple[str, ...]


@dataclass(frozen=True)
class _Records:
    """Lines of one layout, and their numbers in the file."""

    path: Path
    revision: str
    fields: dict[str, tuple[int, int]]
    lines: dict[int, str]

    def text(self, name: str) -> list[str]:
        first, last = self.fields[name]
        return [line[first - 1 : last].strip() for line in self.lines.values()]

    def names(self, name: str) -> np.ndarray:
        """Line names, in which 10 and 10.00 are the same."""
        return np.array([re.sub(r"^0*(\d+)(\.0*)?$", r"\1", cell) for cell in self.text(name)])

    def numbers(self, name: str, blank: float | None = None) -> np.ndarray:
        values = []
        for number, cell in zip(self.lines, self.text(name)):
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", cell):
                values.append(float(cell))
            elif not cell and blank is not None:
                values.append(blank)
            else:
                first, last = self.fields[name]
                raise InputError(
                    f"{self.path}, line {number}: the {name} in columns {first} to {last} is "
                    f"'{cell}', which is not a number. SPS revision {self.revision} has fixed "
                    "columns: correct the line, or give the stations as a table with headings."
                )
        return np.array(values)


def is_sps(path: Path) -> bool:
    """By its first lines."""
    lines = read_text(path, 1 << 16).split("\n")
    return any(_HEADER.match(line) or _RECORD.match(line) for line in lines)


def read_points(path: Path, unit: str | None, fallback: str) -> StationList | None:
    """Its S and R records, if any. Lengths are in the user's ``unit``, or else in the one that its
    H records state, or else in the ``fallback``.
    """
    text = read_text(path)
    if not (lines := _lines(path, text, "SR")):
        return None
    # Revision 2.1 leaves blank two columns in which revision 0 has its point number.
    is_new = np.mean(
        [line[21:23].isspace() and not line[11:21].isspace() for line in lines.values()]
    )
    revision = "2.1" if is_new > 0.5 else "0"
    records = _Records(path, revision, _POINT[revision], lines)
    metres = LENGTHS[unit] if unit else _stated_metres(text) or LENGTHS[fallback]
    log.say(
        f"{path.name}: {len(lines)} points in SPS revision {revision}, in "
        + ("metres" if metres == 1 else f"units of {metres:.7g} m")
    )
    _check_alignment(records)
    elevation = records.numbers("elevation", np.nan)
    return StationList(
        np.array(["source" if line[0] == "S" else "receiver" for line in lines.values()]),
        np.array([f"{path}, line {number}" for number in lines]),
        records.names("line"),
        records.numbers("point"),
        records.numbers("index", 1).astype(int),
        metres * np.column_stack([records.numbers("easting"), records.numbers("northing")]),
        metres * (np.zeros(len(lines)) if np.isnan(elevation).all() else elevation),
        metres * records.numbers("depth", 0),
        metres * records.numbers("water depth", 0),
    )


def _check_alignment(records: _Records) -> None:
    """A line that has slipped by a column, or is cut short, still reads as numbers: wrong ones."""
    for name, (first, last) in _POSITION.items():
        for number, line in records.lines.items():
            cell = line[first - 1 : last]
            if cell.strip() and cell.endswith(" "):
                raise InputError(
                    f"{records.path}, line {number}: the {name} '{cell.strip()}' does not end in "
                    f"column {last}. SPS has fixed columns: correct the line, or give the stations "
                    "as a table with headings."
                )


def read_relations(paths: list[Path]) -> Relations | None:
    """The X records of some files, if they have any."""
    parts = []
    names: dict[str, int] = {}
    for path in paths:
        if not (lines := _lines(path, read_text(path), "X")):
            continue
        # Line names end in these columns in revision 2.1, and are set to the left in revision 0.
        is_new = np.mean([line[26] != " " and line[58] != " " for line in lines.values()])
        revision = "2.1" if is_new > 0.5 else "0"
        parts.append(_channels(_Records(path, revision, _RELATION[revision], lines), names))
    if not parts:
        return None
    record, channel, source, receiver = map(np.concatenate, zip(*parts))
    return Relations(record, channel, source, receiver, tuple(names))


def _channels(records: _Records, names: dict[str, int]) -> list[np.ndarray]:
    """The columns of ``Relations``. New line names are added to ``names``."""
    source_line, receiver_line = (
        np.array([names.setdefault(name, len(names)) for name in records.names(field).tolist()])
        for field in ("line", "receiver line")
    )
    first, last = records.numbers("from channel"), records.numbers("to channel")
    increment = np.maximum(records.numbers("channel increment", 1), 1) * np.where(
        last < first, -1, 1
    )
    counts = ((last - first) // increment).astype(int) + 1
    row = np.repeat(np.arange(len(counts)), counts)
    along = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    start, end = records.numbers("from receiver"), records.numbers("to receiver")
    point = start[row] + along * ((end - start) / np.maximum(counts - 1, 1))[row]
    source = np.column_stack([source_line, records.numbers("point"), records.numbers("index", 1)])
    return [
        records.numbers("record")[row],
        first[row] + along * increment[row],
        source[row],
        np.column_stack([receiver_line[row], point, records.numbers("receiver index", 1)[row]]),
    ]


def _lines(path: Path, text: str, kinds: str) -> dict[int, str]:
    """The records of some kinds, by their line numbers."""
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and line[0] not in "HCSRX#" and line.strip() != "EOF":
            raise InputError(
                f"{path}, line {number}: is no SPS record, which has H, S, R, X or C in column 1. "
                "Correct it, or start it with C to make it a comment."
            )
        if line and line[0] in kinds:
            lines[number] = line.ljust(_WIDTH)
    return lines


def _stated_metres(text: str) -> float | None:
    """The size of the unit, from H201 (factor to metre) or H20 (description of grid units)."""
    if (factor := re.search(r"(?m)^H201.{28}\s*(\d*\.?\d+)", text)) and float(factor[1]):
        return float(factor[1])
    if named := re.search(r"(?m)^H20[ 0].{28}(.*)", text):
        if mentions_feet(named[1]):
            return FOOT
        return 1.0 if re.search(r"(?i)met(er|re)", named[1]) else None
    return None
