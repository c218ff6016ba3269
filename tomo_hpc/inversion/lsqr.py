"""Damped least squares on the preconditioned system A = L M S R, by PETSc's LSQR."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.matrix import Matrix
from tomo_hpc.inversion.petsc import petsc
from tomo_hpc.inversion.triangle import Smoother


@dataclass(frozen=True)
class System:
    """A = L M S R, where ``rows`` and ``columns`` are this rank's parts of the diagonals L and R."""

    rows: np.ndarray
    matrix: Matrix
    smoother: Smoother
    columns: np.ndarray

    def update(self, unknowns: np.ndarray) -> np.ndarray:
        """The change of the model, S R x."""
        return self.smoother.apply(self.columns * unknowns)

    def apply(self, unknowns: np.ndarray) -> np.ndarray:
        return self.rows * self.matrix.apply(self.update(unknowns))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.columns * self.smoother.adjoint(self.matrix.adjoint(self.rows * data))

    def largest_singular_value(self) -> float:
        """A rough estimate, by power iteration from a start that no rank count changes."""
        vector, value = np.ones(len(self.columns)), 0.0
        for _ in range(5):
            length = np.sqrt(parallel.total(vector @ vector))
            if length == 0:
                return 0.0
            image = self.apply(vector / length)
            value = np.sqrt(parallel.total(image @ image))
            vector = self.adjoint(image)
        return float(value)


class _Damped:
    """[A; λ I] as a PETSc shell matrix. Each rank holds its data rows, then its damping rows."""

    def __init__(self, system: System, damping: float) -> None:
        self._system, self._damping, self._split = system, damping, len(system.rows)

    def mult(self, _: Any, source: Any, target: Any) -> None:
        unknowns = source.array_r
        target.array[: self._split] = self._system.apply(unknowns)
        target.array[self._split :] = self._damping * unknowns

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        data, prior = source.array_r[: self._split], source.array_r[self._split :]
        target.array[:] = self._system.adjoint(data) + self._damping * prior


def solve(
    system: System, data: np.ndarray, damping: float, start: np.ndarray, iterations: int
) -> np.ndarray:
    """Move ``start`` towards the x that minimises |A x − data|² + damping² |x|². Collective."""
    library = petsc()
    sizes = [(len(data) + len(start), library.DECIDE), (len(start), library.DECIDE)]
    operator = library.Mat().createPython(sizes, _Damped(system, damping), library.COMM_WORLD)
    operator.setUp()
    change, remainder = operator.createVecs()
    remainder.array[:] = np.concatenate([data - system.apply(start), -damping * start])

    solver = library.KSP().create(library.COMM_WORLD)
    solver.setOperators(operator)
    solver.setType("lsqr")
    solver.getPC().setType("none")
    solver.setTolerances(rtol=1e-8, max_it=iterations)
    try:
        solver.setFromOptions()
        solver.setUp()
    except library.Error as error:
        raise InputError(
            f"PETSc refused the `petsc` options of this step (its error {error.ierr}). They must "
            "suit a matrix-free least-squares solve; check their values, or remove them."
        ) from error
    # LSQR calls its iteration limit divergence. Here that is the normal end.
    solver.solve(remainder, change)
    solution = start + change.array_r
    for item in (solver, operator, change, remainder):
        item.destroy()
    return solution
