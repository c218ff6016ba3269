"""Placing a well's rows on the map and below the datum."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats import well_headers
from tomo_hpc.formats.columns import Rows, key_of
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.well_paths import Deviation, read_deviation
from tomo_hpc.options.inputs import WellInput

_STEEP = 0.5  # m of depth for each along the hole, which no well climbs
_TALLEST_RIG = 50.0  # m above the ground
_BURIED = 100.0  # m by which the land must lie above such a height for it to be no elevation


def target_of(source: WellInput, datum: Datum) -> float:
    """The elevation (m) of z = 0: the flow's, or the input's own if no other gives elevations."""
    return datum.elevation if datum.known or source.datum is None else source.datum


def placed(rows: Rows, source: WellInput, datum: Datum) -> np.ndarray:
    """Each row's map position and depth below the flow's datum (n, 3)."""
    survey = read_deviation(source.deviation, source) if source.deviation else None
    has_position, rows = "x" in rows and "y" in rows, _without_vague_depth(rows, source)
    target = target_of(source, datum)
    if "z" in rows:
        stated = rows.datum if source.datum is None else source.datum
        own = datum.of_file(rows.path, stated) if datum.known else target
        depth = _downwards(rows, "z", own, datum if datum.known else Datum.at(own), source) - own
    elif "tvdss" in rows:
        depth = _downwards(rows, "tvdss", 0.0, datum if datum.known else Datum(), source)
    else:
        depth = _from_the_rig(rows, source, survey, datum)

    if has_position:
        plan = np.column_stack([rows["x"], rows["y"]])
    elif survey is None:
        plan = np.tile(well_headers.position(rows, source), (len(rows), 1))
    else:
        path, name = survey.path, survey.rows.path.name
        plan = (path.at(rows["md"]) if "md" in rows else path.at_depth(depth))[:, :2]
        if beyond := np.sum(depth > path.points[:, 2].max() + 1):
            log.warn(f"{rows.path.name}: {beyond} rows lie below the end of {name}")
        if (above := np.sum(depth < path.points[0, 2] - 1)) and not survey.starts_upright:
            log.warn(
                f"{rows.path.name}: {above} rows lie above the tie-in of {name}, where the path is "
                "unknown. Add the stations above it."
            )
    return np.column_stack([plan, depth + target])


def _from_the_rig(
    rows: Rows, source: WellInput, survey: Deviation | None, datum: Datum
) -> np.ndarray:
    """Depths (m) below sea level, from measured ones or from vertical ones below the rig."""
    if "tvd" not in rows and survey is None:
        log.say(f"{rows.path.name}: with no `deviation`, the well is taken to be vertical")
    elif "tvd" not in rows and survey and survey.height is None:
        return survey.path.at(rows["md"])[:, 2]
    rig = well_headers.heights(rows, source, survey.height if survey else None)
    land = min(datum.ground, datum.elevation)
    if datum.known and rig.min() < min(_TALLEST_RIG, land - _BURIED):
        log.warn(
            f"{rows.path.name}: its rig, {rig.min():.0f} m above sea level, would be underground, "
            f"as the land is at about {land:.0f} m. Give the `kelly_bushing` as an elevation, not "
            "as a height above the ground."
        )
    if "tvd" in rows:
        return rows["tvd"] - rig
    return rows["md"] - rig if survey is None else survey.path.at(rows["md"])[:, 2]


def _downwards(rows: Rows, name: str, own: float, datum: Datum, source: WellInput) -> np.ndarray:
    """A column of depths from the elevation ``own`` (m), which some programs count upwards."""
    depth, middle = rows[name], np.median(rows[name])
    if rows.is_vouched_for:
        return depth
    descent = _descent(rows, depth - own, source)
    if descent > 0 or (middle >= 0 and not descent):
        return depth
    if middle < 0 and own - middle > datum.ground:
        log.say(f"{rows.path.name}: its depths are negative, so they are taken to count upwards")
        return -depth
    # Under high ground both signs are possible, but measured depths and times rise downwards.
    along = next((rows[n] for n in ("md", "tvd", "owt", "twt", "time") if n in rows), None)
    if along is None or not (np.ptp(along) and np.ptp(depth)):
        log.warn(
            f"{rows.path.name}: its {name} is negative, and is taken to lie above {own:g} m of "
            "elevation. If it counts upwards, change its sign."
        )
    elif descent or np.corrcoef(along, depth)[0, 1] < 0:
        log.say(
            f"{rows.path.name}: its {name} falls along the well, so it is taken to count upwards"
        )
        return -depth
    return depth


def _descent(rows: Rows, depth: np.ndarray, source: WellInput) -> int:
    """1 if depths (m) below sea level clearly grow along each hole, -1 if they fall, or else 0."""
    along = next((rows[name] for name in ("tvd", "md") if name in rows), None)
    if along is None or np.median(along) <= 0:
        return 0
    if source.kelly_bushing and np.allclose(along - source.kelly_bushing, depth, 0.01, 2):
        return 1
    well = np.unique(rows.columns.get("well", np.zeros(len(rows))), return_inverse=True)[1]
    along = along - (np.bincount(well, along) / np.bincount(well))[well]
    slope = along @ depth / (along @ along) if np.ptp(along) > 1 else 0.0
    return int(np.sign(slope)) if abs(slope) > _STEEP else 0


def _without_vague_depth(rows: Rows, source: WellInput) -> Rows:
    """A column named Depth may be measured or vertical, from the rig or from the datum."""
    if key_of(rows.headings.get("z", "")) != "depth":
        return rows
    if rows.columns.keys() & {"md", "tvd", "tvdss"}:
        return rows.without("z")
    if source.deviation or well_headers.names_rig(rows, source):
        raise InputError(
            f"{rows.path}: does not say what its Depth is. In its heading or in `columns`, call it "
            "md or tvd (from the rig), tvdss (from sea level) or z (from the datum)."
        )
    log.say(f"{rows.path.name}: with no rig's height, Depth is taken as vertical, from the datum")
    return rows
