"""Assembly and the linear solve of stack tomography on 2 ranks, and the same solve by SciPy on one.

Both go through the same IRLS and smoother, ours on the coarser grid that its scale allows.
Each runs until that IRLS stops, and ours must reach SciPy's objective:
the Lp misfit of all ray-by-ray rows.
"""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial
from unittest import mock

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from benchmarks.speed.timing import note, row, speed_row
from tomo_hpc import log, parallel
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.inversion.grid.multiscale import ScaleSystem
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.linear import irls
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.linear.problem import LinearProblem
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.inversion.objective import Objective, PickTerm, Selection
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

SETTINGS = {"damping": 0.02, "irls_iterations": 10, "lsqr_iterations": 20}


def median_time(action, repeats=3):
    """Of the slowest rank, after a call that compiles."""
    seconds = []
    for _ in range(repeats + 1):
        parallel.total(0)
        start = time.perf_counter()
        action()
        seconds.append(parallel.largest(time.perf_counter() - start))
    return float(np.median(seconds[1:]))


def noisy_picks():
    own = stack_picks(Earth(), 100)
    columns = {name: parallel.gather_all(values) for name, values in own.columns().items()}
    order = np.lexsort((columns["t0"], columns["y"], columns["x"]))
    columns = {name: values[order] for name, values in columns.items()}
    columns["vnmo"] *= np.random.default_rng(0).normal(1, 0.01, len(order))
    return StackPicks(**columns)


class Case:
    """One linearisation about the start."""

    def __init__(self, picks, misfit):
        model, options = Earth().start(), StackTomographyOptions(misfit=misfit, **SETTINGS)
        self.method = StackTomography(picks, model.grid, options)
        parameterisation = GridParameterisation(self.method.data, model, options)
        self.options = parameterisation.options
        self.parameters = parameterisation.parameters
        self.multiscale = parameterisation.multiscale
        self.scale, self.medium = self.options.scales[2], GridMedium.of(model)
        self.state = Objective([PickTerm(self.method)]).state(model, self.medium)
        self.fit = self.state.evaluation
        self.smoother = Triangle(self.parameters.nodes, self.scale)
        self.ones = np.ones(self.parameters.local_size)
        self.problem = LinearProblem.of(self.state.rows(Selection(parameterisation.held_out)))

    def rows(self):
        return self.parameters.rows(self.medium, self.fit.sums)

    def matrix(self):
        return Matrix(self.rows(), len(self.ones))

    def at_scale(self):
        return self.multiscale.about(self.state, [self.scale])

    def update(self, scale):
        changes = irls.solve_scales(self.problem, [scale.system], self.options)[0]
        return self.parameters.total([scale.parameters], changes)

    def on_finest(self, matrix):
        return ScaleSystem(
            self.parameters, System(self.problem.weights(), matrix, self.smoother, self.ones)
        )

    def objective(self, matrix, update):
        left = self.fit.residual - matrix.apply(update)
        return Misfit(self.options.norm, None).size(left, 1.0 * self.fit.kept)


@numba.njit(fastmath=True)
def dot(first, second):
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


def bandwidth():
    """Bytes a second that all ranks read together, from arrays far larger than any cache."""
    first, second = np.ones((2, 1 << 25))
    return parallel.total(2 * first.nbytes) / median_time(lambda: dot(first, second), 9)


def ours():
    picks, found = noisy_picks(), {}
    rays, fans = Case(picks, "rays"), Case(picks, "hyperbola")

    def assemble():
        with fans.matrix():
            pass

    found["assembly"] = median_time(assemble)
    found["aiming"] = median_time(lambda: fans.method.evaluate(fans.medium))
    found["tracing"] = median_time(lambda: fans.medium.trace(fans.fit.sums.rays))
    with rays.matrix() as by_ray, fans.matrix() as by_fan:
        for name, case in (("rays", rays), ("hyperbola", fans)):
            with case.at_scale() as [scale]:
                seconds = median_time(partial(case.update, scale))
                found[name] = seconds, rays.objective(by_ray, case.update(scale))
        system = rays.on_finest(by_ray).system
        iterate = partial(solve, system, rays.fit.residual, 0.01, 0 * rays.ones, 20)
        # Each iteration reads a value and an index per nonzero, twice; the solve has two more products.
        rates = [(12 * by_ray.nonzeros * 42 / median_time(iterate), bandwidth()) for _ in range(5)]
        found["rate"], found["bandwidth"] = np.median(rates, axis=0)
        found["nonzeros"] = by_ray.nonzeros, by_fan.nonzeros
    return found


@dataclass
class ScipyMatrix:
    rows: sparse.csr_array

    @property
    def local_shape(self):
        return self.rows.shape

    def apply(self, model):
        return self.rows @ model

    def adjoint(self, data):
        return self.rows.T @ data


def theirs():
    """The seconds and the objective."""
    case = Case(noisy_picks(), "rays")
    rows = sparse.csr_array(sparse.vstack(list(case.rows()), dtype=float))
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    scale = case.on_finest(matrix := ScipyMatrix(rows))

    def by_scipy(system, data, damping, start, iterations):
        count = len(data)
        operator = LinearOperator(
            (count + len(start), len(start)),
            lambda x: np.append(system.apply(x), damping * x),
            lambda y: system.adjoint(y[:count]) + damping * y[count:],
            dtype=float,
        )
        return lsqr(operator, np.append(data, 0 * start), iter_lim=iterations, x0=start)[0]

    with mock.patch.object(irls, "solve", by_scipy):
        return median_time(lambda: case.update(scale)), case.objective(matrix, case.update(scale))


def measured(side, ranks):
    command = [
        "mpirun",
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        __spec__.name,
        side,
    ]
    return json.loads(subprocess.check_output(command))


def main():
    found, (reached, wanted) = measured("ours", 2), measured("theirs", 1)
    note("nonzeros: {:,} ray by ray, and {:,} by hyperbola".format(*found["nonzeros"]))
    note(f"SciPy's objective: {1e3 * wanted:.3f} ms")
    for name, against in (("aiming", "finding those rays"), ("tracing", "one trace of them")):
        times = (f"{found[key]:.3g} s" for key in ("assembly", name))
        slower = f"{found['assembly'] / found[name]:.1f}× the time"
        row("rows and assembly", against, *times, slower, "at most 3×")
    for misfit in ("hyperbola", "rays"):
        seconds, objective = found[misfit]
        note(f"our objective with `misfit: {misfit}`: {1e3 * objective:.3f} ms")
        assert objective <= 1.005 * wanted
        speed_row(
            f"linear solve, `misfit: {misfit}`", "SciPy `lsqr`, ray by ray", seconds, reached, 5
        )
    rates = (f"{found[key] / 1e9:.0f} GB/s" for key in ("rate", "bandwidth"))
    share = f"{found['rate'] / found['bandwidth']:.0%}"
    row("one LSQR iteration", "the memory's read bandwidth", *rates, share, "70%")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        with log.quietly():
            result = {"ours": ours, "theirs": theirs}[sys.argv[1]]()
        if parallel.is_root():
            print(json.dumps(result))
