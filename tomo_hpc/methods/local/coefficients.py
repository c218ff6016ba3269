"""The tomographic coefficients of one reflector in a locally 1D medium (Koren's equations 21 to 37).

A residual changes the time along each ray. It also thickens the layers, so that the zero-offset
time of every horizon holds, and a layer that is thicker by a fraction (its strain) adds that
fraction of ∫ pz dz. In one rock the sum of the two is equation 33; across horizons it also holds
the shifts of the transmission points (appendix C).
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.rays.column import Column
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements, Pairs, two_point_pairs
from tomo_hpc.rays.status import RayStatus

PARAMETERS = ("velocity", "delta", "epsilon")

_CAPTURE = 15.0  # m; a contrast this close above a horizon is taken to be the horizon's own
_UNCROSSED = 1e-9  # m; the thickness of a slab that a leg does not reach


@dataclass(frozen=True)
class Coefficients:
    """For the pairs of one reflector, and each layer down to it.

    ``by_residual`` [pair, layer] is the two-way time gained per unit of the parameter, and
    ``by_strain`` that per unit of strain. ``normal`` holds both for the zero-offset pair, or NaN if
    that was lost.
    """

    pairs: Pairs
    by_residual: np.ndarray
    by_strain: np.ndarray
    normal: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls,
        column: Column,
        depths: np.ndarray,
        dip: np.ndarray,
        offsets: np.ndarray,
        stations: np.ndarray,
        parameter: str,
    ) -> "Coefficients":
        """``depths`` (m) are those of the first layer's top and of all bases down to the reflector.

        ``offsets`` (n, 2) are vectors (m), and ``stations`` (2,) the z (m) of sources and receivers.
        """
        column, offsets = column.above(depths[-1] - _CAPTURE), np.vstack([[0, 0], offsets])
        count = len(offsets)
        elements = Elements.dipping(
            np.tile([0, 0, depths[-1]], (count, 1)), np.tile(dip, (count, 1))
        )
        source, receiver = (Level.flat(z) for z in stations)
        levels = Levels(source, receiver, gap=float(np.ptp(stations)))
        pairs = two_point_pairs(
            column, elements, offsets, np.zeros(count, np.uint8), levels=levels, in_fans=False
        )
        legs = pairs.legs(elements)
        by_residual, by_strain = np.add(
            *(
                _of_legs(column, legs[end::2], z, depths, parameter)
                for end, z in enumerate(stations)
            )
        )
        if pairs.status[0] != RayStatus.KEPT:
            by_residual[0] = by_strain[0] = np.nan
        return cls(pairs[1:], by_residual[1:], by_strain[1:], (by_residual[0], by_strain[0]))

    @property
    def usable(self) -> np.ndarray:
        return (self.pairs.status == RayStatus.KEPT) & ~np.isnan(self.normal[1][-1])

    @property
    def angles(self) -> np.ndarray:
        """Half the angle (degrees) between the two slownesses at the reflector."""
        unit = self.pairs.take_off / np.linalg.norm(self.pairs.take_off, axis=2, keepdims=True)
        return np.degrees(np.arccos(np.clip((unit[:, 0] * unit[:, 1]).sum(axis=1), -1, 1))) / 2

    def strain(self, residuals: np.ndarray, strains: np.ndarray) -> float:
        """Equation 31: the last layer's, from all layers' residuals and the strains above it."""
        by_residual, by_strain = self.normal
        return float(-(by_residual @ residuals + by_strain[:-1] @ strains) / by_strain[-1])

    def delays(self, residuals: np.ndarray, strains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times (s) that pairs gain from the overburden (equation 36), and per unit residual of
        the last layer (equation 37).
        """

        def gained(residuals: np.ndarray, strains: np.ndarray) -> np.ndarray:
            strains = np.append(strains, self.strain(residuals, strains))
            return self.by_residual @ residuals + self.by_strain @ strains

        own = np.append(0 * residuals, 1)
        return gained(np.append(residuals, 0), strains), gained(own, 0 * strains)


def _of_legs(
    column: Column, legs: Rays, station: float, depths: np.ndarray, parameter: str
) -> np.ndarray:
    """[2, leg, layer], for legs that end at the z of a ``station``: equation 21, and ∫ pz dz."""
    derivatives, vertical = column.sensitivities(legs, np.full(len(legs), station))

    def thickness(interfaces: np.ndarray) -> np.ndarray:
        """Of each slab between each two of them."""
        return np.diff(np.clip(column.edges[:, None], interfaces[:-1], interfaces[1:]), axis=0)

    crossed = np.maximum(thickness(np.array([station, depths[-1]])), _UNCROSSED)
    shares = thickness(np.maximum(depths, station)) / crossed
    # A buried station stays where it is, so what the rock above it gains passes under it.
    own_slab = np.searchsorted(column.edges[1:-1], station, "right")
    vertical[:, :own_slab] = vertical[:, own_slab, None]
    return np.array(
        [derivatives[:, PARAMETERS.index(parameter)] @ shares, vertical @ thickness(depths)]
    )
