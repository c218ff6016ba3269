"""Tables in text files: any common delimiter, a header row, and titles or comments around it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled, from_later_release
from tomo_hpc.formats.columns import Column, Layout, Rows, unit_of
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.numerals import as_number, is_number, is_numeral, read_numbers
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import spelled

FORMAT_VERSION = 2
"""Version 2 has a datum or stations off it. Other tables are marked 1, which all releases read."""

_HEADER_WITHIN = 200  # lines
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SUMMARY = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_COMMENTS = ("#", "%", "//", "!")
_DELIMITERS = (",", ";", "\t", "|", "  ", " ")
_NUMBERED = re.compile(r"#\s*(\d+):\s*(.+)")  # how OpendTect lists its columns
_VERSION = Column("format_version")
_CLOSING = ["datum", _VERSION.name]  # the last headings of the program's own tables
_OFF_DATUM = {"s_elevation", "source_z"}


@dataclass(frozen=True)
class _Header:
    """The headings, and the number of the line that they end on; 0 if the file has none."""

    line: int
    delimiter: str
    headings: list[str]
    is_row: bool = False


def read_delimited(path: Path, layout: Layout, names: Sequence[str] | None = None) -> Rows:
    """The layout's columns as they stand in the file. ``names`` takes the place of a header row."""
    lines, layout = read_text(path).split("\n"), layout.with_columns(_VERSION)
    header = (
        _given_header(path, lines, layout, names) if names else _find_header(path, lines, layout)
    )
    headings, numbers, rows = header.headings, *_rows_below(lines, header)
    if not rows:
        raise InputError(f"{path}: there are no rows below the header on line {header.line}.")
    # Under a column of names, a spreadsheet's totals would pass for one more well or horizon.
    if _SUMMARY.fullmatch(label := rows[-1][0]) and all(row[0] != label for row in rows[:-1]):
        raise InputError(
            f"{path}, line {numbers[-1]}: the row {label!r} seems to sum up the others. "
            "Start it with #, or rename it if it is data."
        )
    if layout.leading and len(rows[0]) == len(headings) + 1 and not is_number(rows[0][0]):
        headings = [layout.leading, *headings]
    found = layout.match(headings)
    if len({column.name for column in found.values()}) < len(found):
        raise InputError(
            f"{path}, line {header.line}: two headings name the same column. Drop one."
        )
    stated = {found[i].name: unit for i in found if (unit := unit_of(headings[i]))}
    if len(rows) > 1 and (units := _unit_row(rows[0], found)):
        stated, numbers, rows = stated | units, numbers[1:], rows[1:]
    needed = (i for i, c in found.items() if not (c.may_be_null or c.heads_groups))
    fewest = 1 + max(needed, default=0)
    for number, cells in zip(numbers, rows):
        if not fewest <= len(cells) <= len(headings):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values under {len(headings)} headings. "
                "Complete the row, or start it with # if it is not data."
            )

    texts, numerals = {}, {}
    for index, column in found.items():
        cells = [row[index] if index < len(row) else "" for row in rows]
        if column.heads_groups or (column.text and not column.may_be_null):
            cells = _carried_down(path, column, cells, numbers)
        if column.text:
            texts[column.name] = np.array([_unguarded(cell) for cell in cells])
        else:
            numerals[column] = cells
    values = texts | read_numbers(path, numerals, numbers, header.delimiter)
    columns = {column.name: values[column.name] for column in found.values()}
    if np.max(columns.pop(_VERSION.name, 1)) > FORMAT_VERSION:
        raise from_later_release(path)
    datum = read_csv_datum(path)
    unused = [h for i, h in enumerate(headings) if h and i not in found]
    ignored = () if names else tuple(h for h in unused if datum is None or h != "datum")
    preamble = "\n".join(lines[: header.line - header.is_row])
    named = {column.name: headings[index] for index, column in found.items()}
    # Interpretation programs divide with spaces, and their capital Z may be a time.
    if header.delimiter[0] != " ":
        named = {name: heading.lower() for name, heading in named.items()}
    return Rows(path, columns, np.array(numbers), stated, ignored, preamble, named, datum)


def read_csv_datum(path: Path) -> float | None:
    """The elevation (m) of z = 0, if the program wrote the table and stated one.

    In other tables a column of that name may be anything, such as a rig's height.
    """
    lines = [line for line in read_text(path, 1 << 16).splitlines() if not _is_comment(line)][:2]
    for delimiter in ",;\t":
        headings, first = (*(_split(line, delimiter) for line in lines), [], [])[:2]
        if headings[-2:] == _CLOSING and len(first) == len(headings):
            if not np.isfinite(z := as_number(first[-2])):
                raise InputError(f"{path}: its datum should be an elevation in metres. Correct it.")
            return z
    return None


def has_header(path: Path, layout: Layout) -> bool:
    """Whether the file starts like a table of this layout."""
    try:
        _find_header(path, read_text(path, 1 << 16).split("\n"), layout)
    except InputError:
        return False
    return True


def first_row(path: Path) -> list[str]:
    """The cells of the first line that holds a number, which shows the shape of a bare table."""
    lines = read_text(path, 1 << 16).split("\n")
    return next((cells for _, _, cells in _numeric_rows(lines)), [])


