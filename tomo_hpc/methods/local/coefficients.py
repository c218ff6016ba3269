"""The tomographic coefficients of one reflector in a locally 1D medium (equations 21 to 37).

A residual changes the time along each ray. It also thickens the layers, so that the zero-offset
time of every horizon holds, and a layer that is thicker by a fraction (its strain) adds that
fraction of ∫ pz dz. In one rock the sum of the two is equation 33; across horizons it also holds
the shifts of the transmission points (appendix C).
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.rays.column import Column
from tomo_hpc.rays.reflection import Elements, Pairs, two_point_pairs
from tomo_hpc.rays.status import RayStatus

PARAMETERS = ("velocity", "delta", "epsilon")

_CAPTURE = 15.0  # m; a contrast this close above a horizon is taken to be the horizon's own


@dataclass(frozen=True)
class Coefficients:
    """For the pairs of one reflector, and each layer down to it.

    ``by_residual`` [pair, layer] is the two-way time gained per unit of the parameter, and
    ``by_strain`` that per unit of strain. ``normal`` holds both for the zero-offset ray.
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
        parameter: str,
    ) -> "Coefficients":
        """The reflector is the last of the horizons at ``depths``. ``offsets`` are vectors (n, 2)."""
        column, offsets = column.above(depths[-1] - _CAPTURE), np.vstack([[0, 0], offsets])
        count = len(offsets)
        elements = Elements.dipping(
            np.tile([0, 0, depths[-1]], (count, 1)), np.tile(dip, (count, 1))
        )
        pairs = two_point_pairs(column, elements, offsets, np.zeros(count, np.uint8))
        derivatives, vertical = column.sensitivities(
            pairs.legs(elements), pairs.stations[..., 2].ravel()
        )
        # The thickness of each slab that lies in each layer.
        tops = np.append(0, depths[:-1])
        overlap = np.diff(np.clip(column.edges[:, None], tops, depths), axis=0)
        shares = overlap / np.maximum(overlap.sum(axis=1, keepdims=True), 1e-9)
        legs = derivatives[:, PARAMETERS.index(parameter)] @ shares, vertical @ overlap
        by_residual, by_strain = (both[0::2] + both[1::2] for both in legs)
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
        """The last layer's, given the residuals of all layers and the strains of those above."""
        by_residual, by_strain = self.normal
        return float(-(by_residual @ residuals + by_strain[:-1] @ strains) / by_strain[-1])

    def delays(self, residuals: np.ndarray, strains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times that pairs gain from the overburden, and per unit residual of the last layer."""

        def gained(residuals: np.ndarray, strains: np.ndarray) -> np.ndarray:
            strains = np.append(strains, self.strain(residuals, strains))
            return self.by_residual @ residuals + self.by_strain @ strains

        own = np.append(0 * residuals, 1)
        return gained(np.append(residuals, 0), strains), gained(own, 0 * strains)
