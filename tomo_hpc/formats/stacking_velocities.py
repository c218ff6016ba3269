"""Functions of stacking velocity: SU parameter files, cards, keyword exports and tables."""

import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats.columns import CROSSLINE, INLINE, Column, Layout, Rows, X, Y
from tomo_hpc.formats.delimited import read_delimited
from tomo_hpc.formats.numerals import is_number
from tomo_hpc.formats.picks import STACKING
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import LATEST, TIMES, noted_speed_unit
from tomo_hpc.options.inputs import VelocityInput

LAYOUT = Layout(
    (
        Column("cdp", ("cmp", "cdp_number", "cmp_number"), heads_groups=True, counts=True),
        INLINE,
        CROSSLINE,
        X,
        Y,
        Column(
            "time", ("t0", "twt", "tnmo", "t"), TIMES, (0, LATEST), "a two-way time, up to 30 s"
        ),
        Column("velocity", ("vnmo", "vrms", "vstack", "vel", "v"), *STACKING),
    ),
    ("cdp | inline crossline | x y", "time velocity"),
)
_PLACES = (("x", "y"), ("inline", "crossline"), ("cdp",), ())
_CARD = re.compile(r"\*?(?:HANDVEL|VFUNC)\b(.*)", re.IGNORECASE)
_WESTERN_CARD = re.compile(r"\s*(SPNT|VELF)(?![a-z])(.*)", re.IGNORECASE)
_PAIRS_FROM, _FIELD = 20, 5  # characters of a VELF card
_KEY = re.compile(r"\b([A-Za-z]\w{0,30})\s*=")
_IN_FEET = re.compile(r"(?im)^[^\w\n]{0,9}units?[ \t:=]+(?:ft|feet|english|imperial)[ \t.]*$")
_OF_INTERVALS = re.compile(r"(?i)\b(?:interval[ _]vel|v_?int\b(?! ?=)|type[ \t:=]+int(?:erval)?\b)")
_OF_STACKING = re.compile(r"(?i)(?<!from )\b(?:v?rms|nmo|stacking)\b")
_NO_LINE_NUMBER = 2e4
_PROSE = 20_000  # characters

Record = tuple[int, dict[str, float]]
"""A line, and the values of one pick."""


def spelling(path: Path) -> str:
    """The format's name, from the start of the file."""
    text = read_text(path, 1 << 16)
    if re.search(r"(?i)\btnmo\s*=", text):
        return "an SU parameter file"
    if re.search(r"(?im)^\s*\*?(HANDVEL|VFUNC)\b", text):
        return "HANDVEL cards"
    if re.search(r"(?im)^\s*VELF\b", text):
        return "VELF cards"
    return (
        "a keyword export"
        if re.search(r"(?i)\b(vel|velocity|vrms|vnmo)\s*=\s*[\d.]", text)
        else "a table"
    )


def read_functions(source: VelocityInput) -> tuple[Rows, list[np.ndarray]]:
    """All picks in seconds and m/s, and the rows of each function."""
    path = source.file
    readers = {"an SU": _su_lists, "HANDV": _cards, "VELF ": _western_cards, "a key": _keywords}
    if read := readers.get(spelling(path)[:5]):
        rows = _as_rows(path, read(path))
    else:
        rows = read_delimited(path, LAYOUT, source.columns)
    rows = _as_noted(rows, source).converted(LAYOUT, source)
    keys = next(keys for keys in _PLACES if all(key in rows for key in keys))
    places = np.column_stack([np.zeros(len(rows)), *(rows[key] for key in keys)])
    function = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(function, kind="stable")
    same = np.diff(function[order]) == 0
    if (late := order[1:][same & (np.diff(rows["time"][order]) <= 0)]).size:
        raise InputError(
            f"{rows.place(late.min())}: times must rise within each function ({len(late)} do not). "
            "Correct them, or remove a function that is listed twice."
        )
    return rows, np.split(order, np.flatnonzero(~same) + 1)


def _as_rows(path: Path, records: list[Record]) -> Rows:
    if not records:
        raise InputError(f"{path}: holds no time with a velocity. Check the file.")
    names = records[0][1].keys()
    for line, values in records:
        if values.keys() != names:
            raise InputError(f"{path}, line {line}: this function is not located as the first is.")
    columns = {name: np.array([values[name] for _, values in records]) for name in names}
    # Remarks may stand before the cards or among them.
    prose = read_text(path, 1 << 16)[:_PROSE]
    return Rows(path, columns, np.array([line for line, _ in records]), preamble=prose)


def _as_noted(rows: Rows, source: VelocityInput) -> Rows:
    """Heed what the file's text says of its velocities' kind and unit."""
    named = f"{rows.preamble}\n{rows.headings.get('velocity', '')}"
    if _OF_INTERVALS.search(rows.preamble) and not _OF_STACKING.search(named):
        log.warn(
            f"{rows.path.name}: its text speaks of interval velocities, but they are read as "
            "stacking velocities. Give rms or NMO ones, or correct that text."
        )
    is_open = not (source.units or "velocity" in rows.units or noted_speed_unit(rows.preamble))
    # With no positions, a unit of length can only be that of the velocities.
    if is_open and "x" not in rows and _IN_FEET.search(rows.preamble):
        log.say(f"{rows.path.name}: its velocities are in ft/s, as its text says feet")
        return replace(rows, units=rows.units | {"velocity": "ft/s"})
    return rows


def _numbers(path: Path, line: int, text: str) -> list[float]:
    words = text.replace(",", " ").split()
    if not all(map(is_number, words)):
        raise InputError(
            f"{path}, line {line}: '{text.strip()[:40]}' should be numbers. Correct it."
        )
    return [float(word) for word in words]


