"""Deviation surveys."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.well_paths import WellPath
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import well_headers
from tomo_hpc.formats.columns import Column, Layout, Rows, X, Y, is_null, key_of
from tomo_hpc.formats.delimited import first_row, has_header, read_delimited
from tomo_hpc.formats.units import DEGREES, LENGTHS
from tomo_hpc.options.inputs import WellInput

_DEPTH = (LENGTHS, (-2e4, 2e4), "a depth in metres", False, True)  # no text, and may be null
_BELOW_RIG = ("tvd_rt", "tvd_brt", "tvd_df", "tvd_bdf")
POSITION = (
    X,
    Y,
    Column("z", ("depth",), *_DEPTH),
    Column(
        "md",
        ("measured_depth", "md_rkb", "mdkb", "dept", "top_md"),
        *_DEPTH,
        fallbacks=("md_rt", "md_brt", "md_df"),
    ),
    Column("tvd", ("tvd_rkb", "tvdkb", "true_vertical_depth"), *_DEPTH, fallbacks=_BELOW_RIG),
    Column("tvdss", ("tvd_msl", "sstvd", "tvd_subsea"), *_DEPTH),
)
"""The columns that say where a row of a well is."""

_INCLINATIONS = ("incl", "inc", "dev", "devi", "deviation", "hdev", "drift", "angle")
_AZIMUTHS = ("azim", "azi", "az", "azm", "azim_gn", "hazi", "direction", "bearing")
_ON_GRID = ("azim_grid", "azimuth_grid", "azi_grid", "az_grid", "grid_azimuth", "grid_azim")
_OFFSETS = ("east_offset", "north_offset")
SURVEY = Layout(
    (
        *(
            replace(column, fallbacks=(*_BELOW_RIG, "vertical_depth", "vert_depth"))
            if column.name == "tvd"
            else column
            for column in POSITION
        ),
        Column("inclination", _INCLINATIONS, DEGREES, (0, 180), "from 0 to 180 degrees"),
        Column(
            "azimuth", _AZIMUTHS, DEGREES, (-360, 360), "within ±360 degrees", fallbacks=_ON_GRID
        ),
        Column("east_offset", ("dx", "ew", "x_offset"), *_DEPTH),
        Column("north_offset", ("dy", "ns", "y_offset"), *_DEPTH),
    ),
    (
        "md",
        "x y z | x y tvdss | x y tvd | inclination azimuth"
        " | east_offset north_offset tvd | east_offset north_offset tvdss",
    ),
    takes_columns=False,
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
_SLACK = 2.0  # m
_SAME_WELLHEAD = 50.0  # m
_RIG_TO_GROUND = 50.0  # m of hole that is upright in any well


@dataclass(frozen=True)
class Deviation:
    """A well's ``path``, the ``rows`` that gave it, and its rig's ``height`` (m) above sea level,
    if that is known."""

    path: WellPath
    rows: Rows
    height: float | None

    @property
    def starts_upright(self) -> bool:
        east, north, down = self.path.points[1] - self.path.points[0]
        return bool(np.degrees(np.arctan2(np.hypot(east, north), down)) <= _UPRIGHT)


def read_well_path(path: Path, source: WellInput) -> WellPath:
    """That of a survey."""
    return read_deviation(path, source).path


def read_deviation(path: Path, source: WellInput) -> Deviation:
    """A table, as Petrel writes them, or OpendTect's bare columns of x, y, tvdss and md."""
    by_angles = not has_header(path, SURVEY) and has_header(path, _BY_ANGLES)
    try:
        rows = read_delimited(path, _BY_ANGLES if by_angles else SURVEY)
    except Unsettled:
        if len(first_row(path)) != 4:
            raise InputError(f"{path}: is no deviation survey. {SURVEY.advice}") from None
        log.say(f"{path.name}: taking its four columns as x, y, tvdss and md")
        rows = read_delimited(path, SURVEY, ["x", "y", "tvdss", "md"])
    has_angles = "inclination" in rows and "azimuth" in rows
    for name in ("z", "tvd", "tvdss", *_OFFSETS) if has_angles else ():
        if name in rows and is_null(rows[name]).all():
            rows = rows.without(name)
    has_depth = rows.columns.keys() & {"z", "tvd", "tvdss"}
    if has_angles and not ("x" in rows and "y" in rows and has_depth):
        return _by_angles(rows, source)
    return _by_points(_stations(rows, source), source)


def _stations(rows: Rows, source: WellInput) -> Rows:
    rows = rows.without_nulls(SURVEY).converted(SURVEY, source)
    if (back := np.flatnonzero(np.diff(rows["md"]) <= 0)).size or len(rows) < 2:
        place = rows.place(back[0] + 1 if back.size else 0)
        raise InputError(f"{place}: a survey needs two or more rows, whose measured depths rise.")
    return rows


def _deepening(depth: np.ndarray) -> np.ndarray:
    """Some programs count depths upwards."""
    return depth * np.copysign(1, depth[-1] - depth[0])


