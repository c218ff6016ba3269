"""The observed reflection time that a pick stands for, at any offset near its midpoint."""

import numpy as np

from tomo_hpc.data.floating_datum import at_stations
from tomo_hpc.data.grid import direction
from tomo_hpc.data.moveout import reflection_time
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.methods.stack.datum import PickDatum
from tomo_hpc.methods.stack.neighbours import Trends
from tomo_hpc.rays.reflection import Pairs


def observed_time(picks: StackPicks, trends: Trends, datum: PickDatum, pairs: Pairs) -> np.ndarray:
    """Two-way time (s) between the stations of each levelled pick's pair (Bakulin's equations 1, 2).

    t0 follows the event's slope and curvature to the pair's midpoint, and the velocity its gradient
    (the paper's figure 3).
    """
    shift, offset = pairs.midpoint - picks.position, pairs.offset
    bend = np.einsum("ni,nij,nj->n", shift, trends.curvature, shift) / 2
    t0 = picks.t0 + (picks.slope * shift).sum(axis=1) + bend
    offset_squared = (offset**2).sum(axis=1)
    moveout = offset_squared / picks.vnmo**2
    if picks.vnmo_cross is not None and picks.azimuth is not None:
        across_squared = offset_squared - (offset * direction(picks.azimuth)).sum(axis=1) ** 2
        moveout += across_squared * (picks.vnmo_cross**-2 - picks.vnmo**-2)
    moveout *= np.exp(-2 * (trends.velocity_gradient * shift).sum(axis=1))
    if (delay := datum.delays(pairs.stations[..., 2])).any():
        t0, moveout = at_stations(t0, moveout, picks.vnmo, delay, datum.velocity)
    if not datum.stations.is_reciprocal:
        # The skew that the dip brings drops out of the mean over h and −h, but not its change
        # from the pick's midpoint to theirs, which lie on opposite sides of it.
        slab = np.diff(datum.depths)[:, 0] * datum.velocity
        moveout += slab * np.einsum("ni,nij,nj->n", shift, trends.curvature, offset) / picks.vnmo**2
    return reflection_time(t0, moveout, picks.eta)
