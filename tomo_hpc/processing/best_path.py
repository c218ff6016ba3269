"""The best smooth path through a panel of scores, by dynamic programming."""

import numpy as np

from tomo_hpc.kernels import kernel


@kernel
def best_path(score: np.ndarray, rising_cost: float, falling_cost: float, reach: int) -> np.ndarray:
    """For each column of ``score[row, column]``, the row of the path with the greatest net score.

    Moving n rows from one column to the next, up to ``reach``, costs n² times ``rising_cost``
    towards higher row numbers, and n² times ``falling_cost`` towards lower ones.
    """
    rows, columns = score.shape
    came_from = np.zeros((columns, rows), np.int64)
    total, following = score[:, 0].astype(np.float64), np.empty(rows)
    for column in range(1, columns):
        for row in range(rows):
            best = -np.inf
            for before in range(max(row - reach, 0), min(row + reach + 1, rows)):
                cost = (rising_cost if row > before else falling_cost) * (row - before) ** 2
                if total[before] - cost > best:
                    best, came_from[column, row] = total[before] - cost, before
            following[row] = best + score[row, column]
        total, following = following, total
    path = np.empty(columns, np.int64)
    path[-1] = np.argmax(total)
    for column in range(columns - 1, 0, -1):
        path[column - 1] = came_from[column, path[column]]
    return path


def peak_offset(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where parabolas through three samples peak: up to ±0.5 samples, positive towards ``after``."""
    bend = np.maximum(2 * at - before - after, 1e-30)
    return np.clip((after - before) / (2 * bend), -0.5, 0.5)
