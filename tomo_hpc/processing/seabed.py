"""Finding the sea floor in gathers whose headers give no water depths.

It is the first reflection, and has the velocity of water everywhere. Soil may have that velocity
too, but not all over a survey.
"""

from typing import NamedTuple

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.levels import Level
from tomo_hpc.data.neighbours import nearest
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import SEA_WATER, WATER
from tomo_hpc.lazy import ndimage
from tomo_hpc.processing.best_path import peak_offset
from tomo_hpc.processing.velocity.semblance import Panel, Supergather, scan

_LOCATIONS = {True: (120, 1), False: (20, 20)}  # at most, along x and y: on a line, and in 3D
_TRIALS = SEA_WATER * np.exp(0.005 * np.arange(-50, 71))
_OFFSET_PER_DEPTH = 2.5
_MOST_TRACES, _FEWEST_TRACES = 60, 5
_EARLIEST = 2.0  # periods; before that it cannot be told from the direct wave
_COHERENT = 0.45  # semblance
_WIDESPREAD = 0.5  # of the locations
_UNIFORM = 0.025  # how far from their median velocity those may lie
_FEWEST_LOCATIONS = 7
_FAINTEST = 0.03  # of the strongest event's power
_LOBES = 0.8  # periods
_DISTINCT = 0.75  # of the picks must lie on one surface, or beds as slow as water are among them
_ROUNDS = 3


class Seabed(NamedTuple):
    """Its ``level``, and the ``velocity`` (m/s) of the water above it."""

    level: Level
    velocity: float


def find_seabed(gathers: Gathers, period: float) -> Seabed | None:
    """None on land, or where it does not show clearly. ``period`` is the dominant one (s)."""
    survey, bins = gathers.survey, gathers.grid
    if survey.stations.setting not in ("unknown", "marine"):
        return None
    times = Axis.spanning(0.0, bins.z.end, period / 8)
    cells = (
        np.unique(np.linspace(0, axis.count - 1, count + 2)[1:-1].round().astype(int))
        for axis, count in zip(bins.axes, _LOCATIONS[bins.is_line])
    )
    rows = []  # x, y, the stations' z, t0, vnmo
    for i, j in np.stack(np.meshgrid(*cells), axis=-1).reshape(-1, 2):
        traces = survey.traces_in(*(slice(max(k - 1, 0), k + 2) for k in (i, j)))
        traces = traces[np.argsort(survey.offsets(traces), kind="stable")][:_MOST_TRACES]
        if len(traces) >= 2 * _FEWEST_TRACES:
            point = np.array([bins.x.values[i], bins.y.values[j]])
            gather = Supergather.read(gathers, traces, period, point, None)
            trials = np.broadcast_to(_TRIALS[:, None], (len(_TRIALS), times.count))
            panel = scan(gather, times, trials, _OFFSET_PER_DEPTH * SEA_WATER * times.values / 2)
            level = survey.terrain.levels.mean_at(point)
            rows.append([*point, level, *_first_reflection(panel, times, period)])
    *plan, level, t0, vnmo = np.array(rows, float).reshape(-1, 5).T
    watery = (vnmo >= WATER[0]) & (vnmo <= WATER[1])
    velocity = float(np.median(vnmo[watery])) if watery.any() else SEA_WATER
    agrees = np.abs(vnmo / velocity - 1) < _UNIFORM
    if agrees.sum() < max(_WIDESPREAD * len(agrees), _FEWEST_LOCATIONS):
        return None
    # The beds just below it interfere with its moveout, and so a small departure means nothing.
    measured = round(velocity) if abs(velocity / SEA_WATER - 1) > _UNIFORM / 2 else SEA_WATER
    points, z = np.column_stack(plan)[agrees], (level + t0 * measured / 2)[agrees]
    spacing = float(np.median(np.hypot(*(points[nearest(points, points, 2)[:, 1]] - points).T)))
    # Where it is weak, a bed below it is taken in its place. Those lie under the trend.
    for _ in range(_ROUNDS):
        own = z - Level.through(points, z, 3 * spacing, bins).at(points) < measured * period / 12
        points, z = points[own], z[own]
    if len(z) < _DISTINCT * agrees.sum():
        return None
    return Seabed(Level.through(points, z, 2 * spacing, bins), measured)


def _first_reflection(panel: Panel, times: Axis, period: float) -> tuple[float, float]:
    """The t0 (s) and vnmo (m/s) of the first peak of coherent power, or NaN."""
    best, columns = panel.semblance.argmax(axis=0), np.arange(times.count)
    semblance, power = panel.semblance[best, columns], panel.power[best, columns]
    usable = (panel.fold >= _FEWEST_TRACES) & (times.values > _EARLIEST * period)
    # A wavelet's side lobes are as coherent as its peak.
    is_peak = power == ndimage.maximum_filter1d(power, 1 + 2 * round(_LOBES * period / times.step))
    strong = power > _FAINTEST * power[usable].max(initial=0)
    found = np.flatnonzero((usable & is_peak & strong & (semblance > _COHERENT))[:-1])
    if not len(found):
        return np.nan, np.nan
    k = found[0]
    return float(times.step * (k + peak_offset(*power[k - 1 : k + 2, None])[0])), _TRIALS[best[k]]