def _numeric_rows(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        # Between numbers that spaces divide, a comma marks decimals.
        spaced = all(map(is_number, line.split())) and not re.search(r",\s", line)
        for delimiter in " " * spaced + ";\t|, ":
            cells = _split(line, delimiter)
            if len(cells) > 1 and not _is_comment(cells[0]) and any(map(is_number, cells)):
                yield number, delimiter, cells
                break


def _rows_below(lines: list[str], header: _Header) -> tuple[list[int], list[list[str]]]:
    numbers, rows = [], []
    for number, line in enumerate(lines[header.line :], header.line + 1):
        cells = _split(line, header.delimiter)
        if header.delimiter in ("\t", "  ") and len(cells) < len(header.headings):
            cells = (
                max(cells, _split(line, " "), key=len)
                if header.delimiter == "  " or len(cells) == 1
                else cells
            )
        if (
            cells
            and cells != header.headings
            and not _is_comment(cells[0])
            and line.strip("-=_ \t")
        ):
            numbers.append(number)
            rows.append(cells)
    return numbers, rows


def _unit_row(cells: list[str], found: Mapping[int, Column]) -> dict[str, str]:
    """The units, if that is what a row holds. Text columns may have none."""
    if any(map(is_number, cells)):
        return {}
    given = {index: spelled(cell.strip("()[]")) for index, cell in enumerate(cells)}
    return {c.name: given[i] for i, c in found.items() if given.get(i) in (c.units or ())}


def _is_comment(cell: str) -> bool:
    return cell.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.fullmatch(cell)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter[0] == " ":
        line = line.replace("\t", "  ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif delimiter[0] == " ":
        cells = line.split() if delimiter == " " else re.split("  +", line)
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _given_header(path: Path, lines: list[str], layout: Layout, names: Sequence[str]) -> _Header:
    if missing := layout.missing(names):
        raise InputError(f"{path}: its `columns` lack {missing}. {layout.advice}")
    numeric = [index for index, column in layout.match(names).items() if not column.text]
    for number, delimiter, cells in _numeric_rows(lines):
        if len(cells) > max(numeric) and all(is_number(cells[index]) for index in numeric):
            return _Header(number, delimiter, [*names, *[""] * (len(cells) - len(names))])
    raise InputError(f"{path}: has no row that suits the `columns` {', '.join(names)}. Check them.")


def _find_header(path: Path, lines: list[str], layout: Layout) -> _Header:
    listed = [item[2].strip() for line in lines[:_HEADER_WITHIN] if (item := _NUMBERED.match(line))]
    if listed and not layout.missing(listed):
        number, delimiter, _ = next(_numeric_rows(lines), (len(lines), " ", []))
        return _Header(number, delimiter, listed)
    top = [line.strip() for line in lines[:_HEADER_WITHIN]]
    if "BEGIN HEADER" in top and "END HEADER" in top:  # how Petrel lists its columns
        end = top.index("END HEADER")
        if not layout.missing(listed := top[top.index("BEGIN HEADER") + 1 : end]):
            return _Header(end + 1, " ", listed)
    candidates: list[_Header] = []
    most, missing, where = 0, layout.missing([]), str(path)
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            # A unit belongs to the heading before it, even where spaces divide the headings.
            headings = _split(re.sub(r" +(?=[(\[])", "", line[:10_000].lstrip("#% ")), delimiter)
            if not layout.missing(headings):
                # Prose may name the columns too, but has no numbers right below it.
                candidates.append(_Header(number, delimiter, headings, True))
                if _has_rows(lines[: number + 50], candidates[-1], layout):
                    return candidates[-1]
            # A line with a number is data, even if it holds a marker named "Top".
            elif (count := len(layout.match(headings))) > most and not any(_numeric_rows([line])):
                most, missing, where = count, layout.missing(headings), f"{path}, line {number}"
    if candidates:
        return candidates[0]
    message = (
        f"{where}: no column named {missing}. {layout.advice} With no header row, give `columns`."
    )
    raise InputError(message) if most else Unsettled(message, columns=layout.example)


def _has_rows(lines: list[str], header: _Header, layout: Layout) -> bool:
    """Whether units or numbers come next, which fit the headings."""
    cells, found = next(iter(_rows_below(lines, header)[1]), []), layout.match(header.headings)
    numeric = sum(not column.text for column in found.values())
    return bool(_unit_row(cells, found)) or sum(map(is_numeral, cells)) >= max(numeric, 1)


def _carried_down(path: Path, column: Column, cells: list[str], lines: list[int]) -> list[str]:
    """Merged cells leave a name or a number in the first row of its group only."""
    if not (blank := cells.count("")):
        return cells
    if not cells[0] or not column.heads_groups:
        raise InputError(
            f"{path}, line {lines[cells.index('')]}: {column.name} is blank. Fill it in."
        )
    log.say(f"{path.name}: {blank} rows with no {column.name} get that of the row above")
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _guarded(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "'", *_COMMENTS)) else text


def _unguarded(text: str) -> str:
    return text[1:] if _guarded(text[1:]) == text else text


def write_csv(
    path: Path, parts: Iterable[Mapping[str, np.ndarray]], datum: float | None = None
) -> None:
    """Write consecutive parts of one table, and the elevation (m) from which its z counts.

    That and the version are columns, so any CSV reader copes.
    """
    stated = [] if datum is None else [f"{datum:.12g}"]
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, part in enumerate(parts):
            if number == 0:
                writer.writerow([*part, *_CLOSING[datum is None :]])
            version = 2 if (datum and "z" in part) or _OFF_DATUM & part.keys() else 1
            writer.writerows((*row, *stated, version) for row in zip(*map(_cells, part.values())))


def _cells(values: np.ndarray) -> Iterator[str]:
    if values.dtype.kind == "U":
        return map(_guarded, values.tolist())
    return (f"{value:.12g}" for value in values.tolist())
