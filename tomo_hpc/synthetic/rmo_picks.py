"""The RMO picks that a perfect migration and picker would give."""

import numpy as np

from tomo_hpc.data.grid import direction
from tomo_hpc.data.picks import RmoPicks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Medium
from tomo_hpc.synthetic.earth import Reflector

_AZIMUTH = 90.0
_ROUNDS = 6
_LONGEST_OFFSET_PER_DEPTH = 1.4


def rmo_picks(
    truth: Medium,
    migration: Medium,
    reflectors: list[Reflector],
    points: np.ndarray,
    offsets: np.ndarray,
) -> RmoPicks:
    """Picks in the gathers at ``points`` (n, 2). Reflection points are moved to image there."""
    parts = []
    for number, reflector in enumerate(reflectors, 1):
        seen = offsets[offsets <= _LONGEST_OFFSET_PER_DEPTH * reflector.depth].astype(float)
        gather, offset = points.repeat(len(seen), axis=0).astype(float), np.tile(seen, len(points))
        spot, vectors = gather.copy(), offset[:, None] * direction(_AZIMUTH)
        for _ in range(_ROUNDS):
            events = demigrate(
                truth, reflector.elements(spot), vectors, np.zeros(len(spot), np.uint8)
            )
            images, _ = migrate(migration, events)
            miss = gather - images.position[:, :2]
            spot += np.nan_to_num(miss)
        z, (dzdx, dzdy) = images.position[:, 2] + (images.dip * miss).sum(axis=1), images.dip.T
        name, azimuth, (x, y) = np.full(len(z), f"H{number}"), np.full(len(z), _AZIMUTH), gather.T
        parts.append(RmoPicks(name, x, y, offset, azimuth, z, dzdx, dzdy)[np.hypot(*miss.T) < 5])
    return concatenate(parts)
