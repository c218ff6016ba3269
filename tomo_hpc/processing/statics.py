"""Elevation statics: vertical shifts to a datum, and finding them among statics of all kinds."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.levels import Level
from tomo_hpc.data.survey import Survey

WATER_VELOCITY = 1500.0  # m/s

_REPLACEMENT = (600.0, 7000.0)  # m/s that anyone would use
_SMOOTHINGS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)  # of the longest offset, for a floating datum
_LEAST_RELIEF = 1.0  # m rms
_EXPLAINED = 0.85  # the most of the rms that a fit may leave, against that of the simpler one
_ROUNDING = 0.0005  # s rms; headers hold whole milliseconds
_GUN_AND_CABLE = 0.003  # s by which that correction may differ from the stations' depths


def heights(survey: Survey, traces: np.ndarray) -> np.ndarray:
    """The elevations (m) of each trace's source and receiver, added. Unknown ones count as 0."""
    if survey.stations.setting == "unknown":
        return np.zeros(len(traces))
    z = survey.stations.position[:, 2]
    return 2 * survey.grid.frame.datum - z[survey.source[traces]] - z[survey.receiver[traces]]


@dataclass(frozen=True)
class SmoothedGround:
    """A smoothed copy of the stations' level, read at each trace's CMP or at its two stations."""

    level: Level
    at_midpoint: bool

    def heights(self, survey: Survey, traces: np.ndarray) -> np.ndarray:
        """Its elevations (m) for the source and the receiver, added."""
        if self.at_midpoint:
            z = 2 * self.level.at(survey.midpoints(traces))
        else:
            z = self.level.at(survey.sources(traces)) + self.level.at(survey.receivers(traces))
        return 2 * self.level.frame.datum - z


@dataclass(frozen=True)
class ElevationStatics:
    """Shifts from the stations to an elevation of ``datum`` (m) at a replacement ``velocity`` (m/s).

    With a ``floating`` datum, ``share`` times its elevation is added to that.
    """

    datum: float
    velocity: float
    floating: SmoothedGround | None = None
    share: float = 0.0

    def of(self, survey: Survey, traces: np.ndarray) -> np.ndarray:
        """The time (s) that they add to some traces: negative for stations above the datum."""
        rise = 2 * self.datum - heights(survey, traces)
        if self.floating:
            rise += self.share * self.floating.heights(survey, traces)
        return rise / self.velocity


def elevation_part(
    survey: Survey, traces: np.ndarray, statics: np.ndarray
) -> tuple[ElevationStatics, np.ndarray] | None:
    """The part of some traces' ``statics`` (s) that elevation explains, and the rest (s), if any.

    They may have either sign: a plausible replacement velocity is positive, which settles it. The
    rest averages zero, so taking the part off restores the recorded times on the whole.
    """
    height = heights(survey, traces)
    if survey.stations.setting == "marine":
        water_level = survey.stations.water_level
        to_surface = ElevationStatics(water_level, WATER_VELOCITY)
        rest = np.abs(statics) - to_surface.of(survey, traces)
        return (to_surface, rest) if abs(rest.mean()) < _GUN_AND_CABLE else None
    if height.std() < _LEAST_RELIEF:
        return None
    best = _fit(statics, height)
    if best and best[1].std() > _EXPLAINED * statics.std():
        best = None
    to_beat = _EXPLAINED * (best[1] if best else statics).std()
    for floating in _floating_datums(survey) if to_beat > _ROUNDING else ():
        fit = _fit(statics, height, floating, floating.heights(survey, traces))
        if fit and fit[1].std() < to_beat:
            best, to_beat = fit, fit[1].std()
    return best


def _floating_datums(survey: Survey) -> list[SmoothedGround]:
    """Nothing says how the ground was smoothed, so several ways are tried."""
    receivers = survey.stations.receivers
    lengths = {max(part * survey.longest_offset, survey.grid.x.step) for part in _SMOOTHINGS}
    levels = [
        Level.through(receivers[:, :2], receivers[:, 2], length, survey.grid)
        for length in sorted(lengths)
    ]
    return [SmoothedGround(level, at_midpoint) for level in levels for at_midpoint in (True, False)]


def _fit(
    statics: np.ndarray,
    height: np.ndarray,
    floating: SmoothedGround | None = None,
    smoothed: np.ndarray | None = None,
) -> tuple[ElevationStatics, np.ndarray] | None:
    """By least squares; None if its replacement velocity is not plausible."""
    terms = np.column_stack(
        [np.ones(len(height)), height, *([] if smoothed is None else [smoothed])]
    )
    weights = np.linalg.lstsq(terms, statics, rcond=None)[0]
    constant, slowness = weights[0], -weights[1]
    if not 1 / _REPLACEMENT[1] < abs(slowness) < 1 / _REPLACEMENT[0]:
        return None
    share = float(weights[2] / slowness) if floating else 0.0
    part = ElevationStatics(
        float(constant / slowness / 2), float(1 / abs(slowness)), floating, share
    )
    return part, statics - terms @ weights
