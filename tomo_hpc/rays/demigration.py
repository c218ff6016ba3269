"""Carrying reflectors from one model to another along their zero-offset rays."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Levels
from tomo_hpc.rays.horizons import elements_through
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Arrivals


def demigrate(medium: Medium, elements: Elements, levels: Levels) -> Arrivals:
    """The zero-offset arrivals of reflector elements, without those that are lost on the way up."""
    arrivals, statuses = Arrivals.of(medium, elements, levels)
    return arrivals[statuses == RayStatus.KEPT]


def demigrate_horizon(medium: Medium, points: np.ndarray, grid: Grid, levels: Levels) -> Arrivals:
    """This rank's share of the arrivals of a horizon's ``points`` (n, 3), in metres along ``grid``."""
    elements = elements_through(points, grid)
    return demigrate(medium, elements[parallel.even_share(len(elements))], levels)


def remigrate(medium: Medium, arrivals: Arrivals) -> np.ndarray:
    """The local points (n, 3), in metres, of those reflectors that the medium keeps."""
    reflectors = arrivals.migrated(medium)
    return reflectors.elements.position[reflectors.status == RayStatus.KEPT]
