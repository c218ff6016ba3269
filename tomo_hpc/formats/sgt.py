"""The unified format of pyGIMLi and BERT: a list of stations, then rows of shot, geophone and time."""

import re
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.first_breaks import FirstBreaks, stations_of
from tomo_hpc.errors import InputError, from_later_release
from tomo_hpc.formats.columns import Rows
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.text import is_text, read_text
from tomo_hpc.formats.units import spelled

FORMAT_VERSION = 1
_COUNT = re.compile(r"\s*(\d{1,9})[\s,;]*(#.*)?$")
_STAMP = re.compile(r"tomo-hpc format version (\d+)")

_Line = tuple[int, str]


def is_sgt(path: Path) -> bool:
    """By its name, or by the count that it starts with."""
    if path.suffix.lower() == ".sgt":
        return True
    lines = read_text(path, 4096).split("\n") if is_text(path) else []
    return bool(_COUNT.match(next((line for line in lines if _cells(line)), "")))


def read_sgt(path: Path) -> Rows:
    """With the columns of a table of first breaks, in the file's own units."""
    text = read_text(path)
    if (stamp := _STAMP.search(text[:200])) and int(stamp[1]) > FORMAT_VERSION:
        raise from_later_release(path)
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")
    ]
    stations, _, lengths, lines = _block(path, lines, "stations", ("x", "y", "z"))
    picks, numbers, units, _ = _block(path, lines, "picks", ("s", "g", "t", "err"))
    if "x" not in stations or not {"s", "g", "t"} <= picks.keys():
        raise InputError(
            f"{path}: needs the columns x for its stations, and s, g and t for its picks."
        )
    zeros = np.zeros(len(stations["x"]))
    y, z = stations.get("y", zeros), stations.get("z", zeros)
    if not z.any() and y.any() and ("z" not in stations or _is_profile(stations["x"], y)):
        log.say(
            f"{path.name}: taking the stations' y as their elevation, as on any line of this format"
        )
        y, z = z, y
    columns: dict[str, np.ndarray] = {}
    for end in "sg":
        if (bad := (picks[end] % 1 != 0) | (picks[end] < 1) | (picks[end] > len(zeros))).any():
            row = int(bad.argmax())
            raise InputError(
                f"{path}, line {numbers[row]}: {end} is {picks[end][row]:g}, but stations count from 1 "
                f"to {len(zeros)}. Correct it."
            )
        rows = picks[end].astype(int) - 1
        columns |= {f"{end}x": stations["x"][rows], f"{end}y": y[rows], f"{end}_elevation": z[rows]}
    stated = dict.fromkeys(columns, lengths["x"]) if "x" in lengths else {}
    for name, own in (("t", "time"), ("err", "error")):
        columns |= {own: picks[name]} if name in picks else {}
        stated |= {own: units[name]} if name in units else {}
    table, valid = (
        Rows(path, columns, numbers, stated),
        picks.get("valid", np.ones(len(numbers))) != 0,
    )
    if not valid.any():
        raise InputError(f"{path}: every pick is marked as not valid. Check that column.")
    if not valid.all():
        log.say(f"{path.name}: leaving out {np.sum(~valid)} picks that are marked as not valid")
    return table.where(valid)


def _is_profile(x: np.ndarray, y: np.ndarray) -> bool:
    """pyGIMLi saves a line as x, elevation and 0. A flat 3D survey has many y at one x."""
    order = np.lexsort((y, x))
    along, across = (np.abs(np.diff(own[order])).sum() for own in (x, y))
    return bool(across < along or len(np.unique(x)) <= 2)


def _cells(line: str) -> list[str]:
    line = line.partition("#")[0].replace(";", " ")
    # Between numbers that spaces divide, a comma marks decimals.
    is_spaced = len(line.split()) > 1 and not re.search(r",(\s|$)", line)
    return line.replace(",", "." if is_spaced else " ").split()


def _block(
    path: Path, lines: list[_Line], what: str, usual: tuple[str, ...]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, str], list[_Line]]:
    """A count and so many rows: their columns, their line numbers, any units, and the lines left."""
    data = [index for index, (_, line) in enumerate(lines) if _cells(line)]
    if not data or not (found := _COUNT.match(lines[data[0]][1])) or not int(found[1]):
        where = f"{path}, line {lines[data[0]][0]}" if data else f"{path}, at its end"
        raise InputError(
            f"{where}: the number of {what} should stand here. Check the count above it."
        )
    count, rows = int(found[1]), data[1 : 1 + int(found[1])]
    if len(rows) < count:
        raise InputError(
            f"{path}: promises {count} {what}, but ends after {len(rows)}. Copy it again."
        )
    width, units = len(_cells(lines[rows[0]][1])), {}
    names = list(usual[:width])
    for _, comment in lines[data[0] + 1 : rows[0]]:
        words = [word.partition("/") for word in _cells(comment.lstrip(" \t#").lower())]
        if usual[0] in (name for name, _, _ in words):
            names = [name for name, _, _ in words]
            units = {name: spelled(unit) for name, _, unit in words if unit}
    values = np.empty((count, len(names)))
    for row, (number, line) in enumerate(lines[index] for index in rows):
        try:
            cells = list(map(float, _cells(line)))
        except ValueError:
            cells = []
        if len(cells) != width or width < len(names):
            raise InputError(
                f"{path}, line {number}: each of the {count} {what} needs the numbers "
                f"{' '.join(names)}. "
                "Correct the line, or the count above."
            )
        values[row] = cells[: len(names)]
    rest = lines[rows[-1] + 1 :]
    if (
        what == "picks"
        and (more := next((own for own in rest if _cells(own[1])), None))
        and not _COUNT.match(more[1])
    ):
        raise InputError(
            f"{path}, line {more[0]}: there are more than the {count} picks promised. Correct "
            f"that count."
        )
    return dict(zip(names, values.T)), np.array([lines[index][0] for index in rows]), units, rest


def write_sgt(path: Path, picks: FirstBreaks) -> None:
    """Stations along x are written as a line, with their elevation as y."""
    ends = [[picks.sx, picks.sy, picks.s_elevation], [picks.gx, picks.gy, picks.g_elevation]]
    stations, numbers = stations_of(np.hstack(ends).T)
    is_line = not stations[:, 1].any()
    columns = {"s": 1 + numbers[: len(picks)], "g": 1 + numbers[len(picks) :], "t": picks.time}
    columns |= {} if picks.error is None else {"err": picks.error}
    if not (is_line or stations[:, 2].any()) and _is_profile(*stations[:, :2].T):
        stations[:, 2] = 1e-9  # or the map's y would be read as elevations
    lines = [
        f"{len(stations)} # stations; tomo-hpc format version {FORMAT_VERSION}",
        "# x y" if is_line else "# x y z",
        *(
            " ".join(f"{value:.12g}" for value in row)
            for row in (stations[:, ::2] if is_line else stations)
        ),
        f"{len(picks)} # picks",
        f"# {' '.join(columns)}",
        *(" ".join(f"{value:.9g}" for value in row) for row in zip(*columns.values())),
    ]
    write_text(path, "\n".join([*lines, ""]))
