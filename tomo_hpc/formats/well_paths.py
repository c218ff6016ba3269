"""Deviation surveys, and placing a well's rows on the map and below the datum."""

import re
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.well_paths import WellPath
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.columns import NULLS, Column, Layout, Rows, X, Y, key_of
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.delimited import first_row, has_header, read_delimited
from tomo_hpc.formats.numerals import is_number
from tomo_hpc.formats.units import DEGREES, LENGTHS, spelled
from tomo_hpc.options.inputs import WellInput

_DEPTH = (LENGTHS, (-2e4, 2e4), "a depth in metres", False, True)  # no text, and may be null
POSITION = (
    X,
    Y,
    Column("z", ("depth",), *_DEPTH),
    Column("md", ("measured_depth", "md_rkb", "mdkb", "dept", "top_md"), *_DEPTH),
    Column("tvd", ("tvd_rkb", "tvdkb", "true_vertical_depth"), *_DEPTH),
    Column("tvdss", ("tvd_msl", "sstvd", "tvd_subsea"), *_DEPTH),
)
"""The columns that say where a row of a well is."""

_INCLINATIONS = ("incl", "inc", "dev", "devi", "deviation", "hdev", "drift", "angle")
_AZIMUTHS = ("azim", "azi", "az", "azm", "azim_gn", "hazi", "direction", "bearing")
SURVEY = Layout(
    (
        *POSITION,
        Column("inclination", _INCLINATIONS, DEGREES, (0, 180), "from 0 to 180 degrees"),
        Column("azimuth", _AZIMUTHS, DEGREES, (-360, 360), "within ±360 degrees"),
        Column("east_offset", ("dx", "ew", "x_offset"), *_DEPTH),
        Column("north_offset", ("dy", "ns", "y_offset"), *_DEPTH),
    ),
    ("md", "x y z | x y tvdss | x y tvd | inclination azimuth"),
)
# Beside angles, a plain Depth is measured along the hole.
_BY_ANGLES = Layout(
    (
        *(column for column in SURVEY.columns if column.name not in ("z", "md")),
        Column("md", ("depth",), *_DEPTH),
    ),
    ("md", "inclination azimuth"),
)
_UPRIGHT = 3.0  # degrees
_RIG = r"(?:WELL DATUM|KELLY)"
_REFERENCE = r"(?:\bSRD\b|(?:SEISMIC|TIME|SEISMIC REFERENCE) DATUM|TIMES? .{0,30}REFERENCE DATUM)"
_NOTED = r"([^:=\n]{0,80})[:=]\s*(-?\d[\d.]*)[ \t(\[]*([A-Za-z]*)"


def _noted(rows: Rows, label: str, unit: str | None) -> float | None:
    """A length (m) that the text above a table gives after a label, in its own unit or in this."""
    if not (found := re.search(f"(?i){label}{_NOTED}", rows.preamble)) or not is_number(found[2]):
        return None
    words = map(spelled, [found[3], *re.findall(r"[A-Za-z]+", found[1])])
    unit = next((word for word in words if word in LENGTHS), unit)
    return float(found[2]) * LENGTHS[unit] if unit and float(found[2]) not in NULLS else None


