"""Markers, checkshots and sonic logs."""

import io
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.wells import Checkshots, Markers, SonicLogs
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.columns import ELEVATION, WEIGHT, Column, Layout, Rows, X
from tomo_hpc.formats.datums import SEA_LEVEL, Datum
from tomo_hpc.formats.delimited import first_row
from tomo_hpc.formats.numerals import is_number
from tomo_hpc.formats.tables import read_rows, report_ignored
from tomo_hpc.formats.text import read_text
from tomo_hpc.formats.units import FOOT, LATEST, LENGTHS, SPEEDS, TIMES, spelled
from tomo_hpc.formats.well_headers import RIG, reference_elevation
from tomo_hpc.formats.well_paths import POSITION
from tomo_hpc.formats.well_places import placed, target_of
from tomo_hpc.lazy import lasio
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.inputs import WellInput

_WELL = (
    Column("well", ("well_name", "uwi", "wellbore"), text=True, heads_groups=True),
    *POSITION,
    RIG,
)
_ANY_DEPTH = "z | md | tvd | tvdss"
_TIME = (TIMES, (-1, LATEST), "a time of up to 30 s", False, True)  # no text, and may be null
_SLOWNESSES = {"us/m": 1e-6, "us/ft": 1e-6 / FOOT}
_SONIC_CURVES = ("DT", "DTC", "DTCO", "DTP", "AC", "DT4P", "DTLN", "SONIC")
_SHEAR = re.compile(r"(?i)\b(shear|s.wave|stoneley)\b")
_WAYS = {"one-way": r"one.?way|owt", "two-way": r"two.?way|twt"}
_MEAN_VELOCITY = (1400, 5000)  # m/s, from the source to the deepest receiver

LAYOUTS = {
    "wells": Layout(
        (
            *_WELL,
            Column("horizon", ("marker", "top", "surface", "formation", "pick"), text=True),
            WEIGHT,
        ),
        ("horizon", _ANY_DEPTH),
    ),
    "checkshots": Layout(
        (
            *_WELL,
            Column("time", ("t",), *_TIME),
            Column("owt", ("one_way_time", "owt_picked"), *_TIME),
            Column("twt", ("two_way_time", "twt_picked"), *_TIME),
            replace(X, name="source_x", aliases=()),
            replace(X, name="source_y", aliases=()),
            Column("source_elevation", ("s_elevation",), *ELEVATION),
            Column("source_z", (), LENGTHS, (-2e4, 2e4), "a depth in metres"),
            WEIGHT,
        ),
        (_ANY_DEPTH, "time | owt | twt"),
    ),
    "sonic_logs": Layout(
        (
            *_WELL,
            Column("velocity", ("vp",), SPEEDS, (SLOWEST, FASTEST), "in m/s", may_be_null=True),
        ),
        (_ANY_DEPTH, "velocity"),
    ),
}
WELL_NAMED = Layout(_WELL, ("well | md | tvd",))
"""What tells a well's table from a horizon's."""


def is_las(path: Path) -> bool:
    """By its first section."""
    return bool(re.search(r"(?im)^\s*~V", read_text(path, 4096)))


def read_markers(source: WellInput, datum: Datum = SEA_LEVEL) -> Markers:
    """In map coordinates, and in depth below a flow's datum."""
    rows = _read(source, "wells")
    return Markers(*_points(rows, source, datum), rows["horizon"], rows.columns.get("weight"))


def read_checkshots(source: WellInput, datum: Datum = SEA_LEVEL) -> Checkshots:
    """The same, with one-way times."""
    rows = _read(source, "checkshots")
    if ("source_x" in rows) != ("source_y" in rows):
        raise InputError(f"{rows.path}: give both source_x and source_y, or neither.")
    well, x, y, z = _points(rows, source, datum)
    source_z = _source_depths(rows, source, datum)
    below = z - (datum.elevation - datum.ground if source_z is None else source_z)
    time = _one_way(rows, below, source)
    order = np.lexsort((z, well))
    rising = (
        (well[order][1:] != well[order][:-1])
        | (np.diff(z[order]) < 1)
        | (np.diff(time[order]) > -1e-3)
    )
    if "source_x" not in rows and not rising.all():
        raise InputError(
            f"{rows.place(order[1:][~rising].min())}: times must rise with depth ({np.sum(~rising)} "
            "do not). Correct them, or start those rows with #."
        )
    others = {name: rows.columns.get(name) for name in ("source_x", "source_y", "weight")}
    # A source on the ground may lie above the datum, and so may its receivers.
    kept = (below > 0) & ((time > 0) | (source_z is not None or not datum.known))
    if (early := np.flatnonzero(kept & (time < 0))).size:
        raise InputError(
            f"{rows.place(early[0])}: its time is negative, but it lies below its source. Correct "
            "it, or give the `datum` from which times count."
        )
    if not kept.any():
        raise InputError(
            f"{rows.path}: no receiver lies below its source. Check the depths, and the `datum` "
            "or the source_elevation."
        )
    if not kept.all():
        log.say(f"{rows.path.name}: leaving out {np.sum(~kept)} rows that are not below the source")
    return Checkshots(well, x, y, z, time, **others, source_z=source_z)[kept]


