"""A preconditioner for the few unknowns of layers.

V, k and δ trade off so closely that LSQR would need hundreds of iterations. The Cholesky factor of
a sample of the rows brings that down to a few.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.lsqr import System
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.lazy import linalg, sparse

_SKETCH_ROWS = 20_000  # of each rank
_RIDGE = 1e-10  # of the diagonal, so that unknowns which trade off exactly can be factorised


@dataclass(frozen=True)
class _Dense:
    """A matrix that the first rank applies alone, in the role of a smoother."""

    matrix: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.matrix @ values

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return values @ self.matrix


def whitened(
    matrix: Matrix,
    rows: sparse.csr_array,
    columns: np.ndarray,
    weight: np.ndarray,
    of_picks: np.ndarray,
) -> System:
    """The system of the ``columns``, made nearly orthonormal. Collective.

    ``rows`` is this rank's part of the Jacobian, and ``weight`` weighs their squared residuals.
    Only the rows that ``of_picks`` marks are sampled. Those of wells and priors all count.
    """
    picked = np.count_nonzero(of_picks)
    stride, sampled = 1 + picked // _SKETCH_ROWS, weight.copy()
    sampled[of_picks] *= stride * (np.arange(picked) % stride == 0)
    sketch = np.sqrt(sampled[sampled > 0])[:, None] * (rows[sampled > 0] @ columns)
    normal = parallel.total(sketch.T @ sketch)
    factor = linalg.cholesky(normal + np.diag(_RIDGE * np.diag(normal) + 1e-30), lower=True)
    dense = linalg.solve_triangular(factor, columns.T, lower=True).T
    dense = dense if parallel.is_root() else np.zeros((0, 0))
    return System(np.sqrt(weight), matrix, _Dense(dense), np.ones(dense.shape[1]))