def _by_points(rows: Rows, source: WellInput) -> Deviation:
    """By each station's depth, and its place on the map or from the wellhead."""
    measured = rows["md"]
    if (depth := rows.columns.get("tvdss", rows.columns.get("z"))) is None:
        depth = _deepening(rows["tvd"]) - well_headers.height(rows, source)
    on_map = "x" in rows and "y" in rows
    plan = [rows[name] for name in (("x", "y") if on_map else _OFFSETS)]
    points = np.column_stack([*plan, _deepening(depth)])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if (far := np.flatnonzero(steps > 1.05 * np.diff(measured) + _SLACK)).size:
        raise InputError(
            f"{rows.place(far[0] + 1)}: the well moves {steps[far[0]]:.0f} m, further than its "
            "measured depth grows. Name each column and its unit in a header row."
        )
    if not on_map or _counts_from_wellhead(rows, source):
        points[:, :2] += well_headers.position(rows, source)
    survey = Deviation(WellPath(measured, points), rows, None)
    height: float | None = -survey.path.at(np.zeros(1))[0, 2]
    if measured[0] > 0 and "tvd" in rows:
        height = _deepening(rows["tvd"])[0] - points[0, 2]
    elif measured[0] > _RIG_TO_GROUND:
        # Above a tie-in, the hole need not run straight.
        known = well_headers.known_height(rows, source)
        height = height if known is None and survey.starts_upright else known
    return replace(survey, height=height)


def _counts_from_wellhead(rows: Rows, source: WellInput) -> bool:
    """Whether x and y are offsets. The first station is no further from the wellhead than its md."""
    first, reach = np.array([rows["x"][0], rows["y"][0]]), abs(rows["md"][0]) + _SLACK
    if not first.any():
        log.say(
            f"{rows.path.name}: x and y start at 0, so they are taken to count from the wellhead"
        )
        return True
    head, could_be = well_headers.known_position(rows, source), np.hypot(*first) <= reach
    apart = 0.0 if head is None else np.hypot(*(first - head))
    if could_be and apart > reach:
        log.say(f"{rows.path.name}: x and y fit the well only as offsets from its wellhead")
        return True
    if apart > reach + _SAME_WELLHEAD:
        log.warn(
            f"{rows.place(0)}: lies {apart:.0f} m from the wellhead's position, further than the "
            "hole is long. The survey's x and y are used; check their unit, and the `position`."
        )
    elif could_be and key_of(rows.headings["x"]) == "east" and (head is None or any(head)):
        log.warn(
            f"{rows.path.name}: its East and North are taken as map coordinates. Head them X and Y "
            "if they are, or DX and DY if they count from the wellhead."
        )
    return False


def _by_angles(table: Rows, source: WellInput) -> Deviation:
    """From the first station that has the further columns, which tie it in."""
    further = [name for name in ("tvd", "tvdss", "z", *_OFFSETS) if name in table]
    # A station needs only its angles, so a null beside them must not take it out.
    is_whole = np.all([~is_null(table[name]) for name in ("md", *further)], axis=0)
    blanked = {name: np.where(is_whole, table[name], 0.0) for name in further}
    rows = _stations(replace(table, columns=table.columns | blanked | {"whole": is_whole}), source)
    measured, whole = rows["md"], np.flatnonzero(rows["whole"])
    ties, further = rows.where(whole), further if whole.size else []
    height = well_headers.height(rows, source)
    head = np.array([*well_headers.position(rows, source), -height])
    path = WellPath.surveyed(head, measured, rows["inclination"], rows["azimuth"])
    points, name = path.points.copy(), rows.path.name
    for axis, offset in enumerate(_OFFSETS):
        if offset in further:
            points[:, axis] += head[axis] + ties[offset][0] - points[whole[0], axis]
    if stated := next((own for own in further if own not in _OFFSETS), None):
        depth = _tied_depths(ties, stated, height, path.points[whole, 2])
        points[:, 2] += (depth[0] - points[whole[0], 2]) * (measured[0] > 0)
        if (miss := np.abs(points[whole, 2] - depth).max()) > _SLACK + 0.005 * measured[-1]:
            log.warn(
                f"{name}: its {stated} differs by up to {miss:.0f} m from what its angles give, "
                "which is used. Check their units, and the rig's height."
            )
    is_bent = rows["inclination"][0] > _UPRIGHT or abs(points[0, 2] - path.points[0, 2]) > _SLACK
    has_offsets = set(_OFFSETS) <= set(further)
    if measured[0] > 0 and is_bent and not (stated and has_offsets):
        log.warn(
            f"{name}: the path above its tie-in at md {measured[0]:g} m is unknown, so that station "
            f"is put {'at its ' + stated if stated else 'that far'} "
            f"{'below' if has_offsets else 'straight under'} the wellhead. "
            "Add the rows above it, or the columns TVD, DX and DY."
        )
    return Deviation(WellPath(measured, points), rows, height)


def _tied_depths(ties: Rows, name: str, height: float, untied: np.ndarray) -> np.ndarray:
    """Below sea level (m). ``untied`` are those of a hole that is vertical above its survey."""
    values = ties[name]
    # A lone station shows no direction, so it has the sign that is nearer to its place.
    depth = (
        _deepening(values) if len(ties) > 1 else np.copysign(values, untied if name != "tvd" else 1)
    )
    if name == "tvd" or (name == "z" and abs(depth[0] - height - untied[0]) <= _SLACK < height):
        return depth - height
    if name == "z" and depth[-1] == values[-1] and abs(depth[0] - untied[0]) > _SLACK < height:
        log.warn(
            f"{ties.path.name}: its {ties.headings['z']} is taken to count from sea level. Head it "
            "TVDSS if it does, or TVD if it counts from the rig."
        )
    return depth
