"""A rank's rows of the Jacobian as PETSc's plain AIJ matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.lazy import sparse


def aij_matrix(blocks: Iterable[sparse.csr_array], local_columns: int) -> Any:
    """From blocks (rows, all unknowns), on a rank that owns so many columns. Collective."""
    library, first = petsc(), parallel.count_before(local_columns)
    diagonal, off_diagonal = _Entries(), _Entries()
    for block in blocks:
        owned = (block.indices >= first) & (block.indices < first + local_columns)
        diagonal.extend(block, owned, first)
        off_diagonal.extend(block, ~owned, 0)
    sizes = [(count, library.DECIDE) for count in (len(diagonal.pointers) - 1, local_columns)]
    return library.Mat().createAIJWithArrays(
        sizes, (diagonal.arrays, off_diagonal.arrays), comm=library.COMM_WORLD
    )


class _Entries:
    """CSR arrays of PETSc's own types, which grow in place so that it can use them as they are."""

    def __init__(self) -> None:
        self.pointers = np.zeros(1, petsc().IntType)
        self.arrays = self.pointers, np.zeros(0, petsc().IntType), np.zeros(0)

    def extend(self, block: sparse.csr_array, chosen: np.ndarray, first_column: int) -> None:
        """Add rows with the ``chosen`` (nonzero,) of their entries."""
        entries = np.flatnonzero(chosen)
        ends = self.pointers[-1] + np.searchsorted(entries, block.indptr[1:])
        additions = ends, block.indices[entries] - first_column, block.data[entries]
        for array, more in zip(self.arrays, additions):
            filled = len(array)
            array.resize(filled + len(more), refcheck=False)
            array[filled:] = more
