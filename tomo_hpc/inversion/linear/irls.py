"""Iteratively reweighted least squares (IRLS) at each smoothing scale: Bakulin's equations 6 to 11.

The Tikhonov damping λ is chosen by cross-validation on held-out rows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.linear.problem import LinearProblem
from tomo_hpc.options.tomography import InversionOptions

# Automatic damping starts here and is relaxed at each reweighting, for as long as the held-out
# misfit falls by the least gain. All are relative to the largest singular value.
_FIRST_DAMPING = 0.3
_RELAXATION = 0.4
_LEAST_GAIN = 0.002
# A broad smoother that is hardly damped fits detail by ringing, where no later scale repairs it.
# So the first iteration stops relaxing here, and each later one at half of that before.
_LEAST_FIRST_DAMPING = 0.05
_UNVALIDATED_DAMPING = 0.05
_MOST_MISSES = 2  # relaxations in a row that gain nothing
_CONVERGED = 0.005  # relative change of the update, at a fixed damping


def solve_scales(
    problem: LinearProblem,
    systems: Sequence[System],
    options: InversionOptions,
    iteration: int = 1,
    new: int = 1,
) -> tuple[list[np.ndarray], list[float | None]]:
    """Each scale's change on this rank's nodes, and its damping (None where it did not help).

    Each scale fits what the broader ones left (Bakulin's equations 9 to 11). The last ``new`` ones
    were in no earlier iteration. Collective.
    """
    changes, dampings = [], []
    least_damping = _LEAST_FIRST_DAMPING / 2 ** (iteration - 1)
    for number, system in enumerate(log.progress(systems, "solving")):
        is_new = number >= len(systems) - new
        change, damping = _solve_scale(problem, system, options, least_damping, is_new)
        problem = problem.after(system.matrix.apply(change))
        changes.append(change)
        dampings.append(damping)
    return changes, dampings


def _solve_scale(
    problem: LinearProblem,
    system: System,
    options: InversionOptions,
    least_damping: float,
    is_new: bool,
) -> tuple[np.ndarray, float | None]:
    misfit = Misfit(options.norm, options.outlier_scale)
    system = replace(system, rows=np.sqrt(problem.data_weights()))
    singular_value = system.largest_singular_value()
    validated = parallel.total(problem.held_out.sum()) > 0
    fixed = _UNVALIDATED_DAMPING if options.damping is None else options.damping

    unknowns, left = np.zeros(len(system.columns)), problem
    best, best_damping = np.zeros(system.matrix.local_shape[1]), None
    best_score, misses = problem.objective(misfit, held_out=True), 0
    for round_ in range(options.irls_iterations):
        relaxed = max(_FIRST_DAMPING * _RELAXATION**round_, least_damping)
        damping = relaxed if validated else fixed
        # Bakulin's equation 7, with W from the residuals that the last round left.
        system = replace(system, rows=np.sqrt(left.weights(misfit)))
        data = system.rows * problem.residual
        unknowns = solve(system, data, damping * singular_value, unknowns, options.lsqr_iterations)
        update = system.update(unknowns)
        left = problem.after(system.matrix.apply(update))
        if not validated:
            moved, length = parallel.total([np.sum((update - best) ** 2), update @ update])
            best, best_damping = update, damping
            if moved <= _CONVERGED**2 * length:
                break
            continue
        score = left.objective(misfit, held_out=True)
        if score < (1 - _LEAST_GAIN) * best_score:
            best, best_damping, best_score, misses = update, damping, score, 0
        elif not is_new or best_damping:
            # A scale's first, heavily damped trials may gain nothing, however much it has to give.
            misses += 1
        if misses == _MOST_MISSES or damping == least_damping:
            break
    return best, best_damping
