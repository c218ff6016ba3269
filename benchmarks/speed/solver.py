"""Assembly and the linear solve of stack tomography, against SciPy and the memory, on one core.

Both solvers get the same Jacobian, weights, smoother and damping, and make the same number of
iterations. SciPy has the matrix as CSR with float64 values and 32-bit indices.
"""

from dataclasses import dataclass, replace
from functools import partial

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from benchmarks.speed.timing import note, row, side_by_side, speed_row
from tomo_hpc import log
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

ITERATIONS = 20
DAMPING = 0.02  # of the largest singular value


def noisy_picks():
    picks = stack_picks(Earth(), 100)
    picks = picks[np.lexsort((picks.t0, picks.y, picks.x))]
    return replace(picks, vnmo=picks.vnmo * np.random.default_rng(0).normal(1, 0.01, len(picks)))


class Case:
    """One linearisation about the start."""

    def __init__(self, picks, misfit):
        model, options = Earth().start(), StackTomographyOptions(misfit=misfit)
        self.method = StackTomography(picks, model.grid, options)
        parameterisation = GridParameterisation(self.method.data, model, options)
        self.parameters, self.medium = parameterisation.parameters, GridMedium.of(model)
        self.fit = self.method.evaluate(self.medium)
        self.smoother = Triangle(self.parameters.nodes, parameterisation.options.scales[2])

    def rows(self):
        return self.parameters.rows(self.medium, self.fit.sums)

    def matrix(self, storage="compact"):
        return Matrix(self.rows(), self.parameters.local_size, storage)

    def system(self, matrix):
        columns = np.ones(self.parameters.local_size)
        return System(1.0 * self.fit.kept, matrix, self.smoother, columns)


@dataclass
class ScipyMatrix:
    rows: sparse.csr_array

    @classmethod
    def of(cls, blocks):
        rows = sparse.csr_array(sparse.vstack(list(blocks), dtype=float))
        rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
        return cls(rows)

    def apply(self, model):
        return self.rows @ model

    def adjoint(self, data):
        return self.rows.T @ data


def by_scipy(system, data, damping):
    shape = len(data), len(system.columns)
    operator = LinearOperator(shape, system.apply, system.adjoint, dtype=float)
    found, _, iterations, *_ = lsqr(operator, data, damping, 0, 0, 0, ITERATIONS)
    assert iterations == ITERATIONS
    return found


@numba.njit(fastmath=True)
def dot(first, second):
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


def assembly(case):
    def assemble():
        with case.matrix():
            pass

    rivals = {
        "finding those rays": partial(case.method.evaluate, case.medium),
        "one trace of them": partial(case.medium.trace, case.fit.sums.rays),
    }
    seconds, _ = side_by_side({"assembly": assemble} | rivals)
    for name in rivals:
        times = (f"{seconds[key]:.3g} s" for key in ("assembly", name))
        slower = f"{seconds['assembly'] / seconds[name]:.1f}× the time"
        row("rows and assembly", name, *times, slower, "at most 3×")


def linear_solve(case, misfit):
    data, far_beyond_caches = case.fit.residual, np.ones((2, 1 << 25))
    with case.matrix() as compact, case.matrix("aij") as plain:
        system = case.system(compact)
        damping, start = DAMPING * system.largest_singular_value(), 0 * system.columns
        solvers = {
            "compact": partial(solve, system, data, damping, start, ITERATIONS),
            "aij": partial(solve, case.system(plain), data, damping, start, ITERATIONS),
            "SciPy": partial(by_scipy, case.system(ScipyMatrix.of(case.rows())), data, damping),
        }
        others = {
            "pass": partial(compact.residual_and_gradient, system.rows, system.columns, data),
            "memory": partial(dot, *far_beyond_caches),
        }
        seconds, found = side_by_side(solvers | others)
        objectives = {
            name: np.sum((system.apply(found[name]) - data) ** 2)
            + np.sum((damping * found[name]) ** 2)
            for name in solvers
        }
        nonzeros, stored = compact.nonzeros, compact.shell.nbytes
    note(f"{nonzeros:,} nonzeros in {stored / 1e6:.0f} MB; objectives (s²): {objectives}")
    assert objectives["compact"] <= 1.0001 * objectives["SciPy"]
    against = "SciPy `lsqr`: same matrix and iterations, one core each"
    speed_row(f"linear solve, `misfit: {misfit}`", against, seconds["compact"], seconds["SciPy"], 4)
    speed_row("the same with `matrix: aij`", against, seconds["aij"], seconds["SciPy"], 1)
    if misfit == "rays":  # the other matrix would fit the cache of some processors
        bandwidth = far_beyond_caches.nbytes / seconds["memory"]
        # The solve makes one pass for each iteration, and one for its start.
        for work, rate, goal in (
            ("one LSQR iteration", stored * (ITERATIONS + 1) / seconds["compact"], "80%"),
            ("its pass over the matrix alone", stored / seconds["pass"], ""),
        ):
            rates = (f"{each / 1e9:.1f} GB/s" for each in (rate, bandwidth))
            against = "one core's read bandwidth; the matrix's stored bytes count once"
            row(work, against, *rates, f"{rate / bandwidth:.0%}", goal)


def main():
    with log.quietly():
        picks = noisy_picks()
        cases = {misfit: Case(picks, misfit) for misfit in ("hyperbola", "rays")}
        assembly(cases["hyperbola"])
        for misfit, case in cases.items():
            linear_solve(case, misfit)


if __name__ == "__main__":
    main()
