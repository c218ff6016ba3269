"""What first breaks and their statics do to the traces: a mute, and a shift for each station."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.first_breaks import FirstBreaks, Statics, stations_of
from tomo_hpc.data.survey import Survey
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import spatial

_MUTE_POINTS = 12
_LATE_QUANTILE = 0.8
_MUTED_PERIODS = 0.6  # after the break; the mute's taper follows
_NEAR = 0.6  # of the distance between listed stations, within which one serves


def mute_after(picks: FirstBreaks, period: float) -> list[tuple[float, float]]:
    """Rising [offset (m), time (s)] pairs behind most first arrivals, whose ``period`` is in s."""
    order, pairs = np.argsort(picks.offset), {}
    for rows in np.array_split(order, min(_MUTE_POINTS, len(order))):
        slowness = np.quantile(
            picks.time[rows] / np.maximum(picks.distance[rows], 1e-3), _LATE_QUANTILE
        )
        time = slowness * np.median(picks.distance[rows])
        pairs[round(float(np.median(picks.offset[rows])), 1)] = max(float(time), 0.0)
    offsets, times = (
        [0.0, *(x for x in pairs if x)],
        [pairs.get(0.0, 0.0), *(t for x, t in pairs.items() if x)],
    )
    if len(offsets) > 2:  # on to twice the last offset
        times.append(
            times[-1] + offsets[-1] * max(times[-1] - times[-3], 0) / (offsets[-1] - offsets[-3])
        )
        offsets.append(2 * offsets[-1])
    return [(x, min(round(t + _MUTED_PERIODS * period, 4), 30.0)) for x, t in zip(offsets, times)]


def trigger_delays(picks: FirstBreaks, survey: Survey) -> np.ndarray:
    """How late (s) the traces of each of the survey's stations are, as its source."""
    if picks.delay is None:
        return np.zeros(len(survey.stations))
    sources, number = stations_of(picks.ends(survey.grid.frame)[0])
    delays = np.bincount(number, picks.delay) / np.bincount(number)
    return _at_stations(sources, delays, survey, survey.stations.is_source, reach=0.1)[0]


def station_shifts(statics: Statics, with_weathering: bool, survey: Survey) -> np.ndarray:
    """The time (s) to add for each of the survey's stations. One that is not listed gets the
    nearest one's weathering, and no residual.
    """
    frame, shifts, lacking = survey.grid.frame, np.zeros(len(survey.stations)), 0
    points = np.column_stack(
        [frame.to_local(np.column_stack([statics.x, statics.y])), statics.x * 0]
    )
    for kind, own in (
        ("source", survey.stations.is_source),
        ("receiver", ~survey.stations.is_source),
    ):
        if not (listed := statics.kind == kind).any():
            raise InputError(f"the `statics` list no {kind}. Add a row for each.")
        residual, missing = _at_stations(
            points[listed], statics.residual[listed], survey, own, _NEAR
        )
        weathering, _ = _at_stations(
            points[listed], statics.weathering[listed], survey, own, np.inf
        )
        shifts, lacking = shifts + residual + with_weathering * weathering, lacking + missing
    if lacking > len(shifts) / 2:
        raise InputError(
            f"the `statics` lack {lacking} of the survey's {len(shifts)} stations. Put both in "
            f"the same map coordinates."
        )
    if lacking:
        log.say(f"{lacking} stations are not among the statics, and get no residual one")
    return shifts


def _at_stations(
    points: np.ndarray, values: np.ndarray, survey: Survey, wanted: np.ndarray, reach: float
) -> tuple[np.ndarray, int]:
    """The value of the point nearest on the map to each ``wanted`` station, and how many have none
    within ``reach`` times the points' spacing. Those and all others get 0.
    """
    axes = slice(1 if survey.grid.is_line else 2)
    tree = spatial.KDTree(points[:, axes])
    spacing = min(float(np.median(tree.query(points[:, axes], [2])[0])), survey.longest_offset)
    distance, nearest = tree.query(survey.stations.position[:, axes])
    is_near = distance <= reach * max(spacing, 0.01)
    return np.where(wanted & is_near, values[nearest], 0.0), int(np.sum(wanted & ~is_near))
