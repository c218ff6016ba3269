"""The tables that go into a local tomography and come out of it."""

from dataclasses import replace

import numpy as np

from tomo_hpc.data.levels import Levels
from tomo_hpc.data.picks import Horizons, LocalPicks
from tomo_hpc.data.volumes import Model, depths_at_times, times_at_depths
from tomo_hpc.methods.local.method import Analysis


def at_same_times(horizons: Horizons, source: Model, target: Model, levels: Levels) -> Horizons:
    """Horizons with depths (m) in ``source``, moved to the same vertical times in ``target``.

    Those count from the stations' mean level, since the data know nothing of z = 0.
    """
    if np.array_equal(source.vp, target.vp):
        return horizons
    source, target = source.continued_into_air(), target.continued_into_air()
    positions = np.column_stack([horizons.x, horizons.y])
    times = times_at_depths(source, positions, horizons.z)
    if not levels.is_datum:
        stations = levels.mean_at(levels.source.frame.to_local(positions))
        times += times_at_depths(target, positions, stations)
        times -= times_at_depths(source, positions, stations)
    return replace(horizons, z=depths_at_times(target, positions, times))


def pick_table(analysis: Analysis, parameter: str) -> LocalPicks:
    """A row for each scan that gave a pick, at map positions (m), rounded for a user to edit."""
    horizon, location = np.nonzero(~np.isnan(analysis.picked.T))
    east, north = analysis.residuals.grid.frame.to_map(analysis.points[location]).round(2).T
    return LocalPicks(
        horizon=np.array(analysis.names)[horizon],
        x=east,
        y=north,
        parameter=np.full(len(east), parameter),
        residual=analysis.picked[location, horizon].round(5),
        semblance=analysis.semblance[location, horizon].round(3),
    )
