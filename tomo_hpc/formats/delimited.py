"""Tables in text files: any common delimiter, a header row, and titles or comments around it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc.errors import InputError
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.text import read_text

FORMAT_VERSION = 1

_HEADER_WITHIN = 200  # lines
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMENTS = ("#", "%", "//", "!")


@dataclass(frozen=True)
class Column:
    """What a column may be called and hold. ``units`` maps a unit in the header to a factor."""

    name: str
    required: bool = True
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)
    expected: str = "a finite number"
    text: bool = False


@dataclass(frozen=True)
class Rows:
    """Columns by name, the file's line number of each row, and the headings that were not used."""

    columns: dict[str, np.ndarray]
    lines: np.ndarray | None = None
    ignored: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def read_delimited(path: Path, wanted: Sequence[Column]) -> Rows:
    """The wanted columns, in the program's units."""
    lines = read_text(path).split("\n")
    wanted = [*wanted, Column("format_version", required=False)]
    start, delimiter, headings = _find_header(path, lines, wanted)
    found = _match(headings, wanted)
    if len({column.name for column in found.values()}) < len(found):
        raise InputError(f"{path}, line {start + 1}: two headings name the same column. Drop one.")
    numbers, rows = [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, delimiter)
        if not cells or cells == headings or _is_comment(cells[0]):
            continue
        if not max(found) < len(cells) <= len(headings):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values under {len(headings)} headings. "
                "Complete the row, or start it with # if it is not data."
            )
        numbers.append(number)
        rows.append(cells)
    if not rows:
        raise InputError(f"{path}: there are no rows below the header on line {start + 1}.")
    columns = {}
    for index, column in found.items():
        cells = [row[index] for row in rows]
        if column.text:
            columns[column.name] = np.array([_unguarded(cell) for cell in cells])
        else:
            factor = _factor(f"{path}, line {start + 1}", headings[index], column)
            columns[column.name] = factor * _numbers(path, column, cells, numbers)
    if np.max(columns.pop("format_version", 1)) > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a later tomo-hpc. Upgrade to read it.")
    ignored = tuple(name for index, name in enumerate(headings) if name and index not in found)
    return Rows(columns, np.array(numbers), ignored)


def _is_comment(cell: str) -> bool:
    return cell.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.fullmatch(cell)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _match(headings: list[str], wanted: Sequence[Column]) -> dict[int, Column]:
    def key(name: str) -> str:
        return re.sub(r"[\W_]", "", _UNIT.sub("", name).lower())

    known = {key(name): column for column in wanted for name in (column.name, *column.aliases)}
    return {index: known[key(name)] for index, name in enumerate(headings) if key(name) in known}


def _find_header(
    path: Path, lines: list[str], wanted: Sequence[Column]
) -> tuple[int, str, list[str]]:
    required = [column.name for column in wanted if column.required]
    nearest, where = required, str(path)
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t| ":
            # A unit belongs to the heading before it, even where spaces divide the headings.
            headings = _split(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ")), delimiter)
            present = {column.name for column in _match(headings, wanted).values()}
            missing = [name for name in required if name not in present]
            if not missing:
                return number, delimiter, headings
            if len(missing) < len(nearest):
                nearest, where = missing, f"{path}, line {number + 1}"
    raise InputError(
        f"{where}: no column named {', '.join(nearest)}. "
        f"The table needs a header row with: {', '.join(required)}."
    )


def _factor(where: str, heading: str, column: Column) -> float:
    stated = _UNIT.search(heading)
    if not stated or column.units is None:
        return 1.0
    unit = stated[1].strip().lower()
    if unit not in column.units:
        known = ", ".join(column.units)
        raise InputError(f"{where}: the unit of '{heading}' is not known. Use one of: {known}.")
    return column.units[unit]


def _numbers(path: Path, column: Column, cells: list[str], lines: list[int]) -> np.ndarray:
    commas = [index for index, cell in enumerate(cells) if "," in cell]
    if commas and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cells[index]) for index in commas):
        raise InputError(
            f"{path}, line {lines[commas[0]]}: the comma in {column.name} '{cells[commas[0]]}' "
            "could mark decimals or thousands. Save the table with decimal points and no grouping."
        )
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = float(cell.replace(",", "."))
        except ValueError:
            raise InputError(
                f"{path}, line {lines[index]}: {column.name} is '{cell[:40]}', which is not a "
                "number. Correct it, or start the row with # to leave it out."
            ) from None
    return values


def check_limits(path: Path, rows: Rows, wanted: Sequence[Column]) -> None:
    """Refuse values that cannot be right, which most often means another unit."""
    for column in wanted:
        values = rows.columns.get(column.name)
        if values is None or column.text:
            continue
        low, high = column.limits
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))
        if len(bad):
            hint = f" A unit can be given in the heading, as in '{column.name} (unit)'."
            raise InputError(
                f"{path}, {rows.place(bad[0])}: {column.name} is {values[bad[0]]:g}, but should be "
                f"{column.expected} ({len(bad)} of {len(values)} rows are not)."
                + (hint if column.units and rows.lines is not None else "")
            )


def _guarded(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "'", *_COMMENTS)) else text


def _unguarded(text: str) -> str:
    return text[1:] if _guarded(text[1:]) == text else text


def write_csv(path: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """Write consecutive parts of one table. The version is a column, so any CSV reader copes."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, part in enumerate(parts):
            if number == 0:
                writer.writerow([*part, "format_version"])
            writer.writerows((*row, FORMAT_VERSION) for row in zip(*map(_cells, part.values())))


def _cells(values: np.ndarray) -> Iterator[str]:
    if values.dtype.kind == "U":
        return map(_guarded, values.tolist())
    return (f"{value:.12g}" for value in values.tolist())
