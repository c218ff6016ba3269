"""A rank's rows of the Jacobian in compact storage, behind a PETSc shell matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.inversion.linear.tiles import QUAD, Tiles, tiled
from tomo_hpc.inversion.linear.window import Window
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
    """The products of the shell matrix, which are collective. ``nbytes`` is this rank's storage."""

    def __init__(self, blocks: Iterable[sparse.csr_array], local_columns: int) -> None:
        self._parts = list(tiled(blocks))
        self.rows = sum(part.rows for part in self._parts)
        self.nbytes = sum(part.nbytes for part in self._parts)
        self._window = Window(_renumber_columns(self._parts), local_columns)

    def mult(self, _: Any, source: Any, target: Any) -> None:
        data = np.zeros(self.rows)
        self._sweep(np.ones(self.rows), data, self._window.gathered(source.array_r), _LEFT_OUT)
        target.array[:] = data

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        result = self._window.zeros()
        self._sweep(np.ones(self.rows), source.array_r.copy(), _LEFT_OUT, result)
        target.array[:] = self._window.summed(result)

    def residual_and_gradient(
        self, weights: np.ndarray, model: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As those of ``Matrix``, in one pass."""
        residual, result = np.negative(data, dtype=float), self._window.zeros()
        weights = np.ascontiguousarray(weights, float)
        self._sweep(weights, residual, self._window.gathered(model), result)
        return residual, self._window.summed(result)

    def destroy(self, _: Any) -> None:
        self._parts.clear()

    def _sweep(
        self, weights: np.ndarray, data: np.ndarray, model: np.ndarray, result: np.ndarray
    ) -> None:
        first = 0
        for part in self._parts:
            rows = slice(first, first := first + part.rows)
            part.sweep(weights[rows], data[rows], model, result)


def _renumber_columns(parts: list[Tiles]) -> range:
    """Count columns from the start of the window that holds all tiles, and return that."""
    starts = [part.starts for part in parts if len(part.starts)]
    if not starts:
        return range(0)
    window = range(min(int(s.min()) for s in starts), max(int(s.max()) for s in starts) + QUAD)
    for each in starts:
        each -= window.start
    return window
