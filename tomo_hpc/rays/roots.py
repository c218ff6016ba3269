"""Broyden's method for many small systems at once, each of which needs rays to evaluate."""

from collections.abc import Callable

import numpy as np

from tomo_hpc.rays.status import RayStatus

_ROUNDS = 14
_MOST_EXITS = 3  # from the model in a row, once halving has already been needed to get so far

Trial = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For some systems' numbers and unknowns: their misses and statuses. It keeps what it needs of each."""


def find_roots(
    trial: Trial, start: np.ndarray, miss: np.ndarray, inverse: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    """Drive each system's miss below its ``tolerance`` (n,), and return the statuses (n,).

    ``miss`` (n, k) is that at ``start`` (n, k), and ``inverse`` (n, k, k) a guess at the inverse
    Jacobian. A step that loses a ray is halved. A system's last trial is its solution.
    """
    unknowns, miss, inverse = start.copy(), miss.copy(), inverse.copy()
    change = -np.einsum("nij,nj->ni", inverse, miss)
    statuses = np.full(len(start), RayStatus.NOT_CONVERGED, np.uint8)
    active, losses = np.arange(len(start)), np.zeros(len(start), int)
    was_halved = np.zeros(len(start), bool)
    for _ in range(_ROUNDS):
        if not len(active):
            break
        new_miss, status = trial(active, unknowns[active] + change[active])
        arrived = status == RayStatus.KEPT
        lost, good, new_miss = active[~arrived], active[arrived], new_miss[arrived]
        statuses[lost] = status[~arrived]
        change[lost] /= 2
        losses[lost] += 1
        was_halved[good] |= losses[good] > 0
        losses[good] = 0

        effect, estimate = new_miss - miss[good], inverse[good]
        error = change[good] - np.einsum("nij,nj->ni", estimate, effect)
        error /= (effect**2).sum(axis=1, keepdims=True) + 1e-6
        inverse[good] = estimate = estimate + error[:, :, None] * effect[:, None, :]
        unknowns[good] += change[good]
        miss[good], change[good] = new_miss, -np.einsum("nij,nj->ni", estimate, new_miss)

        solved = np.zeros(len(active), bool)
        solved[arrived] = (new_miss**2).sum(axis=1) <= tolerance[good] ** 2
        statuses[active[solved]] = RayStatus.KEPT
        outside = (status == RayStatus.LEFT_MODEL) & (losses[active] >= _MOST_EXITS)
        active = active[~solved & ~(outside & was_halved[active])]
    return statuses
