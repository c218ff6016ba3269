"""A smooth surface through scattered depths, as a linear map from depths to coefficients."""

from __future__ import annotations

import numpy as np

from tomo_hpc.data.golden_ratio import GOLDEN_RATIO
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.lazy import sparse, sparse_linalg

_STIFFNESSES = 10.0 ** np.arange(-5, 3)


class SurfaceFit:
    """Least squares at points (n, 2), with ``stiffness`` as the weight on the surface's bending.

    Beyond the points, the surface loses its slope over ``levelling`` metres.
    """

    def __init__(
        self, knots: Knots, points: np.ndarray, stiffness: float, levelling: float = 2000.0
    ) -> None:
        self._basis = knots.basis(points)
        tension = (knots.x.step / levelling) ** 2
        shares = {(2, 0): 1, (1, 1): 2, (0, 2): 1, (1, 0): tension, (0, 1): tension}
        normal = self._basis.T @ self._basis
        for orders, share in shares.items():
            differences = knots.differences(*orders)
            normal = normal + stiffness * share * (differences.T @ differences)
        self._factors = sparse_linalg.splu(sparse.csc_matrix(normal))

    @property
    def support(self) -> np.ndarray:
        """How many points each coefficient rests on."""
        return self._basis.sum(axis=0)

    def coefficients(self, depths: np.ndarray) -> np.ndarray:
        """For one set of depths (n,), or for several (n, k)."""
        return self._factors.solve(self._basis.T @ depths)

    def influence(self, basis: sparse.csr_array) -> np.ndarray:
        """How the surface at other points follows the depths, given the basis there: (other, n)."""
        return (self._basis @ self._factors.solve(basis.T.toarray())).T


def best_stiffness(knots: Knots, points: np.ndarray, depths: np.ndarray) -> float:
    """The one whose surface best predicts a fifth of the depths from the rest."""
    held = np.arange(len(depths)) * GOLDEN_RATIO % 1 < 0.2
    if held.sum() < 4:
        return 0.01

    def error(stiffness: float) -> float:
        fitted = SurfaceFit(knots, points[~held], stiffness).coefficients(depths[~held])
        return np.abs(knots.basis(points[held]) @ fitted - depths[held]).mean()

    return float(min(_STIFFNESSES, key=error))
