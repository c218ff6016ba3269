"""Where one iteration of stack tomography spends its time, and its peak memory.

mpirun -n 2 .venv/bin/python benchmarks/tomography.py [--spacing METRES]
"""

import argparse
import os
import resource
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.inversion import defaults
from tomo_hpc.inversion.lsqr import System, solve
from tomo_hpc.inversion.matrix import Matrix
from tomo_hpc.inversion.parameters import GridParameters
from tomo_hpc.inversion.triangle import Triangle
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

LSQR_ITERATIONS = 100


def timed(action):
    parallel.communicator().Barrier()
    start = time.perf_counter()
    result = action()
    return parallel.largest(time.perf_counter() - start), result


def measure(picks, model, misfit):
    options = StackTomographyOptions(misfit=misfit)
    method = StackTomography(picks, model.grid, options)
    options = defaults.resolve(options, model, method.data)
    parameters = GridParameters(model.grid.with_steps(options.grid), options.velocity_bounds)
    medium = GridMedium.of(model)
    tracing, fit = timed(lambda: method.evaluate(medium))
    assembly, matrix = timed(
        lambda: Matrix(parameters.rows(medium, fit.sums), parameters.slabs.local_size)
    )
    with matrix:
        ones = np.ones(parameters.slabs.local_size)
        system = System(
            1.0 * fit.kept, matrix, Triangle(parameters.nodes, options.scales[-1]), ones
        )
        solving, _ = timed(lambda: solve(system, fit.residual, 0.01, 0 * ones, LSQR_ITERATIONS))
    peak = parallel.largest(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1024
    return (
        f"misfit {misfit}: {parallel.total(fit.pair_fates.sum()):,} ray pairs aimed in "
        f"{tracing:.2f} s; {matrix.nonzeros:,} nonzeros assembled in {assembly:.2f} s; "
        f"LSQR {solving / LSQR_ITERATIONS * 1e3:.1f} ms per iteration; peak {peak:.0f} MiB per rank"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spacing", type=float, default=100, help="between picks")
    earth = Earth()
    own = stack_picks(earth, parser.parse_args().spacing)
    picks = StackPicks(**{name: parallel.gather_all(v) for name, v in own.columns().items()})
    measure(picks[::50], earth.start(), "hyperbola")  # compiles
    log.say(f"{len(picks):,} picks on {parallel.size()} ranks", indent=0)
    for misfit in ("hyperbola", "rays"):
        log.say(measure(picks, earth.start(), misfit), indent=0)


if __name__ == "__main__":
    main()
