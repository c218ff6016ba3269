"""Whether a survey is on land, afloat or on the seabed, and so what its recorded heights mean."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.stations import Elevations
from tomo_hpc.errors import InputError
from tomo_hpc.formats.stations import checks
from tomo_hpc.formats.stations.recorded import End, span
from tomo_hpc.lazy import interpolate, spatial
from tomo_hpc.options.inputs import GathersInput

_DEEPEST_GUN = 30.0  # m
_DEEPEST_STREAMER = 60.0  # m
_DEEPEST_HOLE = 300.0  # m
_SWELL = 3.0  # m by which tides and waves move what floats
_ON_SEABED = (0.9, 1.25)  # a receiver's depth, as a share of the water's
_LOOSE_SOUNDING = 30.0  # m by which a water depth may be out
_ONE_SIDED = 0.8  # length of the mean offset vector, as a share of the mean offset
_NEIGHBOURS = 12


def elevations_of(source: End, receiver: End, options: GathersInput) -> Elevations:
    """Settle the file's conventions, apply the user's overrides, and log what was understood."""
    if options.setting == "flat":
        log.say(f"{source.path.name}: ignoring any elevations, so all stations lie on the datum")
        return Elevations.unknown(len(source.traces))
    source = checks.without_junk(_overridden(source, options.source_depth, options.water_depth))
    receiver = checks.without_junk(
        _overridden(receiver, options.receiver_depth, options.water_depth)
    )
    if _is_blank(source) and _is_blank(receiver) and not options.setting:
        return Elevations.unknown(len(source.traces))
    if options.setting == "land" or (not options.setting and _is_land(source, receiver)):
        return _on_land(source, receiver, options)
    return _in_water(source, receiver, options)


def _overridden(end: End, depth: float | None, water_depth: float | None) -> End:
    if depth is not None:
        end = replace(end, depth=np.full(len(end.traces), depth))
    if water_depth is not None:
        end = replace(end, water_depth=np.full(len(end.traces), water_depth))
    return end


def _is_blank(end: End) -> bool:
    return not (end.elevation.any() or end.depth.any() or end.water_depth.any())


def _relief(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(values, [0.02, 0.98])))


def _is_sea_floor(source: End) -> bool:
    """Whether the sources' "surface elevation" repeats their water depth."""
    water = np.abs(source.water_depth)
    return bool(np.mean(np.abs(np.abs(source.elevation) - water) < 0.01 * water) > 0.9)


def _is_land(source: End, receiver: End) -> bool:
    surface, height = (float(np.median(end.elevation)) for end in (source, receiver))
    if _relief(source.elevation) > _SWELL and not _is_sea_floor(source):
        return True  # water is level
    if any(np.mean(end.water_depth != 0) > 0.5 for end in (source, receiver)):
        return False
    if abs(surface) > _DEEPEST_GUN or height > _DEEPEST_STREAMER:
        return True
    if surface and abs(surface - height) < 0.5 + _relief(receiver.elevation) / 4 < _SWELL:
        return surface > 0 or not _is_towed(source, receiver)  # both on one plain
    if _relief(receiver.elevation) > 1 and checks.is_surface(receiver, receiver.elevation):
        return bool(np.quantile(receiver.elevation, 0.98) > 0) or abs(surface - height) < 1
    if height < 0 or surface < 0:
        return False
    return not _is_towed(source, receiver)


def _is_towed(source: End, receiver: End) -> bool:
    """Whether each shot's receivers lie to one side of it, and start at one distance."""
    whole = source.in_whole_shots
    vectors = (receiver.plan - source.plan)[whole]
    shot = np.unique(source.stations[1][whole], return_inverse=True)[1]
    offsets = np.hypot(*vectors.T)
    sums = [np.bincount(shot, component) for component in vectors.T]
    one_sided = np.hypot(*sums) > _ONE_SIDED * np.bincount(shot, offsets)
    nearest = np.full(len(one_sided), np.inf)
    np.minimum.at(nearest, shot, offsets)
    # A file cut to a range of CMPs lacks the near traces of its last shots.
    steady = np.abs(nearest - np.median(nearest)) < 0.02 * offsets.max()
    is_one_cmp = len(nearest) == len(shot)
    return bool(one_sided.mean() > 0.9 and (steady.mean() > 0.5 or is_one_cmp))


