"""Choosing the floating datum of the time steps."""

import numpy as np

from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import SEA_WATER, StackingVelocity

_USUAL_ROCK = 2000.0  # m/s


def floating_datum(
    gathers: Gathers, velocity: StackingVelocity | None = None
) -> FloatingDatum | None:
    """The survey's own, or the one from which the times of stacking velocities count.

    Velocities that do not say are taken to belong to the traces as they are: to the flat datum if
    statics have moved those there. None stands for stations and times on z = 0.
    """
    survey = gathers.survey
    terrain, at_sea = survey.terrain, survey.stations.setting in ("marine", "seabed")
    if velocity and velocity.floating:
        given = velocity.floating.in_frame_of(survey.grid)
        return FloatingDatum(given.levels, terrain.levels, given.velocity)
    is_shifted = gathers.statics(survey.sample).any()
    if terrain.levels.is_datum and not is_shifted:
        return None
    if velocity is None:
        return FloatingDatum(terrain.floating, terrain.levels, SEA_WATER if at_sea else _USUAL_ROCK)
    levels = Levels.datum_of(survey.grid.frame) if is_shifted else terrain.floating
    return FloatingDatum(levels, terrain.levels, float(np.median(velocity.vnmo[..., 0])))


def describe(floating: FloatingDatum, gathers: Gathers) -> str:
    """How far it lies from the stations, for the log."""
    survey, some = gathers.survey, gathers.survey.sample
    delays = floating.delays(survey.midpoints(some), survey.sources(some), survey.receivers(some))
    metres = delays * floating.velocity / 2
    return (
        f"floating datum: {np.sqrt(np.mean(metres**2)):.1f} m rms and at most "
        f"{np.abs(metres).max():.0f} m from the stations, reached at {floating.velocity:.0f} m/s"
    )
