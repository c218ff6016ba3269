"""The Jacobian, or tomographic matrix M of Bakulin's equation 4, distributed by rows in PETSc."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.kernels import kernel
from tomo_hpc.lazy import sparse


class Operator(Protocol):
    """Anything linear, between this rank's parts of two vectors. Both calls are collective."""

    def apply(self, values: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, values: np.ndarray, /) -> np.ndarray: ...


class _Entries:
    """CSR arrays of PETSc's own types, which grow in place so that it can use them as they are."""

    def __init__(self) -> None:
        self.pointers, self.columns = np.zeros(1, petsc().IntType), np.zeros(1, petsc().IntType)
        self.values = np.zeros(1)

    def extend(self, block: sparse.csr_array, owned: range, inside: bool) -> None:
        """Add the entries of rows that lie inside the owned columns, or those outside them."""
        rows, filled = len(self.pointers), int(self.pointers[-1])
        room = np.count_nonzero((block.indices >= owned.start) & (block.indices < owned.stop))
        self.pointers.resize(rows + block.shape[0], refcheck=False)
        for array in (self.columns, self.values):
            array.resize(filled + (room if inside else block.nnz - room) + 1, refcheck=False)
        _copy_entries(
            pointers=block.indptr.astype(np.int64),
            columns=block.indices.astype(np.int64, copy=False),
            values=block.data,
            start=owned.start,
            stop=owned.stop,
            inside=inside,
            new_pointers=self.pointers[rows - 1 :],
            new_columns=self.columns,
            new_values=self.values,
        )

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.pointers, self.columns[:-1], self.values[:-1]


@kernel
def _copy_entries(
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    start: int,
    stop: int,
    inside: bool,
    new_pointers: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Owned columns count from the first of them. The new arrays have one entry to spare."""
    filled = new_pointers[0]
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            new_columns[filled], new_values[filled] = columns[entry] - start * inside, values[entry]
            filled += (start <= columns[entry] < stop) == inside
        new_pointers[row + 1] = filled


class Matrix:
    """Products take and give this rank's part of a vector, and are collective."""

    def __init__(self, blocks: Iterable[sparse.csr_array], local_columns: int) -> None:
        """``blocks`` (rows, all unknowns) are this rank's rows in order; there may be none.

        This rank owns ``local_columns`` of the unknowns. Collective.
        """
        library, world = petsc(), petsc().COMM_WORLD
        first = parallel.count_before(local_columns)
        owned, diagonal, off_diagonal = range(first, first + local_columns), _Entries(), _Entries()
        for block in blocks:
            diagonal.extend(block, owned, inside=True)
            off_diagonal.extend(block, owned, inside=False)
        self.local_shape = (len(diagonal.pointers) - 1, local_columns)
        self.nonzeros = parallel.total(int(diagonal.pointers[-1]) + int(off_diagonal.pointers[-1]))
        sizes = [(count, library.DECIDE) for count in self.local_shape]
        self._matrix = library.Mat().createAIJWithArrays(
            sizes, (diagonal.arrays, off_diagonal.arrays), comm=world
        )
        # Their own arrays are never touched, and so take no memory.
        self._data, self._model = (
            library.Vec().createWithArray(np.empty(size[0]), size, comm=world) for size in sizes
        )

    def apply(self, model: np.ndarray) -> np.ndarray:
        return _product(self._matrix.mult, self._model, model, self._data)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return _product(self._matrix.multTranspose, self._data, data, self._model)

    def __enter__(self) -> Matrix:
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        # Destroying is collective, so a rank that has failed alone must not try.
        if error is None:
            for item in (self._matrix, self._model, self._data):
                item.destroy()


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