def _on_land(source: End, receiver: End, options: GathersInput) -> Elevations:
    name, slack = source.path.name, options.cdp_spacing or 0.0
    source, receiver = (
        replace(end, elevation=checks.one_ground_each(end, slack, options.check_elevations))
        for end in (source, receiver)
    )
    if _is_blank(source) and _is_blank(receiver):
        return Elevations.unknown(len(source.traces))
    if options.check_elevations:
        checks.refuse_wild(receiver, receiver.elevation, "an elevation")
        both = source.elevation.any() and receiver.elevation.any()
        checks.refuse_wild(source, source.elevation, "an elevation", receiver if both else None)
        for end in (source, receiver):
            _refuse_deeper(end, np.abs(end.depth), _DEEPEST_HOLE, "is too deep for a hole")
    origins = dict.fromkeys(end.origin for end in (source, receiver) if end.elevation.any())
    at_source, at_receiver = _ground(source, receiver), _ground(receiver, source)
    log.say(
        f"{name}: stations on land, "
        + (f"with elevations from {' and '.join(origins)}" if origins else "taken as flat")
        + "; negative depths count as below the ground" * bool((source.depth < 0).any())
    )
    return Elevations(
        at_source - np.abs(source.depth),
        at_receiver - np.abs(receiver.depth),
        at_source,
        at_receiver,
        "land",
    )


def _ground(end: End, other: End) -> np.ndarray:
    """An end's elevations (n,), or if it has none, those of the ground through the other's."""
    if end.elevation.any() or not other.elevation.any():
        return end.elevation
    ground, distance = _interpolated(other, other.elevation, end)
    log.warn(
        f"{end.path.name} has no {end.kind} elevations: taking the ground through the "
        f"{other.kind}s, which are up to {distance:.0f} m away. If these are depths at sea, give "
        "`setting: marine` or `setting: seabed`."
    )
    return ground


def _interpolated(known: End, values: np.ndarray, wanted: End) -> tuple[np.ndarray, float]:
    """``values`` (n,) of one end at the other's positions, and how far (m) that reaches."""
    heights = known.by_station(values)
    plan, heights = known.plan[known.stations[0]][~np.isnan(heights)], heights[~np.isnan(heights)]
    first, station = wanted.stations
    surface = interpolate.RBFInterpolator(plan, heights, neighbors=_NEIGHBOURS, kernel="linear")
    distance = spatial.KDTree(plan).query(wanted.plan[first])[0].max()
    return surface(wanted.plan[first])[station], float(distance)


def _in_water(source: End, receiver: End, options: GathersInput) -> Elevations:
    name, level = source.path.name, _water_level(source, options)
    source_water, receiver_water = (
        np.where(end.water_depth != 0, np.abs(end.water_depth), np.nan)
        for end in (source, receiver)
    )
    gun, gun_origin = np.abs(source.depth), ""
    if not (gun.any() or level or options.source_depth is not None or _is_sea_floor(source)):
        gun = np.abs(source.elevation)
        gun_origin = f"; source depths from {source.origin}" * bool(gun.any())
    depth, origin = _receiver_depths(receiver, level, options)
    setting = options.setting or _marine_or_seabed(source, receiver, depth, options)
    if setting == "seabed" and not depth.any():
        depth, origin = _seabed_depths(source, receiver, source_water)
    if options.check_elevations:
        checks.refuse_wild(source, source_water, "a water depth")
        checks.refuse_wild(source, gun, "a depth")
        _refuse_deeper(source, gun, source_water + _SWELL, "lies below the seabed")
        if setting == "seabed":
            checks.refuse_wild(receiver, depth, "a depth")
            limit = _ON_SEABED[1] * receiver_water + _LOOSE_SOUNDING
            _refuse_deeper(receiver, depth, limit, "lies far below the seabed")
        else:
            checks.refuse_wild(receiver, receiver_water, "a water depth")
            limit = np.fmin(
                receiver_water + _SWELL, 2 * np.quantile(depth, 0.9) + _DEEPEST_STREAMER
            )
            _refuse_deeper(receiver, depth, limit, "lies below the seabed or far below the others")
    log.say(
        f"{name}: receivers {'on the seabed' if setting == 'seabed' else 'in the water'}, "
        + (f"with depths from {origin}" if depth.any() else "at its surface")
        + gun_origin
        + f"; the water's surface is at an elevation of {level:g} m" * bool(level)
    )
    floor = depth if setting == "seabed" else receiver_water
    return Elevations(
        level - gun,
        level - depth,
        level - source_water,
        level - floor,
        "seabed" if setting == "seabed" else "marine",
        level,
    )


