"""What a well's table says of its wellhead, its rig and the datum of its times."""

import re

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.columns import NULLS, Column, Rows
from tomo_hpc.formats.numerals import NUMERAL, readings
from tomo_hpc.formats.units import LENGTHS, spelled
from tomo_hpc.options.inputs import WellInput

# As text, since it may hold anything in a table whose depths do not count from it.
RIG = Column(
    "kelly_bushing",
    units=LENGTHS,
    text=True,
    may_be_null=True,
    fallbacks=("kb_elevation", "kb_elev", "elevation_kb", "ekb", "rig_elevation", "kb"),
)

_RIG = r"(?:WELL DATUM|KELLY)"
_GROUND = r"(?:GROUND (?:LEVEL|ELEVATION)|\bGL\b)"
_OVER_GROUND = rf"(?i){_RIG}.{{0,80}}\b(?:above|over) (?:the )?(?:ground|GL)\b"
_REFERENCE = r"(?:\bSRD\b|(?:SEISMIC|TIME|SEISMIC REFERENCE) DATUM|TIMES? .{0,30}REFERENCE DATUM)"
_NOTED = rf"([^:=\n]{{0,80}})[:=]\s*({NUMERAL})[ \t(\[]*([A-Za-z]*)"
_HIGHEST = 9e3  # m
_SAME_HEIGHT = 0.5  # m


def _length(place: str, numeral: str, unit: str, most: float = _HIGHEST) -> float | None:
    """In metres, unless it is null. One reading of its marks may exceed ``most`` (m)."""
    values = [value * LENGTHS[unit] for value in readings(numeral) if value not in NULLS]
    # Those who measure in feet mark no decimals with a comma.
    if len(values) > 1 and abs(values[1]) <= most and unit != "ft":
        raise InputError(
            f"{place}: the comma in '{numeral}' could mark decimals or thousands. Write it with a "
            "decimal point and no thousands separator."
        )
    return next((v for v in values[:0:-1] if abs(v) <= most), values[0]) if values else None


def _noted(rows: Rows, label: str, unit: str | None, most: float = _HIGHEST) -> float | None:
    """A length (m) that the text above a table gives after a label, in its own unit or in this."""
    if not (found := re.search(f"(?i){label}{_NOTED}", rows.preamble)):
        return None
    words = map(spelled, [found[3], *re.findall(r"[A-Za-z]+", found[1])])
    unit = next((word for word in words if word in LENGTHS), unit)
    return _length(f"{rows.path}, above its table", found[2], unit, most) if unit else None


def reference_elevation(rows: Rows, otherwise: float) -> float | None:
    """That (m) of the datum from which the text above a table says that its times count.

    It is ``otherwise`` if the text names a reference datum but gives it no elevation.
    """
    if not re.search(f"(?i){_REFERENCE}", rows.preamble):
        return None
    if (noted := _noted(rows, _REFERENCE, rows.units.get("md") or "m")) is not None:
        return noted
    at_sea_level = re.search(rf"(?i){_REFERENCE}.*\b(MSL|sea level)\b", rows.preamble)
    return 0.0 if at_sea_level else otherwise


def known_position(rows: Rows, source: WellInput) -> tuple[float, float] | None:
    """The wellhead's on the map (m), if the flow or the text above the table gives it."""
    if source.position:
        return source.position
    # Depths in feet often go with a map in metres, so they say nothing of its unit.
    unit = None if "ft" in rows.units.values() else "m"
    x, y = (_noted(rows, rf"(?:HEAD {axis}-COORD|\b{axis}(?=\s*=))", unit, 1e8) for axis in "XY")
    return None if x is None or y is None else (x, y)


def position(rows: Rows, source: WellInput) -> tuple[float, float]:
    """The same, where it is needed."""
    if known := known_position(rows, source):
        return known
    raise Unsettled(
        f"{rows.path}: does not say where the well is. Give its `deviation` survey, or for a "
        "vertical well its `position` as [x, y].",
        position=[0, 0],
    )


def names_rig(rows: Rows, source: WellInput) -> bool:
    """Whether the flow or the table gives the rig a height."""
    return bool(source.kelly_bushing or RIG.name in rows or _noted(rows, _RIG, "m"))


def known_height(rows: Rows, source: WellInput) -> float | None:
    """The rig's (m) above sea level, if the flow or the text above the table gives it."""
    if source.kelly_bushing is not None:
        return source.kelly_bushing
    unit = rows.units.get("md") or rows.units.get("tvd")
    height = _noted(rows, _RIG, unit)
    first = re.search(f"(?i){_RIG}{_NOTED}.*", rows.preamble)
    if height is not None and first and re.match(_OVER_GROUND, first[0]):
        ground = _noted(rows, rf"(?<!above )(?<!over )(?<!the ){_GROUND}", unit)
        height = None if ground is None else ground + height
    if height is not None:
        log.say(f"{rows.path.name}: by its header, the rig is {height:.1f} m above sea level")
    return height


def height(rows: Rows, source: WellInput) -> float:
    """The same, where it is needed."""
    if (known := known_height(rows, source)) is None:
        raise Unsettled(
            f"{rows.path}: its depths count from the rig. Give the `kelly_bushing`, its height in "
            "metres above sea level, or a `deviation` survey with depths.",
            kelly_bushing=0,
        )
    return known


def heights(rows: Rows, source: WellInput, surveyed: float | None = None) -> np.ndarray:
    """That (m) of each row's rig, which may also stand in a column, once for each well.

    That of a deviation survey, ``surveyed``, comes first.
    """
    listed = _listed_heights(rows) if RIG.name in rows else np.full(len(rows), np.nan)
    if surveyed is None and source.kelly_bushing is None and not np.isnan(listed).any():
        log.say(f"{rows.path.name}: taking the rig's height from its column")
        return listed
    known = height(rows, source) if surveyed is None else surveyed
    if (other := np.flatnonzero(np.abs(listed - known) > _SAME_HEIGHT)).size:
        log.warn(
            f"{rows.place(other[0])}: its column puts the rig at {listed[other[0]]:g} m, but "
            f"{known:g} m is used. Correct one, or leave it to the column by giving no "
            "`kelly_bushing`."
        )
    return np.full(len(rows), known)


def _listed_heights(rows: Rows) -> np.ndarray:
    """NaN for a well that has none, or more than one, as a column of depths would."""
    unit = next(filter(None, map(rows.units.get, (RIG.name, "md", "tvd"))), "m")
    wells, listed = rows.columns.get("well", np.zeros(len(rows))), np.full(len(rows), np.nan)
    for well in np.unique(wells) if unit in LENGTHS else ():
        own = np.flatnonzero(wells == well)
        cells = np.unique(rows[RIG.name][own])
        found = {_length(rows.place(own[0]), cell, unit) for cell in cells} - {None}
        if len(found) == 1:
            listed[own] = found.pop()
    return listed
