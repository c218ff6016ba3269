"""Deviation surveys, and placing a well's rows on the map and below the datum."""

import re
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.well_paths import WellPath
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.columns import Column, Layout, Rows, X, Y
from tomo_hpc.formats.delimited import first_row, read_delimited
from tomo_hpc.formats.units import DEGREES, LENGTHS, spelled
from tomo_hpc.options.inputs import WellInput

_DEPTH = (LENGTHS, (-2e4, 2e4), "a depth in metres")
POSITION = (
    X,
    Y,
    Column("z", ("depth",), *_DEPTH),
    Column("md", ("measured_depth", "md_rkb", "mdkb", "dept", "top_md"), *_DEPTH),
    Column("tvd", ("tvd_rkb", "tvdkb", "true_vertical_depth"), *_DEPTH),
    Column("tvdss", ("tvd_msl", "sstvd", "tvd_subsea"), *_DEPTH),
)
"""The columns that say where a row of a well is."""

SURVEY = Layout(
    (
        *POSITION,
        Column("inclination", ("incl", "inc", "dev"), DEGREES, (0, 180), "from 0 to 180 degrees"),
        Column("azimuth", ("azim", "azi", "azim_gn"), DEGREES, (-360, 360), "within ±360 degrees"),
    ),
    ("md", "x y z | x y tvdss | x y tvd | inclination azimuth"),
)
_NUMBER = r"[^:=\n]*[:=]\s*(-?[\d.]+)\s*\(?(m|ft)?"


def noted(text: str, label: str) -> float | None:
    """A length (m) that the text above a table gives after a label."""
    found = re.search(f"(?i){label}{_NUMBER}", text)
    try:
        return float(found[1]) * LENGTHS[spelled(found[2] or "m")] if found else None
    except ValueError:
        return None


def read_well_path(path: Path, source: WellInput) -> WellPath:
    """A table, as Petrel writes them, or OpendTect's bare columns of x, y, tvdss and md."""
    try:
        rows = read_delimited(path, SURVEY)
    except Unsettled:
        if len(first_row(path)) != 4:
            raise InputError(f"{path}: is no deviation survey. {SURVEY.advice}") from None
        log.say(f"{path.name}: taking its four columns as x, y, tvdss and md")
        rows = read_delimited(path, SURVEY, ["x", "y", "tvdss", "md"])
    if unit := re.search(r"(?i)DEPTH.*GIVEN IN (m|ft)", rows.preamble):
        rows.stated.update({name: spelled(unit[1]) for name in ("z", "md", "tvd")} | rows.stated)
    if unit := re.search(r"(?i)X-COORDINATE.*\((m|ft)", rows.preamble):
        rows.stated.update({name: spelled(unit[1]) for name in ("x", "y")} | rows.stated)
    rows = rows.converted(SURVEY, source)
    if (back := np.flatnonzero(np.diff(rows["md"]) <= 0)).size or len(rows) < 2:
        place = rows.place(back[0] + 1 if back.size else 0)
        raise InputError(f"{place}: a survey needs two or more rows, whose measured depths rise.")
    depth = rows.columns.get("tvdss", rows.columns.get("z"))
    if "x" not in rows or "y" not in rows or (depth is None and "tvd" not in rows):
        return WellPath.surveyed(
            _head(rows, source), rows["md"], rows["inclination"], rows["azimuth"]
        )
    if depth is None:
        depth = rows["tvd"] - _height(rows, source)
    # Some programs count it upwards.
    depth = depth * np.copysign(1, depth[-1] - depth[0])
    return WellPath(rows["md"], np.column_stack([rows["x"], rows["y"], depth]))


def placed(rows: Rows, source: WellInput) -> np.ndarray:
    """Each row's map position and depth below the datum (n, 3)."""
    path = read_well_path(source.deviation, source) if source.deviation else None
    has_position = "x" in rows and "y" in rows
    if "z" in rows:
        depth = rows["z"] - source.datum
    elif "tvdss" in rows:
        depth = rows["tvdss"]
    elif "tvd" in rows:
        depth = rows["tvd"] - (
            _height(rows, source) if path is None else -path.at(np.zeros(1))[0, 2]
        )
    elif path is None:
        log.say(f"{rows.path.name}: with no `deviation`, the well is taken to be vertical")
        depth = rows["md"] - _height(rows, source)
    else:
        depth = path.at(rows["md"])[:, 2]
    if np.median(depth) < 0 and ("z" in rows or "tvdss" in rows):
        log.say(f"{rows.path.name}: its depths are negative, so they are taken to count upwards")
        depth = -depth - 2 * source.datum * ("z" in rows)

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
    return np.column_stack([plan, depth + source.datum])


def _head(rows: Rows, source: WellInput) -> np.ndarray:
    return np.array([*_position(rows, source), -_height(rows, source)])


def _position(rows: Rows, source: WellInput) -> tuple[float, float]:
    x, y = (noted(rows.preamble, rf"(?:HEAD {axis}-COORD|\b{axis}(?=\s*=))") for axis in "XY")
    if position := source.position or (None if x is None or y is None else (x, y)):
        return position
    raise Unsettled(
        f"{rows.path}: does not say where the well is. Give its `deviation` survey, or for a "
        "vertical well its `position` as [x, y].",
        position=[0, 0],
    )


def _height(rows: Rows, source: WellInput) -> float:
    height = source.kelly_bushing
    if (
        height := noted(rows.preamble, "(?:WELL DATUM|KELLY)") if height is None else height
    ) is None:
        raise Unsettled(
            f"{rows.path}: its depths count from the rig. Give the `kelly_bushing`, its height in "
            "metres above sea level, or a `deviation` survey with depths.",
            kelly_bushing=0,
        )
    return height
