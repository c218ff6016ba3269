"""The tomographic matrix M: one distributed PETSc matrix, of which each rank builds its rows."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from tomo_hpc import parallel
from tomo_hpc.inversion.petsc import petsc


class Matrix:
    """Products take and give this rank's part of a vector, and are collective."""

    def __init__(self, blocks: Iterable[sparse.csr_array], local_columns: int) -> None:
        """``blocks`` are this rank's rows in order, with global columns; there may be none."""
        library = petsc()
        lengths, columns = [np.zeros(1, library.IntType)], [np.zeros(0, library.IntType)]
        values = [np.zeros(0, np.float32)]
        for block in blocks:
            lengths.append(np.diff(block.indptr))
            columns.append(block.indices.astype(library.IntType))
            values.append(block.data)
        pointers = np.cumsum(np.concatenate(lengths), dtype=library.IntType)
        arrays = (pointers, np.concatenate(columns), np.concatenate(values, dtype=float))
        del columns, values
        self.local_shape = (len(pointers) - 1, local_columns)
        self.nonzeros = parallel.total(int(pointers[-1]))
        sizes = [(count, library.DECIDE) for count in self.local_shape]
        self._matrix = library.Mat().createAIJ(sizes, csr=arrays, comm=library.COMM_WORLD)
        self._matrix.assemble()
        self._model, self._data = self._matrix.createVecs()

    def apply(self, model: np.ndarray) -> np.ndarray:
        self._model.array[:] = model
        self._matrix.mult(self._model, self._data)
        return self._data.array_r.copy()

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        self._data.array[:] = data
        self._matrix.multTranspose(self._data, self._model)
        return self._model.array_r.copy()

    def __enter__(self) -> "Matrix":
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        # Destroying is collective, so a rank that has failed alone must not try.
        if error is None:
            for item in (self._matrix, self._model, self._data):
                item.destroy()
