"""Horizons: tables, plain XYZ, and the exports of OpendTect and of IESX."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.picks import Horizons
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5, stacking_velocities
from tomo_hpc.formats.columns import CROSSLINE, INLINE, Column, Layout, Rows, X, Y, key_of
from tomo_hpc.formats.datums import SEA_LEVEL, Datum, check_underground, in_the_air
from tomo_hpc.formats.delimited import first_row
from tomo_hpc.formats.numerals import is_number
from tomo_hpc.formats.picks import HORIZON
from tomo_hpc.formats.tables import LineNumbers, map_positions, read_rows, report_ignored
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import LATEST, LENGTHS, TIMES, spelled
from tomo_hpc.options.inputs import HorizonsInput

_DEPTH = Column(
    "z", ("depth", "tvdss", "elevation"), LENGTHS, (-1e5, 1e5), "a depth", may_be_null=True
)
_TIME = Column("time", ("twt", "t0", "t"), TIMES, (0, LATEST), "a two-way time", may_be_null=True)
LAYOUT = Layout(
    (HORIZON, X, Y, INLINE, CROSSLINE, _DEPTH, _TIME),
    ("x y | inline crossline", "z | time"),
    "horizon",
)
_MANY_VALUED = 0.4  # of the rows
_OF_TIME = re.compile(r"(?i)\b(twt|time|ms|msec)\b")
_SAID_TO_BE_TIME = re.compile(
    r"(?im)(?:^[^\w\n]{0,9}(?=two.way|twt)|\b(?:z|values?|depths?|domain|units?)"
    r"(?:[ \t:=(\[]{1,20}(?:is|are|in|values?|units?)\b){0,4}[ \t:=(\[]{1,20})"
    r"(?:two.way(?: time)?|twt|times?|ms|msec|milliseconds)\b(?!.{0,3}(?:to\b|conver))"
)
_PROFILE = re.compile(r"PROFILE\s+(.*?)\s+TYPE\b.*?(?:\s(m|ft)\s+(ms|s|m|ft))?\s*$")
_POINT = re.compile(
    r"(?:EOD)?\s*([-+]?\d\.\d+E[-+]\d\d)\s*([-+]?\d\.\d+E[-+]\d\d)\s+\d+\s+\d+\s+(\S+)"
)


def is_iesx(path: Path) -> bool:
    """By its first card."""
    return read_text(path, 4096).lstrip().startswith("PROFILE ")


def read_horizons(
    source: HorizonsInput | Path, line_numbers: LineNumbers = lambda: None, datum: Datum = SEA_LEVEL
) -> Horizons:
    """In map coordinates, and in depth below a flow's datum or in two-way time from their own."""
    source = HorizonsInput(file=source) if isinstance(source, Path) else source
    rows = _in_domain(_read(source), source).without_nulls(LAYOUT, source.null_value)
    vertical = "z" if "z" in rows else "time"
    if vertical == "time" and rows["time"].max() <= 0 > rows["time"].min():
        log.say(
            f"{rows.path.name}: all its values are negative, so they are taken to count upwards"
        )
        rows = replace(rows, columns=rows.columns | {"time": -rows["time"]})
    rows = rows.converted(LAYOUT, source)
    names = rows.columns.get("horizon", np.full(len(rows), source.name or source.file.stem))
    x, y = map_positions(rows, source, line_numbers).T
    _check_single_valued(rows, names, x + 1j * y, rows[vertical])
    report_ignored(rows)
    if vertical == "time":
        return Horizons(names, x, y, rows["time"], in_time=True)
    return Horizons(names, x, y, _depths(rows, source, datum))


def _check_single_valued(rows: Rows, names: np.ndarray, places: np.ndarray, z: np.ndarray) -> None:
    """Lines that cross, or a thrust, give a horizon two values at a few places only."""
    order = np.lexsort((places, names))
    names, places, z = names[order], places[order], z[order]
    is_second = (names[1:] == names[:-1]) & (places[1:] == places[:-1]) & (z[1:] != z[:-1])
    if rows.lines is not None and is_second.sum() >= _MANY_VALUED * len(rows):
        has_velocity = stacking_velocities.LAYOUT.match(rows.ignored).values()
        kind = "stacking_velocity" if any(c.name == "velocity" for c in has_velocity) else ""
        raise InputError(
            f"{rows.place(order[1:][is_second].min())}: a horizon has one time or depth at each "
            f"place, but {is_second.sum()} rows give a further one. "
            + (
                f"This looks like `{kind}`; give it as that."
                if kind
                else "Name each row's horizon."
            )
        )


