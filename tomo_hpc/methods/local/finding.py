"""Reflectors where there are no horizons: each location's own events, with their dips.

They are the local reflecting surfaces of Koren's vertical mode. Nothing joins those of two locations.
"""

from collections.abc import Mapping

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.methods.local.interfaces import Reflectors
from tomo_hpc.processing.local_events import SAMPLE, SEMBLANCE, SLOPES, analytic, find_events
from tomo_hpc.rays.column import Column

_REACH, _LEAST_REACH = 100.0, 2  # m and gathers to each side, over which a dip is measured
_NEAR_OFFSETS = 0.7  # offset over depth, within which moveout does not yet blur the stack
_FEWEST_OFFSETS = 3
_STEEPEST = 1.0  # dz/dx; beyond it the earth is not locally layered
_LEAST_COHERENCE = 0.6  # the semblance of an event along its dip
_FAINTEST = 0.1  # of the largest amplitude nearby; migration's own noise is coherent too
_NEARBY = 5  # periods


def events_at(
    gathers: ImageGathers, cell: np.ndarray, migration: Column, model: Column, period: float
) -> np.ndarray:
    """Rows (n, 3) of z (m), dz/dx and dz/dy in the ``model``, from the top down.

    They are the events of the near-offset stack at a ``cell`` (2,) of the gathers, which were made
    with ``migration``. ``period`` is the dominant one, in samples. An event keeps its vertical time
    from the stations.
    """
    grid, steps = gathers.grid, np.array([gathers.grid.x.step, gathers.grid.y.step])
    stations = gathers.station_levels.mean_at(grid.starts[:2] + steps * cell)
    samples = grid.z.values
    imaged = migration.depth_at(samples) if gathers.in_time else samples
    depths = model.depth_at(
        migration.time_at(imaged) - migration.time_at(stations) + model.time_at(stations)
    )
    reach = np.maximum(np.rint(_REACH / steps).astype(int), _LEAST_REACH)
    first = np.maximum(cell - reach, 0)
    window = gathers.read(*map(slice, first, np.minimum(cell + reach + 1, grid.shape[:2])))
    longest = np.maximum(_NEAR_OFFSETS * (imaged - stations), gathers.offsets[:_FEWEST_OFFSETS][-1])
    near = (window.sum(axis=2) * (gathers.offsets[:, None] <= longest)).sum(axis=2)
    i, j = (cell - first).tolist()
    if not near[i, j].any():
        return np.zeros((0, 3))
    traces, metres = analytic(near), np.gradient(depths)
    events = find_events(traces, (i, j), _STEEPEST * steps[:, None] / metres, period)
    events = events[events[:, SEMBLANCE] >= _LEAST_COHERENCE]
    sample, numbers = events[:, SAMPLE], np.arange(len(depths))
    amplitude = np.interp(sample, numbers, np.abs(traces[i, j]))
    nearby = (np.abs(sample[:, None] - sample) < _NEARBY * period) * amplitude
    dips = events[:, SLOPES] * np.interp(sample, numbers, metres)[:, None] / steps
    rows = np.column_stack([np.interp(sample, numbers, depths), dips])
    rows = rows[amplitude >= _FAINTEST * nearby.max(axis=1, initial=0)]
    return rows[np.argsort(rows[:, 0])]


def as_reflectors(events: Mapping[int, np.ndarray], top: np.ndarray) -> Reflectors:
    """From this rank's ``events_at``, by location, those below the rock's ``top`` (m). Collective.

    They are named E1, E2 and so on down each location.
    """
    events = {location: own[own[:, 0] > top[location]] for location, own in events.items()}
    count = int(parallel.largest(max(map(len, events.values()), default=0)))
    table = np.zeros((len(top), max(count, 1), 4))
    for location, own in events.items():
        table[location, : len(own)] = np.column_stack([own, np.ones(len(own))])
    table = parallel.total(table)
    present = table[..., 3] > 0
    bases = np.where(present, table[..., 0], top[:, None])
    return Reflectors(
        names=[f"E{number + 1}" for number in range(table.shape[1])],
        depths=np.maximum.accumulate(np.column_stack([top, bases]), axis=1),
        dips=table[..., 1:3],
        present=present,
    )
