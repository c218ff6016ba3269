"""Conjugate-gradient ascent of an objective that depends on the model through the Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.matrix import Matrix, Operator

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""For the Jacobian's product with an update: the objective, and its gradient on this rank's rows."""

_TRIALS = 4  # of a line search
_FIRST_STEP = 1 / 8  # of the bound
_GROWTH = 3  # of a step that is too short
_PATIENCE = 5  # iterations in which the held-out objective may fail to rise


@dataclass(frozen=True)
class Climb:
    """This rank's part of the ``update``, and whether the bound on it ended the ascent."""

    update: np.ndarray
    iterations: int
    bounded: bool


def climb(
    matrix: Matrix,
    smoother: Operator,
    objective: Objective,
    judge: Objective,
    start: np.ndarray,
    iterations: int,
    bound: float,
) -> Climb:
    """Go on from the update ``start`` along smoothed gradients. Collective.

    The result is the iterate that the ``judge`` likes best, with no value beyond the ``bound``.
    ``start`` (this rank's unknowns,) and ``bound`` are changes of ln(vp).
    """
    update, product = start, matrix.apply(start)
    best, best_score = Climb(start, 0, False), judge(product)[0]
    direction = previous = np.zeros_like(start)
    previous_size, reach = np.inf, _FIRST_STEP * bound
    for number in range(1, iterations + 1):
        slopes = objective(product)[1]
        gradient = smoother.adjoint(matrix.adjoint(slopes))
        size, shared = parallel.total([gradient @ gradient, gradient @ previous])
        direction = gradient + max(size - shared, 0) / previous_size * direction  # Polak-Ribière
        previous, previous_size = gradient, size
        change = smoother.apply(direction)
        if not (peak := parallel.largest(np.abs(change).max(initial=0))) > 0:
            break
        change /= peak
        effect = matrix.apply(change)
        with np.errstate(divide="ignore"):
            room = (bound - np.sign(change) * update) / np.abs(change)
        longest = parallel.smallest(room.min(initial=np.inf))
        if not (step := _line_search(objective, product, effect, min(reach, longest), longest)):
            break
        update, product, reach = update + step * change, product + step * effect, step
        if (score := judge(product)[0]) > best_score:
            best, best_score = Climb(update, number, step == longest), score
        if step == longest or number - best.iterations >= _PATIENCE:
            break
    return best


def _line_search(
    objective: Objective, product: np.ndarray, effect: np.ndarray, step: float, longest: float
) -> float:
    """The best of a few steps, each from the secant of the slopes so far; zero if none helps."""

    def probe(step: float) -> tuple[float, float]:
        value, slopes = objective(product + step * effect)
        return value, parallel.total(slopes @ effect)

    best_value, low_slope = probe(0)
    best, low, high, high_slope = 0.0, 0.0, np.inf, 0.0
    for _ in range(_TRIALS if low_slope > 0 else 0):
        value, slope = probe(step)
        if value > best_value:
            best, best_value = step, value
        if slope > 0 and best == step:
            low, low_slope = step, slope
        else:
            high, high_slope = step, min(slope, -0.1 * low_slope)
        if low == longest:
            break
        step = (
            low + (high - low) * low_slope / (low_slope - high_slope)
            if high < np.inf
            else min(_GROWTH * step, longest)
        )
    return best