def read_well_path(path: Path, source: WellInput) -> WellPath:
    """A table, as Petrel writes them, or OpendTect's bare columns of x, y, tvdss and md."""
    by_angles = not has_header(path, SURVEY) and has_header(path, _BY_ANGLES)
    try:
        rows = read_delimited(path, _BY_ANGLES if by_angles else SURVEY)
    except Unsettled:
        if len(first_row(path)) != 4:
            raise InputError(f"{path}: is no deviation survey. {SURVEY.advice}") from None
        log.say(f"{path.name}: taking its four columns as x, y, tvdss and md")
        rows = read_delimited(path, SURVEY, ["x", "y", "tvdss", "md"])
    rows = rows.without_nulls(SURVEY).converted(SURVEY, source)
    if (back := np.flatnonzero(np.diff(rows["md"]) <= 0)).size or len(rows) < 2:
        place = rows.place(back[0] + 1 if back.size else 0)
        raise InputError(f"{place}: a survey needs two or more rows, whose measured depths rise.")
    depth = rows.columns.get("tvdss", rows.columns.get("z"))
    if "x" not in rows or "y" not in rows or (depth is None and "tvd" not in rows):
        return _surveyed(rows, source)
    if depth is None:
        depth = rows["tvd"] - _height(rows, source)
    # Some programs count it upwards.
    depth = depth * np.copysign(1, depth[-1] - depth[0])
    points = np.column_stack([rows["x"], rows["y"], depth])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if (far := np.flatnonzero(steps > 1.05 * np.diff(rows["md"]) + 2)).size:
        raise InputError(
            f"{rows.place(far[0] + 1)}: the well moves {steps[far[0]]:.0f} m, further than its "
            "measured depth grows. Name each column and its unit in a header row."
        )
    if not points[0, :2].any():
        log.say(f"{path.name}: x and y start at 0, so they are taken to count from the wellhead")
        points[:, :2] += _position(rows, source)
    return WellPath(rows["md"], points)


def _surveyed(rows: Rows, source: WellInput) -> WellPath:
    """By its angles, from a first station that any further columns tie in."""
    head, measured = _head(rows, source), rows["md"]
    path = WellPath.surveyed(head, measured, rows["inclination"], rows["azimuth"])
    points, name = path.points.copy(), rows.path.name
    for axis, offset in enumerate(("east_offset", "north_offset")):
        points[:, axis] += rows[offset][0] if offset in rows else 0
    if stated := next((own for own in ("tvd", "tvdss") if own in rows), None):
        depth = rows[stated] * np.copysign(1, rows[stated][-1] - rows[stated][0])
        depth = depth + head[2] * (stated == "tvd")
        points[:, 2] += (depth[0] - points[0, 2]) * (measured[0] > 0)
        if (miss := np.abs(points[:, 2] - depth).max()) > 2 + 0.005 * measured[-1]:
            log.warn(
                f"{name}: its {stated} differs by up to {miss:.0f} m from what its angles give, "
                "which is used. Check their units, and the rig's height."
            )
    is_bent = rows["inclination"][0] > _UPRIGHT or abs(points[0, 2] - path.points[0, 2]) > 2
    if measured[0] > 0 and is_bent and not {"east_offset", "north_offset"} <= rows.columns.keys():
        log.warn(
            f"{name}: the path above its tie-in at md {measured[0]:g} m is unknown, so that station "
            f"is put {'at its ' + stated if stated else 'that far'} straight under the wellhead. "
            "Add the rows above it, or the columns DX and DY."
        )
    return WellPath(measured, points)


def target_of(source: WellInput, datum: Datum) -> float:
    """The elevation (m) of z = 0: the flow's, or the input's own if no other gives elevations."""
    return datum.elevation if datum.known or source.datum is None else source.datum


def placed(rows: Rows, source: WellInput, datum: Datum) -> np.ndarray:
    """Each row's map position and depth below the flow's datum (n, 3)."""
    path = read_well_path(source.deviation, source) if source.deviation else None
    has_position, rows = "x" in rows and "y" in rows, _without_vague_depth(rows, source)
    target = target_of(source, datum)
    if "z" in rows:
        stated = rows.datum if source.datum is None else source.datum
        own = datum.of_file(rows.path, stated) if datum.known else target
        depth = _downwards(rows, "z", own, datum if datum.known else Datum.at(own)) - own
    elif "tvdss" in rows:
        depth = _downwards(rows, "tvdss", 0.0, datum if datum.known else Datum())
    elif "tvd" in rows:
        depth = rows["tvd"] - (
            _height(rows, source) if path is None else -path.at(np.zeros(1))[0, 2]
        )
    elif path is None:
        log.say(f"{rows.path.name}: with no `deviation`, the well is taken to be vertical")
        depth = rows["md"] - _height(rows, source)
    else:
        depth = path.at(rows["md"])[:, 2]

    if has_position:
        plan = np.column_stack([rows["x"], rows["y"]])
    elif path is None:
        plan = np.tile(_position(rows, source), (len(rows), 1))
    else:
        plan = (path.at(rows["md"]) if "md" in rows else path.at_depth(depth))[:, :2]
        if (beyond := np.sum(depth > path.points[:, 2].max() + 1)) and source.deviation:
            log.warn(
                f"{rows.path.name}: {beyond} rows lie below the end of {source.deviation.name}"
            )
    return np.column_stack([plan, depth + target])


