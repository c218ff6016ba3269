"""Residual moveout in depth (Etgen's equations 1 to 7, with their signs corrected, and in 3D).

A trace images on a spheroid whose foci are its source and receiver. With another velocity the
spheroid grows, and an event that is tangent to it moves along. Depths count from the mean level of
sources and receivers, which is exact for a flat reflector. ``ratio`` is γ, the new velocity over that
of the migration. Lengths are in any one unit, and these functions serve both Python and kernels.
"""

import numpy as np

from tomo_hpc.kernels import anywhere

Geometry = tuple[float, float, float]
"""The distances of an image point from a trace's midpoint, along and across it; and half its offset."""

HALF_OFFSET = 2
"""Where the paper's h stands in a ``Geometry``."""

_GRAZING = 1e-3  # of the depth; a mirrored source that lies higher sends its ray to no receiver


@anywhere
def remigrated(z: float, ratio: float, trace: Geometry) -> float:
    """Equation 7: the depth of an image point after the velocity is multiplied by γ."""
    along, across, half_offset = trace
    radial = z * z + across * across
    # Equation 1. The square of this path is the paper's X.
    path = np.sqrt(radial + (along - half_offset) ** 2) + np.sqrt(
        radial + (along + half_offset) ** 2
    )
    square = (ratio * path) ** 2
    depth = (
        square / 4 - along**2 - half_offset**2 + 4 * (half_offset * along) ** 2 / square - across**2
    )
    return np.sqrt(max(depth, 0.0))


@anywhere
def specular(z: float, dip: np.ndarray, vector: np.ndarray, by_shot: bool) -> Geometry:
    """The trace that reflects, along straight rays, at a point with a ``dip`` (dz/dx, dz/dy).

    ``vector`` is its offset, or ``by_shot`` leads from the point's column to its source.
    """
    x, y = vector[0], vector[1]
    if by_shot:
        mirrored = 2 * (x * dip[0] + y * dip[1] + z) / (1 + dip[0] ** 2 + dip[1] ** 2)
        reach = z / max(mirrored - z, _GRAZING * z)
        x, y = reach * (mirrored * dip[0] - x) - x, reach * (mirrored * dip[1] - y) - y
    length = np.hypot(x, y)
    unit_x, unit_y = (x / length, y / length) if length > 0 else (1.0, 0.0)
    along, across = z * (dip[0] * unit_x + dip[1] * unit_y), z * (dip[1] * unit_x - dip[0] * unit_y)
    mean, half_offset = (z * z + across * across + along * along) / 2, length / 2
    minor = mean + np.sqrt(mean * mean + (along * half_offset) ** 2)
    return along * (1 + half_offset * half_offset / minor), across, half_offset


@anywhere
def curve(z0: float, ratio: float, dip: np.ndarray, trace: Geometry) -> float:
    """Equation 15: the depth on a trace of the event that γ would flatten, with z0 at no offset."""
    normal = (z0 * np.hypot(dip[0], dip[1]), 0.0, 0.0)
    return remigrated(remigrated(z0, ratio, normal), 1 / ratio, trace)