def _source_depths(rows: Rows, source: WellInput, datum: Datum) -> np.ndarray | None:
    """Below the flow's datum (m), or None if the sources lie on the ground."""
    target = target_of(source, datum)
    stated = rows.datum if source.datum is None else source.datum
    if "source_elevation" in rows:
        return target - rows["source_elevation"]
    if "source_z" in rows:
        return rows["source_z"] + (target - (datum.unstated if stated is None else stated))
    if source.datum is not None:
        return np.full(len(rows), target - source.datum)
    if not datum.known or (elevation := reference_elevation(rows, target)) is None:
        return None
    log.say(f"{rows.path.name}: by its header, times count from a datum, taken at {elevation:g} m")
    return np.full(len(rows), target - elevation)


def read_sonic_logs(source: WellInput, datum: Datum = SEA_LEVEL) -> SonicLogs:
    """From a table, or from a LAS file's compressional slowness."""
    is_log = not hdf5.is_hdf5(source.file) and is_las(source.file)
    rows = _read_las(source.file) if is_log else _read(source, "sonic_logs")
    return SonicLogs(*_points(rows, source, datum), rows["velocity"])


def _read(source: WellInput, product: str) -> Rows:
    layout = LAYOUTS[product]
    try:
        rows = read_rows(source, product, layout)
    except Unsettled:
        names = ["md" if is_number(cell) else "horizon" for cell in first_row(source.file)]
        if product == "checkshots" and names == ["md", "md"]:
            names = ["md", "time"]
        if layout.missing(names) or len(names) != 2:
            raise
        log.say(f"{source.file.name}: taking its two columns as {names[0]} and {names[1]}")
        rows = read_rows(source, product, layout, names)
    report_ignored(rows)
    if rows.datum is not None and rows.is_bare and source.datum is None:
        log.warn(
            f"{rows.path.name}: its z is taken to count from its column `datum`, at {rows.datum:g} "
            "m. Give the input a `datum` to confirm that, or to name another level."
        )
    rows = rows.without_nulls(layout)
    for name in (name for name in ("time", "owt", "twt") if name in rows):
        # Rows above the datum have the other sign, and short times.
        if np.mean(rows[name] < 0) >= np.mean(rows[name] > 0) and rows[name].sum() < 0:
            log.say(f"{rows.path.name}: its times are negative, so they are taken to count upwards")
            rows = replace(rows, columns=rows.columns | {name: 0.0 - rows[name]})
    return rows.converted(layout, source)


