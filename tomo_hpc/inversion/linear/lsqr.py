"""Damped least squares on the preconditioned system of Bakulin's equation 5, by PETSc's LSQR."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.linear.matrix import Jacobian, Operator
from tomo_hpc.inversion.linear.petsc import least_squares_solver, petsc

BASIS_BYTES = 1 << 28  # on each rank
_POWER_ITERATIONS = 5
# A vector is the one that was foreseen if so many rows of each rank differ by less than this share.
_COMPARED_ROWS, _ROUNDING = 4096, 1e-11


class LeastSquares(Protocol):
    """The A of a least-squares problem, between this rank's parts of vectors. All is collective."""

    def apply(self, unknowns: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, data: np.ndarray, /) -> np.ndarray: ...

    def residual_and_gradient(
        self, unknowns: np.ndarray, data: np.ndarray, /
    ) -> tuple[np.ndarray, np.ndarray]:
        """r = A unknowns − data, and Aᵀ r, for less than the cost of two products."""
        ...


@dataclass(frozen=True)
class System:
    """A = L M S R, for the Jacobian M and the smoother S, which regularises by preconditioning.

    ``rows`` and ``columns`` are this rank's parts of the diagonal weights L and R.
    """

    rows: np.ndarray
    matrix: Jacobian
    smoother: Operator
    columns: np.ndarray

    def update(self, unknowns: np.ndarray) -> np.ndarray:
        """The change of the model, S R x."""
        return self.smoother.apply(self.columns * unknowns)

    def apply(self, unknowns: np.ndarray) -> np.ndarray:
        return self.rows * self.matrix.apply(self.update(unknowns))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.columns * self.smoother.adjoint(self.matrix.adjoint(self.rows * data))

    def residual_and_gradient(
        self, unknowns: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residual, gradient = self.matrix.residual_and_gradient(
            self.rows, self.update(unknowns), data
        )
        return residual, self.columns * self.smoother.adjoint(gradient)

    def largest_singular_value(self) -> float:
        """A rough estimate, by power iteration from a start that no rank count changes."""
        vector, value = np.ones(len(self.columns)), 0.0
        for _ in range(_POWER_ITERATIONS):
            length = np.sqrt(parallel.total(vector @ vector))
            if length == 0:
                return 0.0
            image, vector = self.residual_and_gradient(vector / length, np.zeros(len(self.rows)))
            value = np.sqrt(parallel.total(image @ image))
        return float(value)


class _Damped:
    """[A; λ I] as a PETSc shell matrix. Each rank holds its data rows, then its damping rows.

    LSQR multiplies by a sequence of vectors that should be orthogonal. With a smoother in A they
    soon are not: convergence stalls, and rounding, which differs with the number of ranks, grows
    to be visible in the model. So the vectors are remembered, and what rounding adds along them
    is taken out of each adjoint product.

    After A v, LSQR asks for Aᵀ of a multiple of A v − α u, where u was its last argument and
    α = v · Aᵀ u. So both products are made in one pass. The second is used only if its argument
    turns out as foreseen.
    """

    def __init__(
        self, system: LeastSquares, damping: float | np.ndarray, foreseen: tuple[np.ndarray, ...]
    ) -> None:
        """``foreseen`` is a multiple of the data rows of the first u, and Aᵀ of that."""
        self._system, self._damping, self._foreseen = system, damping, foreseen
        self._split, self._is_lsqr = len(foreseen[0]), False
        self._basis, self._products = np.empty((0, 0)), 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def follow_lsqr(self, count: int, length: int) -> None:
        """Foresee LSQR's products from now on, and keep up to ``count`` of its vectors."""
        self._is_lsqr, self._basis, self._products = True, np.empty((count, length)), 0

    def mult(self, _: Any, source: Any, target: Any) -> None:
        unknowns, result = source.array_r, target.array
        if self._products < len(self._basis):
            self._basis[self._products] = unknowns
        self._products += 1
        if self._last is None:
            result[: self._split] = self._system.apply(unknowns)
        else:
            data, product = self._last
            data *= parallel.total(unknowns @ product)
            self._foreseen = self._system.residual_and_gradient(unknowns, data)
            np.add(self._foreseen[0], data, out=result[: self._split])
        np.multiply(self._damping, unknowns, out=result[self._split :])

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        data, prior = source.array_r[: self._split], source.array_r[self._split :]
        product = self._adjoint(data)
        product += self._damping * prior
        # The newest vector stays in: LSQR subtracts that one itself.
        earlier = self._basis[: max(self._products - 1, 0)]
        if len(earlier):
            product -= parallel.total(earlier @ product) @ earlier
        target.array[:] = product
        if self._is_lsqr:
            self._last = data.copy(), product

    def _adjoint(self, data: np.ndarray) -> np.ndarray:
        foreseen, gradient = self._foreseen
        stride = 1 + len(data) // _COMPARED_ROWS
        some, foreseen = data[::stride], foreseen[::stride]
        shared, square = parallel.total([some @ foreseen, foreseen @ foreseen])
        factor = shared / square if square else 0.0
        surprise = some - factor * foreseen
        if parallel.total(surprise @ surprise) < _ROUNDING**2 * factor * shared:
            return factor * gradient
        return self._system.adjoint(data)


def solve(
    system: LeastSquares,
    data: np.ndarray,
    damping: float | np.ndarray,
    start: np.ndarray,
    iterations: int,
) -> np.ndarray:
    """Move ``start`` towards the x that minimises |A x − data|² + |damping × x|². Collective."""
    library = petsc()
    sizes = [(len(data) + len(start), library.DECIDE), (len(start), library.DECIDE)]
    residual, gradient = system.residual_and_gradient(start, data)
    shell = _Damped(system, damping, (residual, gradient))
    operator = library.Mat().createPython(sizes, shell, library.COMM_WORLD)
    operator.setUp()
    change, remainder = operator.createVecs()
    remainder.array[: len(data)] = -residual
    remainder.array[len(data) :] = -damping * start

    solver = least_squares_solver(operator)
    solver.setTolerances(rtol=1e-8, max_it=iterations)
    try:
        solver.setFromOptions()
        solver.setUp()
        if (solver.getType(), solver.getPC().getType()) == ("lsqr", "none"):
            room = BASIS_BYTES // (8 * parallel.largest(len(start)))
            shell.follow_lsqr(min(solver.max_it, room), len(start))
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