def _downwards(rows: Rows, name: str, own: float, datum: Datum) -> np.ndarray:
    """A column of depths from the elevation ``own`` (m), which some programs count upwards."""
    depth, middle = rows[name], np.median(rows[name])
    if middle >= 0 or rows.datum is not None:
        return depth
    if own - middle > datum.ground:
        log.say(f"{rows.path.name}: its depths are negative, so they are taken to count upwards")
        return -depth
    # Under high ground both signs are possible, but measured depths and times rise downwards.
    along = next((rows[n] for n in ("md", "tvd", "owt", "twt", "time") if n in rows), None)
    if along is None or not (np.ptp(along) and np.ptp(depth)):
        log.warn(
            f"{rows.path.name}: its {name} is negative, and is taken to lie above {own:g} m of "
            "elevation. If it counts upwards, change its sign."
        )
    elif np.corrcoef(along, depth)[0, 1] < 0:
        log.say(
            f"{rows.path.name}: its {name} falls along the well, so it is taken to count upwards"
        )
        return -depth
    return depth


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


def _without_vague_depth(rows: Rows, source: WellInput) -> Rows:
    """A column named Depth may be measured or vertical, from the rig or from the datum."""
    if key_of(rows.headings.get("z", "")) != "depth":
        return rows
    if rows.columns.keys() & {"md", "tvd", "tvdss"}:
        return rows.without("z")
    if source.deviation or source.kelly_bushing or _noted(rows, _RIG, "m"):
        raise InputError(
            f"{rows.path}: does not say what its Depth is. In its heading or in `columns`, call it "
            "md or tvd (from the rig), tvdss (from sea level) or z (from the datum)."
        )
    log.say(f"{rows.path.name}: with no rig's height, Depth is taken as vertical, from the datum")
    return rows


def _head(rows: Rows, source: WellInput) -> np.ndarray:
    return np.array([*_position(rows, source), -_height(rows, source)])


def _position(rows: Rows, source: WellInput) -> tuple[float, float]:
    # Depths in feet often go with a map in metres, so they say nothing of its unit.
    unit = None if "ft" in rows.units.values() else "m"
    x, y = (_noted(rows, rf"(?:HEAD {axis}-COORD|\b{axis}(?=\s*=))", unit) for axis in "XY")
    if position := source.position or (None if x is None or y is None else (x, y)):
        return position
    raise Unsettled(
        f"{rows.path}: does not say where the well is. Give its `deviation` survey, or for a "
        "vertical well its `position` as [x, y].",
        position=[0, 0],
    )


def _height(rows: Rows, source: WellInput) -> float:
    if source.kelly_bushing is not None:
        return source.kelly_bushing
    if (height := _noted(rows, _RIG, rows.units.get("md") or rows.units.get("tvd"))) is None:
        raise Unsettled(
            f"{rows.path}: its depths count from the rig. Give the `kelly_bushing`, its height in "
            "metres above sea level, or a `deviation` survey with depths.",
            kelly_bushing=0,
        )
    log.say(f"{rows.path.name}: by its header, the rig is {height:.1f} m above sea level")
    return height
