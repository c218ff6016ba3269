"""Damped least squares on the preconditioned system of Bakulin's equation 5, by PETSc's LSQR."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.linear.matrix import Matrix, Operator
from tomo_hpc.inversion.linear.petsc import petsc

BASIS_BYTES = 1 << 28  # on each rank
_POWER_ITERATIONS = 5


@dataclass(frozen=True)
class System:
    """A = L M S R, for the Jacobian M and the smoother S, which regularises by preconditioning.

    ``rows`` and ``columns`` are this rank's parts of the diagonal weights L and R.
    """

    rows: np.ndarray
    matrix: Matrix
    smoother: Operator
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
        for _ in range(_POWER_ITERATIONS):
            length = np.sqrt(parallel.total(vector @ vector))
            if length == 0:
                return 0.0
            image = self.apply(vector / length)
            value = np.sqrt(parallel.total(image @ image))
            vector = self.adjoint(image)
        return float(value)


class _Damped:
    """[A; λ I] as a PETSc shell matrix. Each rank holds its data rows, then its damping rows.

    LSQR multiplies by a sequence of vectors that should be orthogonal. With a smoother in A they
    soon are not: convergence stalls, and rounding, which differs with the number of ranks, grows
    to be visible in the model. So the vectors are remembered, and what rounding adds along them
    is taken out of each adjoint product.
    """

    def __init__(self, system: Operator, damping: float | np.ndarray, rows: int) -> None:
        self._system, self._damping, self._split = system, damping, rows
        self.remember(0, 0)

    def remember(self, count: int, length: int) -> None:
        """Keep up to this many of LSQR's vectors from now on."""
        self._basis, self._products = np.empty((count, length)), 0

    def mult(self, _: Any, source: Any, target: Any) -> None:
        unknowns = source.array_r
        if self._products < len(self._basis):
            self._basis[self._products] = unknowns
        self._products += 1
        target.array[: self._split] = self._system.apply(unknowns)
        np.multiply(self._damping, unknowns, out=target.array[self._split :])

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        data, prior = source.array_r[: self._split], source.array_r[self._split :]
        product = np.multiply(self._damping, prior, out=target.array)
        product += self._system.adjoint(data)
        # The newest vector stays in: LSQR subtracts that one itself.
        earlier = self._basis[: max(self._products - 1, 0)]
        if len(earlier):
            product -= parallel.total(earlier @ product) @ earlier


def solve(
    system: Operator,
    data: np.ndarray,
    damping: float | np.ndarray,
    start: np.ndarray,
    iterations: int,
) -> np.ndarray:
    """Move ``start`` towards the x that minimises |A x − data|² + |damping × x|². Collective."""
    library = petsc()
    sizes = [(len(data) + len(start), library.DECIDE), (len(start), library.DECIDE)]
    shell = _Damped(system, damping, len(data))
    operator = library.Mat().createPython(sizes, shell, library.COMM_WORLD)
    operator.setUp()
    change, remainder = operator.createVecs()
    remainder.array[: len(data)] = data - system.apply(start)
    remainder.array[len(data) :] = -damping * start

    solver = library.KSP().create(library.COMM_WORLD)
    solver.setOperators(operator)
    solver.setType("lsqr")
    solver.getPC().setType("none")
    solver.setTolerances(rtol=1e-8, max_it=iterations)
    try:
        solver.setFromOptions()
        solver.setUp()
        if (solver.getType(), solver.getPC().getType()) == ("lsqr", "none"):
            room = BASIS_BYTES // (8 * parallel.largest(len(start)))
            shell.remember(min(solver.max_it, room), len(start))
        # LSQR calls its iteration limit divergence. Here that is the normal end.
        solver.solve(remainder, change)
    except library.Error as error:
        # An error of our own inside the shell matrix comes back through PETSc as well.
        if error.ierr < 0:
            raise
        raise InputError(
            f"PETSc refused the `petsc` options of this step (its error {error.ierr}). They must "
            "suit a matrix-free least-squares solve; check their values, or remove them."
        ) from error
    solution = start + change.array_r
    for item in (solver, operator, change, remainder):
        item.destroy()
    return solution