def _points(
    rows: Rows, source: WellInput, datum: Datum
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    named = re.search(r"(?im)^\W*well ?name\s*:\s*(\S.*)", rows.preamble)
    name = source.name or (named[1].strip() if named else source.file.stem)
    if "well" in rows and "x" not in rows and len(set(rows["well"])) > 1:
        raise InputError(
            f"{rows.path}: holds several wells but no x and y. Add those, or split the file."
        )
    x, y, z = placed(rows, source, datum).T
    return rows.columns.get("well", np.full(len(rows), name)), x, y, z


def _one_way(rows: Rows, z: np.ndarray, source: WellInput) -> np.ndarray:
    """``z`` (m) is each receiver's depth below its source."""
    if "owt" in rows or "twt" in rows:
        return rows["owt"] if "owt" in rows else rows["twt"] / 2
    time = rows["time"]
    kind: str | None = source.times
    if not kind:
        mean = z.max() / max(time[z.argmax()], 1e-9)
        fits = [_MEAN_VELOCITY[0] <= factor * mean <= _MEAN_VELOCITY[1] for factor in (1, 2)]
        plausible = [way for way, fit in zip(_WAYS, fits) if fit]
        noted = [
            way
            for way, words in _WAYS.items()
            if re.search(rf"(?i)(?<!from )(?<!not )\b(?:{words})\b", rows.preamble)
        ]
        if len(noted) == 1 and (noted[0] in plausible or not plausible):
            kind, why = noted[0], "as the text above the table says"
        # The program's own layout has one-way times.
        elif (
            len(noted) != 1
            and plausible
            and (not all(fits) or rows.is_headed("x", "y", "z", "time"))
        ):
            kind, why = plausible[0], "which gives a mean velocity that is plausible"
        else:
            raise Unsettled(
                f"{rows.path}: does not say whether its times are one-way or two-way, which give "
                f"{mean:.0f} or {2 * mean:.0f} m/s. Give `times: two-way` or `times: one-way`.",
                times="two-way",
            )
        log.say(f"{rows.path.name}: taking times as {kind}, {why}")
    return time / 2 if kind == "two-way" else time


def _name_of(curve: Any) -> str:
    return str(curve.mnemonic).upper().partition(":")[0]


def _compressional(path: Path, curves: list[Any], slownesses: list[np.ndarray]) -> int:
    """The number of the curve to take: by its name, unless it is empty or is described as shear.

    Among curves of one name it is the fastest, since the others may be shear waves.
    """
    usual = [
        np.median(own[own > 0]) * _SLOWNESSES.get(spelled(curve.unit), np.inf)
        if (own > 0).any()
        else np.inf
        for curve, own in zip(curves, slownesses)
    ]
    listed = [f"{curve.mnemonic} ({curve.descr.strip()})" for curve in curves]
    is_shear = [bool(_SHEAR.search(own)) and "compress" not in own.lower() for own in listed]
    ranks = [
        (not (own > 0).any(), shear, _SONIC_CURVES.index(_name_of(curve)))
        for curve, own, shear in zip(curves, slownesses, is_shear)
    ]
    best = ranks.index(min(ranks))
    rivals = [number for number, rank in enumerate(ranks) if rank[2] == ranks[best][2]]
    chosen = min(rivals, key=usual.__getitem__)
    if len(rivals) > 1:
        log.warn(
            f"{path.name}: has the sonic curves {' and '.join(listed[n] for n in rivals)}. Taking "
            f"the fastest, {listed[chosen]}; rename it to take another."
        )
    elif is_shear[chosen]:
        log.warn(
            f"{path.name}: {listed[chosen]} is read as compressional, for want of another curve. "
            "Leave this log out if its description is right."
        )
    elif len(curves) > 1:
        log.say(f"{path.name}: of its sonic curves, taking {listed[chosen]}")
    return chosen


def _read_las(path: Path) -> Rows:
    logging.getLogger("lasio").setLevel(logging.CRITICAL)
    try:
        las = lasio.read(io.StringIO(read_text(path)))
        curves = [curve for curve in las.curves if _name_of(curve) in _SONIC_CURVES]
        depth, *slownesses = (np.asarray(c.data, float) for c in (las.curves[0], *curves))
        items = {item.mnemonic.upper(): item for item in (*las.params, *las.well)}
    except Exception as error:  # lasio raises many kinds
        raise InputError(f"{path}: cannot be read as LAS ({str(error)[-100:].strip()}).") from error
    if not curves:
        raise InputError(
            f"{path}: has none of the sonic curves {', '.join(_SONIC_CURVES)}. Rename it."
        )
    chosen = _compressional(path, curves, slownesses)
    name, slowness = _name_of(curves[chosen]), slownesses[chosen]
    length = spelled(las.curves[0].unit)
    unit = spelled(curves[chosen].unit)
    if length not in LENGTHS or unit not in _SLOWNESSES:
        raise InputError(
            f"{path}: its depth is in '{length}' and {name} in '{unit}'. In the ~Curve section, give "
            "them m or ft, and us/m or us/ft."
        )
    with np.errstate(all="ignore"):
        velocity = 1 / (slowness * _SLOWNESSES[unit])
    if not (kept := (velocity > SLOWEST) & (velocity < FASTEST) & np.isfinite(depth)).any():
        raise InputError(f"{path}: {name} holds no plausible value in {unit}. Check its unit.")
    if not kept.all():
        log.say(f"{path.name}: leaving out {np.sum(~kept)} samples that are null, or no rock's")
    labels = {
        "WELL": "well name",
        "EKB": "kelly",
        "KB": "kelly",
        "XCOORD": "X =",
        "YCOORD": "Y =",
        "LOC": "",
    }
    notes = (
        f"{label}{':' * label[-1:].isalpha()} {item.value} {spelled(item.unit)}"
        for key, label in labels.items()
        if (item := items.get(key)) is not None
    )
    index = WELL_NAMED.match([las.curves[0].mnemonic]).get(0)
    along = index.name if index and index.name in ("tvd", "tvdss") else "md"
    columns = {along: depth[kept] * LENGTHS[length], "velocity": velocity[kept]}
    return Rows(path, columns, units={along: length}, preamble="\n".join(notes))
