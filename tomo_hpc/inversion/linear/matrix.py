"""The Jacobian, or tomographic matrix M of Bakulin's equation 4, distributed by rows in PETSc."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.aij import aij_matrix
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.inversion.linear.shell import CompactShell, shell_matrix
from tomo_hpc.lazy import sparse
from tomo_hpc.options.tomography import MatrixStorage


class Operator(Protocol):
    """Anything linear, between this rank's parts of two vectors. Both calls are collective."""

    def apply(self, values: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, values: np.ndarray, /) -> np.ndarray: ...


class Jacobian(Operator, Protocol):
    """What a solver needs of a ``Matrix``."""

    local_shape: tuple[int, int]

    def residual_and_gradient(
        self, weights: np.ndarray, model: np.ndarray, data: np.ndarray, /
    ) -> tuple[np.ndarray, np.ndarray]: ...


class Matrix:
    """Products take and give this rank's part of a vector, and are collective."""

    def __init__(
        self,
        blocks: Iterable[sparse.csr_array],
        local_columns: int,
        storage: MatrixStorage = "compact",
    ) -> None:
        """``blocks`` (rows, all unknowns) are this rank's rows in order; there may be none.

        This rank owns ``local_columns`` of the unknowns. Collective.
        """
        library, counts = petsc(), [0]

        def counted() -> Iterator[sparse.csr_array]:
            for block in blocks:
                counts.append(block.nnz)
                yield block

        is_compact = storage == "compact"
        self._matrix = (shell_matrix if is_compact else aij_matrix)(counted(), local_columns)
        self.shell: CompactShell | None = self._matrix.getPythonContext() if is_compact else None
        self.local_shape: tuple[int, int] = self._matrix.getLocalSize()
        self.nonzeros = parallel.total(sum(counts))
        # Their own arrays are never touched, and so take no memory.
        self._data, self._model = (
            library.Vec().createWithArray(
                np.empty(size), (size, library.DECIDE), comm=library.COMM_WORLD
            )
            for size in self.local_shape
        )

    def apply(self, model: np.ndarray) -> np.ndarray:
        return _product(self._matrix.mult, self._model, model, self._data)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return _product(self._matrix.multTranspose, self._data, data, self._model)

    def residual_and_gradient(
        self, weights: np.ndarray, model: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """r = L M model − data, and Mᵀ L r, for the diagonal ``weights`` L (rows,).

        In compact storage that takes one pass over the matrix.
        """
        if self.shell is not None:
            return self.shell.residual_and_gradient(weights, model, data)
        residual = weights * self.apply(model) - data
        return residual, self.adjoint(weights * residual)

    def __enter__(self) -> Matrix:
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        # Destroying is collective, so a rank that has failed alone must not try.
        if error is None:
            for item in (self._matrix, self._model, self._data):
                item.destroy()
        else:
            # Nor may PETSc, which would call the shell's Python after that has shut down.
            self._matrix.incRef()


def _product(
    multiply: Callable[[Any, Any], None], source: Any, values: np.ndarray, target: Any
) -> np.ndarray:
    """Lend arrays to PETSc's vectors for one product."""
    result = np.empty(target.local_size)
    source.placeArray(np.ascontiguousarray(values, float))
    target.placeArray(result)
    multiply(source, target)
    source.resetArray()
    target.resetArray()
    return result
