"""Residual moveout in depth (equations 1 to 7, with their signs corrected, and in 3D).

A trace images on a spheroid whose foci are its source and receiver. With another velocity the
spheroid grows, and an event that is tangent to it moves along. Lengths are in any one unit, and
these functions serve both Python and kernels.
"""

import numpy as np
from numba.extending import register_jitable

Geometry = tuple[float, float, float]
"""The distances of an image point from a trace's midpoint, along and across it; and half its offset."""


@register_jitable
def remigrated(z: float, ratio: float, trace: Geometry) -> float:
    """The depth of an image point after the velocity is multiplied by ``ratio``, the paper's γ."""
    along, across, half = trace
    radial = z * z + across * across
    path = np.sqrt(radial + (along - half) ** 2) + np.sqrt(radial + (along + half) ** 2)
    square = (ratio * path) ** 2
    depth = square / 4 - along**2 - half**2 + 4 * (half * along) ** 2 / square - across**2
    return np.sqrt(max(depth, 0.0))


@register_jitable
def specular(z: float, dip: np.ndarray, vector: np.ndarray, by_shot: bool) -> Geometry:
    """The trace that reflects, along straight rays, at a point with a ``dip`` (dz/dx, dz/dy).

    ``vector`` is its offset, or ``by_shot`` leads from the point's column to its source.
    """
    x, y = vector[0], vector[1]
    if by_shot:
        twice = 2 * (x * dip[0] + y * dip[1] + z) / (1 + dip[0] ** 2 + dip[1] ** 2)
        reach = z / max(twice - z, 1e-3 * z)
        x, y = reach * (twice * dip[0] - x) - x, reach * (twice * dip[1] - y) - y
    length = np.hypot(x, y)
    unit_x, unit_y = (x / length, y / length) if length > 0 else (1.0, 0.0)
    along, across = z * (dip[0] * unit_x + dip[1] * unit_y), z * (dip[1] * unit_x - dip[0] * unit_y)
    mean, half = (z * z + across * across + along * along) / 2, length / 2
    minor = mean + np.sqrt(mean * mean + (along * half) ** 2)
    return along * (1 + half * half / minor), across, half


@register_jitable
def curve(z0: float, ratio: float, dip: np.ndarray, trace: Geometry) -> float:
    """The depth on a trace of the event that ``ratio`` would flatten, and that has z0 at no offset."""
    normal = (z0 * np.hypot(dip[0], dip[1]), 0.0, 0.0)
    return remigrated(remigrated(z0, ratio, normal), 1 / ratio, trace)
