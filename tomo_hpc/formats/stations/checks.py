"""Telling elevations from junk, and a wild one from rugged ground."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats.stations.recorded import End, span
from tomo_hpc.lazy import spatial

_ON_EARTH = 11_000.0  # m from sea level
_SAMPLE = 20_000  # traces
_COHERENT = 0.25  # of the difference between any two values, for that between neighbours
_SAME_GROUND = 3.0  # m between the traces of one station
_NEIGHBOURS = 8
_LEAST_SPIKE = 15.0  # m
_HIGHEST_CLIFF = 400.0  # m, above or below ground that is perfectly flat
_CURE = (
    "Correct it, flag its traces as dead, or give the right one in `stations`. If it is true, give "
    "`check_elevations: false`; `setting: flat` ignores all elevations."
)


def is_surface(end: End, values: np.ndarray) -> bool:
    """Whether ``values`` (n,) vary, and do so with the position, as the ground does."""
    some = np.random.default_rng(0).permutation(len(values))[:_SAMPLE]
    plan, values = end.plan[some], values[some]
    if not np.ptp(values):
        return False
    nearest = spatial.KDTree(plan).query(plan, 2)[1]
    other = np.where(nearest[:, 0] == np.arange(len(plan)), nearest[:, 1], nearest[:, 0])
    between_neighbours = np.abs(values - values[other]).mean()
    return bool(between_neighbours < _COHERENT * np.abs(values - np.roll(values, 1)).mean())


def without_junk(end: End) -> End:
    """With zeros for a word that mostly holds no height on Earth."""
    for name in ("elevation", "depth", "water_depth"):
        values, words = getattr(end, name), f"{end.kind} {name.replace('_', ' ')}s"
        if not values.any() or np.median(np.abs(values[values != 0])) < _ON_EARTH:
            continue
        if np.mean(values != 0) < 0.5 and name == "elevation":
            continue  # a few wild ones, which are named later
        if name != "depth" and is_surface(end, values):
            raise InputError(
                f"{end.path}: its {words} are {span(values)}, which cannot be. Give the right "
                "`elevation_scalar`, or their byte and type under `headers`; `setting: flat` "
                "ignores all elevations."
            )
        log.warn(f"{end.path.name}: ignoring its {words} of {span(values)}, which cannot be")
        end = replace(end, **{name: np.zeros(len(values))})  # type: ignore[arg-type]
    return end


def one_ground_each(end: End, slack: float, strict: bool) -> np.ndarray:
    """Elevations (n,) on land, the same for all traces of a station; zeros if they are junk.

    ``slack`` (m) allows for positions that are not exact. Unless ``strict``, all are left as they are.
    """
    if not strict:
        return end.elevation
    usual = end.by_station(end.elevation)[end.stations[1]]
    differs = np.abs(end.elevation - usual) > _SAME_GROUND + slack
    if not differs.any():
        return usual
    if differs.mean() > 0.5 and not is_surface(end, end.elevation):
        log.warn(
            f"{end.path.name}: ignoring {end.origin}, whose values do not depend on where the "
            f"{end.kind} is, and so are no elevations"
        )
        return np.zeros(len(usual))
    row = int(np.argmax(differs))
    raise InputError(
        f"{end.place(row)} has an elevation of {end.elevation[row]:.1f} m in {end.origin}, but "
        f"{usual[row]:.1f} m in other traces ({differs.sum()} traces disagree). {_CURE}"
    )


def refuse_wild(end: End, values: np.ndarray, what: str, others: End | None = None) -> None:
    """Refuse a station whose height (n,), in metres, is a null or a spike. NaN is left alone.

    ``others`` are stations on the same ground, whose elevations it must suit too.
    """
    if (beyond := np.abs(values) > _ON_EARTH).any():
        row = int(np.argmax(beyond))
        raise InputError(f"{end.place(row)} has {what} of {values[row]:g} m. {_CURE}")
    first, heights = end.stations[0], end.by_station(values)
    first, heights = first[~np.isnan(heights)], heights[~np.isnan(heights)]
    if len(first) < 2 or (not np.ptp(heights) and others is None):
        return
    plan = end.plan[first]
    wild = _nulls(plan, heights) | _spikes(plan, heights, plan, heights, skip=1)
    if others is not None and not wild.any():
        rows = others.stations[0]
        wild = _spikes(plan, heights, others.plan[rows], others.elevation[rows], skip=0)
        known, around = others.plan[rows], others.elevation[rows]
    else:
        known, around = (plan[~wild], heights[~wild]) if not wild.all() else (plan, heights)
    if wild.any():
        station = np.flatnonzero(wild)[np.argmin(first[wild])]
        nearest = np.argsort(np.hypot(*(known - plan[station]).T))[:_NEIGHBOURS]
        raise InputError(
            f"{end.place(first[station])} has {what} of {heights[station]:.1f} m, among "
            f"neighbours at {span(around[nearest])} (wild stations: {wild.sum()} of {len(wild)}). "
            + _CURE
        )


def _nulls(plan: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Stations that share one value far from all others. A run of them would pass for a cliff."""
    for value in (0.0, heights.min(), heights.max()):
        same = heights == value
        if not same.any() or same.all() or (value and same.mean() >= 0.5):
            continue
        rest = heights[~same]
        neighbour = spatial.KDTree(plan[~same]).query(plan[~same], [min(2, len(rest))])[1][:, 0]
        gap = _HIGHEST_CLIFF if value else _LEAST_SPIKE
        if np.abs(rest - value).min() > gap + 3 * np.abs(rest - rest[neighbour]).mean():
            return same
    return np.zeros(len(heights), bool)


def _spikes(
    plan: np.ndarray, heights: np.ndarray, known: np.ndarray, ground: np.ndarray, skip: int
) -> np.ndarray:
    """Stations far above or below the ``ground`` at their nearest ``known`` points but ``skip``.

    At a cliff some neighbours are as high and some as low; on rugged ground they differ widely.
    """
    count = min(_NEIGHBOURS, len(known) - skip)
    if count < _NEIGHBOURS // 2:
        return np.zeros(len(heights), bool)
    distance, nearest = spatial.KDTree(known).query(plan, np.arange(count) + 1 + skip)
    around = np.sort(ground[nearest], axis=1)
    # Leaving out the highest and the lowest keeps two wild stations from excusing each other.
    low, high, reach = around[:, 1], around[:, -2], distance[:, 1]
    allowed = np.minimum(4 * (high - low) + reach, high - low + 2 * reach)
    return np.maximum(low - heights, heights - high) > np.maximum(allowed, _LEAST_SPIKE)
