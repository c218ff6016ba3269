"""A rank's rows of the Jacobian in compact storage, behind a PETSc shell matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.inversion.linear.tiles import QUAD, Tiles, tiled
from tomo_hpc.lazy import sparse

_LEFT_OUT = np.zeros(0)


def shell_matrix(blocks: Iterable[sparse.csr_array], local_columns: int) -> Any:
    """From blocks (rows, all unknowns), on a rank that owns so many columns. Collective."""
    library, shell = petsc(), CompactShell(blocks, local_columns)
    sizes = [(count, library.DECIDE) for count in (shell.rows, local_columns)]
    matrix = library.Mat().createPython(sizes, shell, library.COMM_WORLD)
    matrix.setUp()
    return matrix


class CompactShell:
    """The products of the shell matrix, on PETSc's vectors. All are collective.

    A rank's picks are a strip along x, so its rows touch one window of the columns. PETSc
    scatters that window from its owners, and adds the adjoint product back to them.
    """

    def __init__(self, blocks: Iterable[sparse.csr_array], local_columns: int) -> None:
        library, self._parts = petsc(), list(tiled(blocks))
        self.rows = sum(part.rows for part in self._parts)
        self.nbytes = sum(part.nbytes for part in self._parts)
        window = _renumber_columns(self._parts)
        width = min(window.stop, parallel.total(local_columns)) - window.start
        self._model, self._result = _aligned_zeros(len(window)), _aligned_zeros(len(window))
        self._gathered, self._summed = (
            library.Vec().createWithArray(array[:width], comm=library.COMM_SELF)
            for array in (self._model, self._result)
        )
        layout = library.Vec().createMPI((local_columns, library.DECIDE), comm=library.COMM_WORLD)
        columns = library.IS().createStride(width, window.start, 1, library.COMM_SELF)
        self._scatter = library.Scatter().create(layout, columns, self._gathered, None)
        layout.destroy()
        columns.destroy()

    def mult(self, _: Any, source: Any, target: Any) -> None:
        self.sweep(np.ones(self.rows), data := np.zeros(self.rows), source, None)
        target.array[:] = data

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        self.sweep(np.ones(self.rows), source.array_r.copy(), None, target)

    def sweep(self, weights: np.ndarray, data: np.ndarray, model: Any, result: Any) -> None:
        """``Tiles.sweep`` with distributed vectors, of which ``result`` is overwritten.

        Either may be None.
        """
        if model is not None:
            self._scatter.scatter(model, self._gathered)
        gathered = _LEFT_OUT if model is None else self._model
        summed, first = _LEFT_OUT if result is None else self._result, 0
        for part in self._parts:
            rows = slice(first, first := first + part.rows)
            part.sweep(weights[rows], data[rows], gathered, summed)
        if result is not None:
            result.array[:] = 0
            self._scatter.scatter(self._summed, result, addv=True, mode=True)
            self._result[:] = 0

    def destroy(self, _: Any) -> None:
        for item in (self._scatter, self._gathered, self._summed):
            item.destroy()
        self._parts.clear()


def _renumber_columns(parts: list[Tiles]) -> range:
    """Count columns from the start of the window that holds all tiles, and return that."""
    starts = [part.starts for part in parts if len(part.starts)]
    if not starts:
        return range(0)
    window = range(min(int(s.min()) for s in starts), max(int(s.max()) for s in starts) + QUAD)
    for each in starts:
        each -= window.start
    return window


def _aligned_zeros(count: int) -> np.ndarray:
    """So that no tile's columns straddle two lines of the cache."""
    spacious = np.zeros(count + QUAD)
    return spacious[-spacious.ctypes.data // spacious.itemsize % QUAD :][:count]
