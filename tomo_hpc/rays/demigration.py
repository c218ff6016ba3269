"""Carrying reflectors from one model to another along their normal rays."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.rays.horizons import Arrivals, elements_through
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.status import RayStatus


def demigrate(medium: Medium, elements: Elements) -> Arrivals:
    """The normal rays of reflector elements, without those that are lost on the way up."""
    arrivals, statuses = Arrivals.of(medium, elements)
    return arrivals[statuses == RayStatus.KEPT]


def demigrate_horizon(medium: Medium, points: np.ndarray, grid: Grid) -> Arrivals:
    """This rank's share of the normal rays of a horizon's local ``points`` (n, 3), in metres."""
    elements = elements_through(points, grid)
    return demigrate(medium, elements[parallel.even_share(len(elements))])


def remigrate(medium: Medium, arrivals: Arrivals) -> np.ndarray:
    """The local points (n, 3), in metres, at which those normal rays end that the medium keeps."""
    ends, statuses = medium.trace(arrivals.downgoing(medium))
    return ends.position[statuses == RayStatus.KEPT]