def _depths(rows: Rows, source: HorizonsInput, datum: Datum) -> np.ndarray:
    """Below the flow's datum. Programs differ in their signs, which the ground settles."""
    heading, name = key_of(rows.headings.get("z", "")), rows.path.name
    stated = rows.datum if source.datum is None else source.datum
    own = 0.0 if heading in ("tvdss", "elevation") else datum.of_file(rows.path, stated)
    z = -rows["z"] if heading == "elevation" else rows["z"]
    if rows.is_vouched_for:
        return z + (datum.elevation - own)
    if z.max() <= 0 and in_the_air(own - z, datum):
        sense = "downwards" if heading == "elevation" else "upwards"
        # With a stated datum, it may be one of the program's own, from hills that this flow lacks.
        (log.say if rows.datum is None else log.warn)(
            f"{name}: it would all lie above the ground, so its values are taken to count {sense}"
        )
        z = -z
    elif z.max() < 0 and heading != "elevation":
        log.warn(
            f"{name}: all its depths are negative, and are taken to lie above {own:g} m of "
            "elevation. If they count upwards from sea level, head them `elevation`."
        )
    check_underground(rows, own - z, datum)
    return z + (datum.elevation - own)


def _read(source: HorizonsInput) -> Rows:
    path = source.file
    if not hdf5.is_hdf5(path) and is_iesx(path):
        return _read_iesx(path)
    try:
        return read_rows(source, "horizons", LAYOUT)
    except Unsettled:
        cells = first_row(path)
        if len(cells) != 3 or not all(map(is_number, cells)):
            raise
    log.say(f"{path.name}: taking its three columns as x, y and z")
    return replace(read_rows(source, "horizons", LAYOUT, ["x", "y", "z"]), preamble="")


def _in_domain(rows: Rows, source: HorizonsInput) -> Rows:
    """With either a depth or a time. Interpretation programs call both Z."""
    unit, domain = rows.units.get("z"), source.domain
    if "z" in rows and "time" in rows:
        return rows.without("z" if domain == "time" else "time")
    if "time" in rows or unit in ("twt", "time"):
        said, unit = "time", None
    elif unit or source.time_units:
        said = "time" if unit in TIMES or not unit else "depth"
    else:
        own = rows.is_headed("horizon", "x", "y", "z") and not _OF_TIME.search(rows.preamble)
        named = key_of(rows.headings.get("z", "")) in _DEPTH.aliases
        if named and not domain and (note := _SAID_TO_BE_TIME.search(rows.preamble)):
            raise Unsettled(
                f"{rows.path}: its heading says depth, but the text above it says "
                f"'{note[0].strip('#%!/ ')}'. Give the input `domain: time` or `domain: depth`.",
                domain="time",
            )
        said = "depth" if (own or named) and not domain else ""
    if said and domain and said != domain:
        raise InputError(f"{rows.path}: is in {said} by its own account, but `domain` is {domain}.")
    if not (said or domain):
        raise Unsettled(
            f"{rows.path}: does not say whether its z is depth or time. Give the input as "
            f"{{file: {rows.path.name}, domain: time}}, or with depth.",
            domain="time",
        )
    if (said or domain) == "depth":
        return rows
    columns = {"time" if name == "z" else name: values for name, values in rows.columns.items()}
    grouped = {"time" if name == "z" else name: cell for name, cell in rows.grouped.items()}
    units = rows.units | ({"time": unit} if unit else {})
    return replace(rows, columns=columns, units=units, grouped=grouped)


def _read_iesx(path: Path) -> Rows:
    names, points, lines, name, stated = [], [], [], "", {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if profile := _PROFILE.match(line[:400]):
            name = profile[1]
            if profile[2]:
                stated = {"x": profile[2], "y": profile[2], "z": spelled(profile[3])}
        elif (point := _POINT.match(line)) and is_number(point[3]):
            names.append(name)
            points.append([float(word.replace(",", ".")) for word in point.groups()])
            lines.append(number)
        elif len(line.split()) > 6 and not line.startswith("SNAPPING"):
            raise InputError(
                f"{path}, line {number}: is no IESX card of x, y and a time. Correct it."
            )
    if not points:
        raise InputError(
            f"{path}: starts like an IESX horizon, but has no points. Export it again."
        )
    columns = {"horizon": np.array(names)} | dict(zip("xyz", np.array(points).T))
    return Rows(path, columns, np.array(lines), stated)
