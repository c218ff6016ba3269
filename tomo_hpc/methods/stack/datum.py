"""Stack picks from a floating datum, taken back to the stations that recorded them."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.tables import Table
from tomo_hpc.methods.sharing import typical_spacing
from tomo_hpc.rays.zero_offset import Arrivals

_SLOWEST_PICKS = 0.02  # their velocity stands in for a replacement velocity that is not given
_SMOOTHING = 0.5  # of the picks' spacing, for the surface through their levels


@dataclass(frozen=True)
class PickDatum(Table):
    """For each pick: the ``depths`` (n, 2) of its flat source and receiver levels (m), and the
    replacement ``velocity`` (m/s). ``slope`` (n, 2) is what the floating datum's own slope takes from
    that of the stack (s/m). ``stations`` are the levels at which rays end.
    """

    depths: np.ndarray
    velocity: np.ndarray
    slope: np.ndarray
    stations: Levels

    @classmethod
    def of(cls, picks: StackPicks, grid: Grid) -> "PickDatum":
        """For all picks, in the frame of a model's grid."""
        velocity = picks.replacement_velocity
        if velocity is None:
            velocity = np.full(len(picks), np.quantile(picks.vnmo, _SLOWEST_PICKS))
        if picks.s_elevation is None or picks.g_elevation is None:
            zeros = np.zeros((len(picks), 2))
            return cls(zeros, velocity, zeros, Levels.datum_of(grid.frame))
        depths = grid.frame.datum - np.column_stack([picks.s_elevation, picks.g_elevation])
        places = picks.position
        smoothing = max(_SMOOTHING * typical_spacing(places), grid.x.step / 2)
        source, receiver = (Level.through(places, z, smoothing, grid) for z in depths.T)
        slope = (source.gradient(places) + receiver.gradient(places)) / velocity[:, None]
        stations = picks.levels or Levels.of(source, receiver, places)
        return cls(depths, velocity, slope, stations.in_frame_of(grid))

    def levelled(self, picks: StackPicks) -> StackPicks:
        """The picks with the slopes that their events have while the levels are held flat."""
        dtdx, dtdy = (picks.slope + self.slope).T
        return replace(picks, dtdx=dtdx, dtdy=dtdy)

    def at_zero(self, levelled: StackPicks) -> StackPicks:
        """Levelled picks with vertical statics to z = 0, where neighbours' times can be compared."""
        return replace(levelled, t0=levelled.t0 + self.delays(np.zeros(2)))

    def delays(self, z: np.ndarray) -> np.ndarray:
        """How much later (s) a vertical reflection reaches sources and receivers at ``z`` (n, 2)."""
        return (self.depths - z).sum(axis=1) / self.velocity

    def arrivals(self, levelled: StackPicks) -> Arrivals:
        """The zero-offset reflections of levelled picks, at the stations.

        The statics come off with the velocity that put them on, so it does not matter if it is wrong.
        """
        places, stations = levelled.position, self.stations
        t0 = levelled.t0 + self.delays(stations.at(places))
        descent = stations.source.gradient(places) + stations.receiver.gradient(places)
        slope = levelled.slope - descent / self.velocity[:, None]
        return Arrivals(places, slope / 2, np.maximum(t0, 0) / 2, stations)
