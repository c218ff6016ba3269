"""The numbers of a table, with decimal points or commas, and with any marks between thousands."""

import re
from collections.abc import Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats.columns import Column

_NULL_WORDS = ("", "null", "undef", "na", "n/a", "#n/a")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{decimal}]\d*)?")
    for mark, decimal in (".,", ",.")
}
NUMERAL = r"-?(?:\d{1,3}(?:[ '\u2019]\d{3}\b){1,4}|\d{1,20})(?:[.,]\d{1,20}){0,4}\.?"
"""The pattern of a number in prose."""
_SMALLER = 10  # times, than a column's numbers with no point, for those with one to be thousands


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma."""
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def as_number(cell: str) -> float:
    """Its value, or NaN."""
    return float(cell.replace(",", ".")) if is_number(cell) else np.nan


def is_numeral(cell: str) -> bool:
    """A number, perhaps with marks between its thousands."""
    return is_number(cell) or any(own.fullmatch(cell) for own in (_SPACED, *_GROUPED.values()))


def readings(numeral: str) -> list[float]:
    """What a number that stands alone may be: with a decimal comma first, if it may have one."""
    if _SPACED.fullmatch(numeral):
        numeral = re.sub(r"[ '\u2019]", "", numeral)
    found = [as_number(numeral)] if is_number(numeral) else []
    if "," in numeral and _GROUPED[","].fullmatch(numeral):
        found.append(float(numeral.replace(",", "")))
    elif not found and _GROUPED["."].fullmatch(numeral):
        found.append(as_number(numeral.replace(".", "")))
    return [value for value in found if np.isfinite(value)]


def perhaps_grouped(table: Mapping[Column, list[str]], delimiter: str) -> dict[str, str]:
    """The first cell of each column in which all points could mark thousands, if no number of the
    table shows otherwise. Spreadsheets that write such points divide cells by neither commas nor
    spaces."""
    marked = (cell for cells in table.values() for cell in cells if "." in cell)
    if delimiter[0] in ", " or not all(map(_GROUPED["."].fullmatch, marked)):
        return {}
    firsts = {c.name: next((cell for cell in own if "." in cell), "") for c, own in table.items()}
    return {name: cell for name, cell in firsts.items() if cell}


def read_numbers(
    path: Path, table: Mapping[Column, list[str]], lines: list[int], delimiter: str
) -> dict[str, np.ndarray]:
    """Each column's values by its name. A null is NaN. ``lines`` number the rows in the file."""
    mark = _thousands_mark(table)
    if mark:
        log.say(f"{path.name}: taking '{mark}' as its thousands separator")
    values = {}
    for column, cells in table.items():
        if mark:
            cells = [c.replace(mark, "") if _GROUPED[mark].fullmatch(c) else c for c in cells]
        elif (row := _ambiguous(column, cells, delimiter)) is not None:
            name = "comma" if "," in cells[row] else "point"
            raise InputError(
                f"{path}, line {lines[row]}: the {name} in {column.name} '{cells[row]}' could mark "
                "decimals or thousands. Save the table with decimal points and no thousands "
                "separator."
            )
        values[column.name] = _values(path, column, cells, lines)
    return values


def _thousands_mark(table: Mapping[Column, list[str]]) -> str:
    """The point or the comma, if some number shows that it groups digits and none says otherwise."""
    texts = ["".join(cells) for cells in table.values()]
    for mark, decimal in (".,", ",."):
        if not any(mark in text for text in texts):
            continue
        marked = (cell for cells in table.values() for cell in cells if mark in cell)
        if all(_GROUPED[mark].fullmatch(cell) for cell in marked) and any(
            cell.count(mark) > 1
            or (decimal in cell and (mark in cell or _is_decimal_comma(cell, decimal)))
            for cells in table.values()
            for cell in cells
        ):
            return mark
    return ""


def _is_decimal_comma(cell: str, mark: str) -> bool:
    return mark == "," and not _GROUPED[","].fullmatch(cell)


def _ambiguous(column: Column, cells: list[str], delimiter: str) -> int | None:
    """The first row of a column whose marks may all be between thousands."""
    for mark in ",.":
        rows = (row for row, cell in enumerate(cells) if mark in cell)
        if (first := next(rows, None)) is None:
            continue
        if not all(_GROUPED[mark].fullmatch(cells[row]) for row in chain([first], rows)):
            continue
        if mark == ",":
            return first
        # Three decimals are common, so the rest of the column must speak against them.
        marked = [abs(float(cell)) for cell in cells if re.fullmatch(r"[+-]?\d+\.\d+", cell)]
        plain = [int(cell) for cell in cells if re.fullmatch(r"[1-9]\d{0,8}", cell)]
        if column.counts and any(value % 1 for value in marked):
            return first
        if delimiter != "," and plain and _SMALLER * max(marked, default=0) < max(plain) < 1000:
            return first
    return None


def _values(path: Path, column: Column, cells: list[str], lines: list[int]) -> np.ndarray:
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            values[index] = float(cell.replace(",", "."))
        except ValueError:
            if _SPACED.fullmatch(cell):
                values[index] = float(re.sub(r"[^-\d.]", "", cell.replace(",", ".")))
            elif not (column.may_be_null and cell.lower() in _NULL_WORDS):
                raise InputError(
                    f"{path}, line {lines[index]}: {column.name} is '{cell[:40]}', which is not a "
                    "number. Correct it, or start the row with # to leave it out."
                ) from None
    return values