def _assignments(path: Path) -> list[tuple[int, str, str]]:
    """The line, the key in lower case, and the text up to the next key."""
    text = re.sub(r"#.*|\\|[\"']", " ", read_text(path))
    keys, line, counted, found = list(_KEY.finditer(text)), 1, 0, []
    for key, end in zip(keys, [*(key.start() for key in keys[1:]), len(text)]):
        line, counted = line + text.count("\n", counted, key.start()), key.start()
        found.append((line, key[1].lower(), text[key.end() : end]))
    return found


def _su_lists(path: Path) -> list[Record]:
    lists: dict[str, list[tuple[int, list[float]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    for line, key, text in _assignments(path):
        if key in lists:
            lists[key].append((line, _numbers(path, line, text)))
    times, velocities = lists["tnmo"], lists["vnmo"]
    places = [{"cdp": cdp} for _, values in lists["cdp"] for cdp in values] or [{}]
    if not len(places) == len(times) == len(velocities):
        raise InputError(
            f"{path}: found {sum(map(len, places))} CDP numbers, {len(times)} tnmo= lists and "
            f"{len(velocities)} vnmo= lists. Each CDP in cdp= needs one list of each."
        )
    records = []
    for place, (time_line, time), (line, velocity) in zip(places, times, velocities):
        if len(time) != len(velocity):
            raise InputError(
                f"{path}, line {line}: {len(velocity)} velocities for the {len(time)} times on "
                f"line {time_line}. Make the lists equally long."
            )
        records += [(line, place | {"time": t, "velocity": v}) for t, v in zip(time, velocity)]
    return records


def _cards(path: Path) -> list[Record]:
    """A card names a place. Pairs of time and velocity follow."""
    lines = list(enumerate(read_text(path).split("\n"), 1))
    cards = {
        number: _numbers(path, number, card[1])
        for number, line in lines
        if (card := _CARD.match(line.strip()))
    }
    on_map = _have_positions(list(cards.values()))
    records: list[Record] = []
    place = None
    for number, line in lines:
        if (values := cards.get(number)) is not None:
            numbered = ("cdp",) if len(values) < 2 else ("inline", "crossline")
            place = dict(zip(("cdp", "x", "y") if on_map else numbered, values))
        elif place is not None and not line.strip().upper().startswith(("#", "*", "!", "END")):
            records += _pairs(path, number, place, _numbers(path, number, line))
    return records


def _have_positions(cards: list[list[float]]) -> bool:
    """Whether each has a CDP of its own, and then two numbers that cannot be those of lines."""
    if any(len(card) != 3 for card in cards) or len({card[0] for card in cards}) < len(cards):
        return False
    return any(x % 1 or min(abs(x), abs(y)) > _NO_LINE_NUMBER for _, x, y in cards)


def _pairs(path: Path, line: int, place: dict[str, float], values: list[float]) -> list[Record]:
    if len(values) % 2:
        raise InputError(f"{path}, line {line}: a time lacks its velocity. Complete the pair.")
    return [(line, place | {"time": t, "velocity": v}) for t, v in zip(values[::2], values[1::2])]


def _western_cards(path: Path) -> list[Record]:
    """SPNT names a CDP. VELF may do so again, and has pairs in fields of five, or free ones."""
    records: list[Record] = []
    place: dict[str, float] = {}
    has_spnt = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (card := _WESTERN_CARD.match(line)):
            if (words := line.split()) and is_number(words[0]):
                raise InputError(f"{path}, line {number}: is no SPNT or VELF card. Correct it.")
            continue
        if card[1].upper() == "SPNT":
            place, has_spnt = dict(zip(["cdp"], _numbers(path, number, card[2]))), True
            continue
        pairs = line[_PAIRS_FROM:].rstrip()
        fields = [pairs[start : start + _FIELD] for start in range(0, len(pairs), _FIELD)]
        is_fixed = fields and not len(pairs) % (2 * _FIELD) and line[_PAIRS_FROM - 1] == " "
        if is_fixed and all(re.fullmatch(r" *\d+", field) for field in fields):
            line = " ".join([line[:_PAIRS_FROM], *fields])
        values = _numbers(path, number, line[card.end(1) :])
        # A new function starts over in time, which a card that only lacks a velocity does not.
        is_new = not has_spnt and records and values[1:] and values[1] < records[-1][1]["time"]
        if len(values) % 2 and (not place or values[0] == place["cdp"] or is_fixed or is_new):
            place = {"cdp": values.pop(0)}
        records += _pairs(path, number, place, values)
    return records


def _keywords(path: Path) -> list[Record]:
    """Velocities go with the newest values of the other keys, and need times of their own."""
    named = ((line, LAYOUT.match([key]).get(0), text) for line, key, text in _assignments(path))
    found = [(line, column.name, text) for line, column, text in named if column]
    # Otherwise a comma between digits marks decimals, of which no velocity has four.
    lists = any(
        re.match(r"\s*[\d.]+,(\d{4}|\d+\.)", text) for _, k, text in found if k == "velocity"
    )
    records, place, times = [], {}, list[float]()
    for line, name, text in found:
        words = re.sub(r",(?!\d)|;" + "|," * lists, " ", text).replace(",", ".").split()
        values = _numbers(
            path, line, " ".join(takewhile(is_number, words)) or text.strip() or "nothing"
        )
        if name == "time":
            times = values
        elif name != "velocity":
            place[name] = next(iter(values), np.nan)
        elif len(times) != len(values):
            raise InputError(
                f"{path}, line {line}: {len(values)} velocities follow {len(times)} times. Give "
                "each VEL= a TIME= of the same length before it."
            )
        else:
            records += [(line, place | {"time": t, "velocity": v}) for t, v in zip(times, values)]
            times = []
    return records
