"""First breaks as a table, or in pyGIMLi's unified format (.sgt); and tables of statics."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.first_breaks import FirstBreaks, Statics
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import sgt
from tomo_hpc.formats.columns import ELEVATION, NULLS, Column, Layout, Rows, X, Y
from tomo_hpc.formats.tables import as_source, read_rows, read_table
from tomo_hpc.formats.units import LATEST, TIMES
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.inputs import TableInput

_TIME = (TIMES, (-LATEST, 10 * LATEST), "a time after the shot")
_SOURCE, _RECEIVER = ("source", "shot", "src"), ("receiver", "geophone", "rec", "group", "r")

LAYOUT = Layout(
    (
        *(
            column
            for end, words in (("s", _SOURCE), ("g", _RECEIVER))
            for column in (
                replace(X, name=f"{end}x", aliases=tuple(f"{word}_x" for word in words)),
                replace(Y, name=f"{end}y", aliases=tuple(f"{word}_y" for word in words)),
                Column(
                    f"{end}_elevation",
                    tuple(f"{w}_{e}" for w in (end, *words) for e in ("elev", "elevation")),
                    *ELEVATION,
                ),
            )
        ),
        Column("time", ("t", "first_break", "pick", "traveltime"), *_TIME, may_be_null=True),
        Column("error", ("err", "sigma", "uncertainty"), TIMES, (0, LATEST), "a positive time"),
        Column("delay", (), *_TIME),
    ),
    ("sx sy s_elevation gx gy g_elevation time",),
)

_SHIFT = (TIMES, (-5, 5), "a time shift of a few seconds at most")
STATICS = Layout(
    (
        Column("kind", ("type",), text=True),
        X,
        Y,
        Column("elevation", ("elev",), *ELEVATION),
        *(Column(name, (), *_SHIFT) for name in ("static", "weathering", "residual")),
    ),
    ("kind x y elevation weathering",),
)


def read_first_breaks(source: TableInput | Path) -> FirstBreaks:
    """In map coordinates, metres and seconds."""
    source = as_source(source)
    if sgt.is_sgt(source.file):
        rows = sgt.read_sgt(source.file)
    else:
        rows = read_rows(source, "first_breaks", LAYOUT)
    if np.any(~np.isfinite(rows["time"]) | np.isin(rows["time"], NULLS)):
        rows = rows.without_nulls(LAYOUT)
    if rows.ignored:
        log.warn(f"{source.file.name}: ignoring the columns {', '.join(rows.ignored)}")
    lengths = replace(LAYOUT, columns=LAYOUT.columns[:6])
    with log.quietly():  # the conversion below says what it takes the lengths to be
        in_metres = FirstBreaks(**rows.converted(lengths, source).columns)
    unit = rows.units.get("time") or source.time_units or _evident_unit(rows, in_metres)
    picks = FirstBreaks(
        **rows.converted(LAYOUT, source.model_copy(update={"time_units": unit})).columns
    )
    velocity = _usual_velocity(rows, picks)
    if not SLOWEST / 2 < velocity < 2 * FASTEST:
        raise InputError(
            f"{rows.path}: its times would mean a velocity of {velocity:.3g} m/s. Check the units "
            "of its times and positions, and give them as `time_units` and `length_units`."
        )
    if picks.error is not None and not picks.error.all():
        if picks.error.any():
            place = rows.place(int(picks.error.argmin()))
            raise InputError(
                f"{place}: the error is zero. Give every pick one, or drop the column."
            )
        return replace(picks, error=None)
    return picks


def _usual_velocity(rows: Rows, picks: FirstBreaks) -> float:
    if not (usable := (picks.time > 0) & (picks.distance > 0)).any():
        raise InputError(
            f"{rows.path}: no pick has a positive time between two different stations. Check its "
            f"columns."
        )
    return float(np.median(picks.distance[usable] / picks.time[usable]))


def _evident_unit(rows: Rows, picks: FirstBreaks) -> str:
    """Rock spans less than the factor of 1000 between both."""
    velocity = _usual_velocity(rows, picks)
    if velocity > SLOWEST / 2:
        return "s"
    if 1e3 * velocity > 1.5 * FASTEST:
        raise Unsettled(
            f"{rows.path}: its times suit neither seconds nor milliseconds: its waves would cover "
            f"{velocity:.3g} m in one. Give `time_units` and `length_units`.",
            time_units="ms",
        )
    log.say(
        f"{rows.path.name}: taking times as ms, which makes waves travel at {1e3 * velocity:.0f} m/s. "
        "If they are seconds and lengths are km, give `time_units` and `length_units`"
    )
    return "ms"


def read_statics(source: TableInput | Path) -> Statics:
    """In map coordinates, metres and seconds. Only the ``weathering`` part must be there."""
    rows = read_table(as_source(source), "statics", STATICS)
    kind = np.char.lower(rows["kind"])
    if (unknown := ~np.isin(kind, ("source", "receiver"))).any():
        row = int(unknown.argmax())
        raise InputError(
            f"{rows.place(row)}: kind is '{rows['kind'][row]}'. Write source or receiver."
        )
    residual = rows.columns.get("residual", np.zeros(len(rows)))
    defaults = {"residual": residual, "static": rows["weathering"] + residual}
    return Statics(**defaults | rows.columns | {"kind": kind})
