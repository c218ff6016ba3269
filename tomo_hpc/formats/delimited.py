"""Tables in text files: any common delimiter, a header row, and titles or comments around it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled, from_later_release
from tomo_hpc.formats import aligned
from tomo_hpc.formats.columns import VERTICAL, Column, Layout, Rows, is_null, key_of, unit_of
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.numerals import (
    as_number,
    is_number,
    is_numeral,
    perhaps_grouped,
    read_numbers,
)
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import LENGTHS, SPEEDS, TIMES, spelled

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
_OWN_HEADINGS = ("horizon x y z", "horizon x y time", "x y t0 vnmo", "well x y z")
_FROM_A_RIG = {"md", "tvd", "tvdss", "kb"}
_UNIT_HEADINGS = ("unit", "units", "uom", "depthunit", "depthunits", "zunit", "zunits")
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
    if header.delimiter[0] == " ":
        rows = _lined_up(path, lines, numbers, rows, header, len(headings))
    _count_comments(path, lines, header, len(headings), 0 in found and found[0].text)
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

    def cells_of(index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in rows]

    unused = {index: heading for index, heading in enumerate(headings) if index not in found}
    for index in [index for index, heading in unused.items() if key_of(heading) in _UNIT_HEADINGS]:
        if listed := _unit_column(path, cells_of(index), numbers, list(found.values())):
            stated = listed | stated
            del unused[index]
    if (datum := read_csv_datum(path)) is not None and "datum" in unused.values():
        _check_datum(path, datum, cells_of(headings.index("datum")), numbers)
        del unused[headings.index("datum")]

    texts, numerals = {}, {}
    for index, column in found.items():
        cells = cells_of(index)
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
    ignored = () if names else tuple(filter(None, unused.values()))
    preamble = "\n".join(lines[: header.line - header.is_row])
    named = {column.name: headings[index] for index, column in found.items()}
    # Interpretation programs divide with spaces, and their capital Z may be a time.
    if header.delimiter[0] != " ":
        named = {name: heading.lower() for name, heading in named.items()}
    is_bare, grouped = not _is_signed(headings), perhaps_grouped(numerals, header.delimiter)
    return Rows(
        path, columns, np.array(numbers), stated, ignored, preamble, named, datum, is_bare, grouped
    )


def read_csv_datum(path: Path) -> float | None:
    """The elevation (m) of z = 0, if a table with the program's own headings states one.

    In other tables a column of that name may be anything, such as a rig's height.
    """
    lines = [line for line in read_text(path, 1 << 16).splitlines() if not _is_comment(line)][:20]
    for delimiter in ",;\t":
        headings, *rows = [_split(line, delimiter) for line in lines] or [[]]
        if "datum" not in headings:
            continue
        index = headings.index("datum")
        values = [as_number(row[index]) for row in rows if len(row) > index]
        if values and _is_signed(headings):
            if not np.isfinite(values[0]):
                raise InputError(f"{path}: its datum should be an elevation in metres. Correct it.")
            return values[0]
        is_own = any(set(own.split()) <= set(headings) for own in _OWN_HEADINGS)
        if is_own and not _FROM_A_RIG & set(map(key_of, headings)) and len(set(values)) == 1:
            return values[0] if abs(values[0]) < 12e3 and not is_null(np.array(values))[0] else None
    return None


def _is_signed(headings: list[str]) -> bool:
    """Whether the program wrote the table, as a file or as a data frame."""
    return headings[-2:] == _CLOSING or {"datum", "provenance"} <= set(headings)


def _check_datum(path: Path, datum: float, cells: list[str], lines: list[int]) -> None:
    if others := {cell for cell in set(cells) if cell and as_number(cell) != datum}:
        row = next(row for row, cell in enumerate(cells) if cell in others)
        raise InputError(
            f"{path}, line {lines[row]}: its datum is {cells[row][:40]}, but that of the rows above "
            f"is {datum:g} m. Refer all rows to one, or give a file for each."
        )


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


def _lined_up(
    path: Path,
    lines: list[str],
    numbers: list[int],
    rows: list[list[str]],
    header: _Header,
    count: int,
) -> list[list[str]]:
    """The rows with a blank for each of ``count`` columns that they skip."""
    own = [lines[number - 1] for number in numbers]
    # Two spaces keep the words of a name together, which must not make up for a blank.
    whole = rows if header.delimiter == " " else [_split(line, header.delimiter) for line in own]
    short = [i for i, cells in enumerate(whole) if len(cells) < count and aligned.has_room(own[i])]
    if not short:
        return rows
    heading = []
    if header.is_row and len(header.headings) == count:
        # A heading has lost the spaces before its unit.
        names = [re.split(r"(?<=.)[(\[]", name)[0] for name in header.headings]
        heading = aligned.spans_of(lines[header.line - 1], names)
    full = (aligned.spans_of(line, cells) for line, cells in zip(own, whole) if len(cells) == count)
    columns, rows, unsure = aligned.extents(heading, full), rows.copy(), []
    for i in short:
        if placed := aligned.with_blanks(own[i], whole[i], columns):
            rows[i] = placed
        elif len(rows[i]) < count:
            placed = aligned.with_blanks(own[i], rows[i], columns)
            unsure += [numbers[i]] if not placed and any(map(is_number, rows[i])) else []
            rows[i] = placed or rows[i]
    if unsure:
        log.warn(
            f"{path.name}, line {unsure[0]}: lacks a value, which is taken to be its last, as the "
            f"columns do not line up ({len(unsure)} such rows). Write NaN in each blank cell."
        )
    return rows


def _count_comments(path: Path, lines: list[str], header: _Header, count: int, named: bool) -> None:
    """Those that look like rows. Where rows start with a name, `#2 Smith` may be a well."""
    marked = (
        (number, _split(line, header.delimiter))
        for number, line in enumerate(lines[header.line :], header.line + 1)
        if line.lstrip(' \t"').startswith(_COMMENTS)
    )
    hidden = [
        (number, cells[0])
        for number, cells in marked
        if len(cells) >= count and _is_comment(cells[0]) and any(map(is_numeral, cells[1:]))
    ]
    if wells := [(number, name) for number, name in hidden if named and re.match(r"#\d", name)]:
        log.warn(
            f"{path.name}, line {wells[0][0]}: '{wells[0][1][:40]}' starts like a comment, so "
            f"{len(wells)} such rows are left out. If it is a name, put an apostrophe before it."
        )
    if others := len(hidden) - len(wells):
        log.say(f"{path.name}: leaving out {others} rows that are marked as comments")


def _unit_column(
    path: Path, cells: list[str], lines: list[int], columns: list[Column]
) -> dict[str, str]:
    """The units that a column gives to others, unless it holds something else, such as rock units."""
    given = {cell: spelled(cell) for cell in dict.fromkeys(cells) if cell}
    if not given or not set(given.values()) <= {*LENGTHS, *TIMES, *SPEEDS}:
        return {}
    unit = next(iter(given.values()))
    if other := next((cell for cell, own in given.items() if own != unit), None):
        raise InputError(
            f"{path}, line {lines[cells.index(other)]}: its unit is {other}, but that of the rows "
            f"above is {unit}. Convert them to one, or give a file for each."
        )
    fitting = [column.name for column in columns if unit in (column.units or ())]
    # Depths in feet often go with a map in metres. A horizon's z may be a time.
    names = [name for name in fitting if name in VERTICAL] or fitting
    return dict.fromkeys(names or [c.name for c in columns if c.name == "z"], unit)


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
    cure = " With no header row, give `columns`." if layout.takes_columns else ""
    message = f"{where}: no column named {missing}. {layout.advice}{cure}"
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
