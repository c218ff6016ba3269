"""The stations of first breaks, their typical lengths, and the ground that they lie on."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks, stations_of
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Level
from tomo_hpc.lazy import spatial

_SPREAD_QUANTILE = 0.99
_STEEPEST_GROUND = 1.2  # a station further below another than this, per metre aside, is buried
_NEIGHBOURS = 12
_BURIED = 0.05  # of the stations' spacing, by which one kind may lie below the other
_GROUND_SMOOTHING = 0.2  # of that spacing


@dataclass(frozen=True)
class Geometry:
    """The distinct local ``sources`` and ``receivers`` (n, 3), and each pick's numbers among them.

    ``spread`` is their longest usual distance, and ``spacing`` that between the denser kind (m).
    """

    sources: np.ndarray
    receivers: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    spread: float
    spacing: float

    @classmethod
    def of(cls, picks: FirstBreaks, grid: Grid) -> "Geometry":
        """In a grid's frame."""
        (sources, source), (receivers, receiver) = map(stations_of, picks.ends(grid.frame))
        spread = float(np.quantile(picks.distance, _SPREAD_QUANTILE))
        gaps = [
            spatial.KDTree(own).query(own, [2])[0] for own in (sources, receivers) if len(own) > 1
        ]
        spacing = min((float(np.median(own)) for own in gaps), default=spread)
        return cls(
            sources,
            receivers,
            source,
            receiver,
            spread,
            float(np.clip(spacing, spread / 400, spread / 8)),
        )

    @property
    def stations(self) -> np.ndarray:
        return np.vstack([self.sources, self.receivers])

    def ground(self, grid: Grid) -> Level:
        """Through the stations that lie in no borehole or shot hole."""
        flatten = np.array([1, not grid.is_line, 1])
        smoothing = _GROUND_SMOOTHING * self.spacing
        stations = self.stations * flatten
        on_top = _is_on_top(stations, _BURIED * self.spacing)
        is_source = np.arange(len(stations)) < len(self.sources)
        for own, other in ((is_source, ~is_source), (~is_source, is_source)):
            known, doubtful = stations[on_top & other], stations[on_top & own]
            if len(known) > _NEIGHBOURS and len(doubtful):
                level = Level.through(known[:, :2], known[:, 2], smoothing, grid)
                below = np.quantile(doubtful[:, 2] - level.at(doubtful), 0.25)
                on_top &= other | (below < _BURIED * self.spacing)
        return Level.through(stations[on_top, :2], stations[on_top, 2], smoothing, grid)


def _is_on_top(stations: np.ndarray, tolerance: float) -> np.ndarray:
    """Stations down a well each have the one before steeply above them."""
    distance, others = spatial.KDTree(stations).query(stations, min(_NEIGHBOURS, len(stations)))
    below = stations[:, None, 2] - stations[others, 2]
    aside = np.sqrt(np.maximum(distance**2 - below**2, 0))
    return ~(below > _STEEPEST_GROUND * aside + tolerance).any(axis=1)