def _refuse_deeper(end: End, depth: np.ndarray, limit: np.ndarray | float, why: str) -> None:
    if (deeper := depth > limit).any():
        row = int(np.argmax(deeper))
        raise InputError(
            f"{end.place(row)}, at a depth of {depth[row]:.1f} m, {why} ({deeper.sum()} such "
            f"traces). Correct the headers, or give `{end.kind}_depth`, `water_depth` or "
            "`elevation_scalar`. If it is true, give `check_elevations: false`."
        )


def _water_level(source: End, options: GathersInput) -> float:
    """The elevation (m) of a lake's surface, or 0 at sea."""
    surface, gun = float(np.median(source.elevation)), float(np.median(np.abs(source.depth)))
    if _is_sea_floor(source) or abs(surface) <= _SWELL:
        return 0.0
    # A small value may be the source's depth, alone or once more.
    is_depth = options.source_depth is not None or not gun or abs(abs(surface) - gun) < 1
    return 0.0 if is_depth and abs(surface) <= _DEEPEST_GUN else round(surface, 2)


def _receiver_depths(receiver: End, level: float, options: GathersInput) -> tuple[np.ndarray, str]:
    """Below the water's surface (m), and where they come from."""
    if options.receiver_depth is not None:
        return receiver.depth, "`receiver_depth`"
    if receiver.depth.any():
        return np.abs(receiver.depth), receiver.origin
    height = float(np.median(receiver.elevation))
    as_elevations, as_depths = level - receiver.elevation, np.abs(receiver.elevation)
    if level and height:
        # On a lake, the right reading puts receivers near the surface or on the bottom.
        expected = np.array([0, np.median(np.abs(receiver.water_depth))])
        misfits = [np.abs(depth - expected).min() for depth in (level - height, abs(height))]
        if misfits[0] <= misfits[1] and height < level + _SWELL:
            return as_elevations.clip(0), receiver.origin
    return as_depths, receiver.origin + ", whose positive values count as depths" * (height > 0)


def _marine_or_seabed(source: End, receiver: End, depth: np.ndarray, options: GathersInput) -> str:
    has_water = source.water_depth.any() or receiver.water_depth.any()
    wet = receiver.water_depth != 0
    if depth.any() and wet.any():
        share = np.median(depth[wet] / np.abs(receiver.water_depth[wet]))
        return "seabed" if share > _ON_SEABED[0] else "marine"
    if options.receiver_depth is not None:
        return "marine"
    if depth.any():
        follows_floor = _relief(depth) > _SWELL and checks.is_surface(receiver, depth)
        shallowest = np.abs(source.water_depth[source.water_depth != 0]).min(initial=np.inf)
        deep = np.median(depth) > min(_DEEPEST_STREAMER, _ON_SEABED[0] * shallowest)
        on_seabed = bool(deep or (follows_floor and not _is_towed(source, receiver)))
        if has_water:
            return "seabed" if on_seabed else "marine"
        doubt = f"has no water depths, and {span(receiver.elevation)} in {receiver.origin}"
    else:
        on_seabed = bool(has_water) and not _is_towed(source, receiver)
        doubt = "has no receiver depths, and a spread that " + (
            "moves with the source" if _is_towed(source, receiver) else "does not look towed"
        )
    log.warn(
        f"{source.path.name} {doubt}: taking the receivers to be "
        f"{'on the seabed' if on_seabed else 'towed'}. Give `setting` (land, marine or seabed) to "
        "confirm or correct that."
    )
    return "seabed" if on_seabed else "marine"


def _seabed_depths(source: End, receiver: End, source_water: np.ndarray) -> tuple[np.ndarray, str]:
    if receiver.water_depth.any():
        return np.abs(receiver.water_depth), "their water depths"
    if not source.water_depth.any():
        raise InputError(
            f"{source.path}: has neither depths nor water depths for receivers on the seabed. Give "
            "`water_depth` or `stations`, or say where they are with `headers`."
        )
    depth, distance = _interpolated(source, source_water, receiver)
    return depth, f"the water depths at sources up to {distance:.0f} m away"
