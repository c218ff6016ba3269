"""Tables whose columns are lined up with spaces, where only its place shows that a cell is blank."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

Span = tuple[int, int]
"""The first character of a cell or a column, and the one after its last."""

_ROOM_FOR_A_CELL = re.compile(r"^  |\S {3,}\S")
_SAMPLE = 1000  # full rows, which show where the columns are


def has_room(line: str) -> bool:
    """Whether a blank cell could lie before one of the line's cells."""
    return bool(_ROOM_FOR_A_CELL.search(line.expandtabs()))


def spans_of(line: str, cells: Sequence[str]) -> list[Span]:
    """Where the cells stand in their line, or nothing if they are not spelled as they stand."""
    line, spans, end = line.expandtabs(), [], 0
    for cell in cells:
        if (start := line.find(cell, end)) < 0:
            return []
        spans.append((start, end := start + len(cell)))
    return spans


def extents(heading: list[Span], rows: Iterable[list[Span]]) -> list[Span]:
    """The characters that each column takes up in full rows, or nothing if they do not line up."""
    full = [spans for _, spans in zip(range(_SAMPLE), rows) if spans]
    # Headings may be wider than their columns, or stand beside them.
    for chosen in ([heading, *full] if heading else [], full):
        found = [(min(s for s, _ in own), max(e for _, e in own)) for own in zip(*chosen)]
        if found and all(left[1] <= right[0] for left, right in pairwise(found)):
            return found
    return []


def with_blanks(line: str, cells: Sequence[str], columns: list[Span]) -> list[str] | None:
    """A cell for each column, if each of those given stands under one of its own."""
    under = [
        [index for index, (first, last) in enumerate(columns) if start < last and first < end]
        for start, end in spans_of(line, cells)
    ]
    if not under or any(len(own) != 1 for own in under):
        return None
    placed = {own[0]: cell for own, cell in zip(under, cells)}
    return [placed.get(i, "") for i in range(len(columns))] if len(placed) == len(cells) else None
