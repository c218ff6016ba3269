"""The picks that a perfect stack and velocity analysis would give."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import direction
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth, reflection_times

_AZIMUTH = 90.0
_OFFSETS = 8


def stack_picks(earth: Earth, spacing: float, ray_step: float | None = None) -> StackPicks:
    """This rank's picks, ``spacing`` metres apart on every reflector. Collective."""
    medium = GridMedium.of(parallel.once_per_node(earth.truth), ray_step)
    across = np.arange(earth.width / 10, 0.9 * earth.width + 1, spacing)
    points = np.array([(x, y) for x in across for y in ([0.0] if earth.is_line else across)])
    points = points[parallel.even_share(len(points))]
    parts = []
    for reflector in earth.reflectors:
        # The spread is muted with depth, and stays inside the earth.
        room = 2 * np.minimum(points[:, 0], earth.width - points[:, 0]) - 400
        spread = np.minimum(min(1.3 * reflector.depth, 2400.0), room)
        lengths = spread[:, None] * np.arange(_OFFSETS + 1) / _OFFSETS
        offsets = lengths.reshape(-1, 1) * direction(_AZIMUTH)
        times, slopes = reflection_times(medium, reflector, points.repeat(_OFFSETS + 1, 0), offsets)
        times, (dtdx, dtdy) = times.reshape(lengths.shape), slopes[:: _OFFSETS + 1].T
        moveout = times**2 - times[:, :1] ** 2
        vnmo = np.sqrt((lengths**4).sum(axis=1) / (lengths**2 * moveout).sum(axis=1))
        x, y, azimuth = *points.T, np.full(len(points), _AZIMUTH)
        parts.append(StackPicks(x, y, times[:, 0], dtdx, dtdy, vnmo, spread, azimuth)[vnmo > 0])
    return concatenate(parts)
