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
    # Rows beyond the panel are never the best, so the loop over rows needs no test for its edges.
    totals, best = np.full((columns, rows + 2 * reach), -np.inf), np.zeros(rows)
    costs = np.empty(2 * reach + 1)
    for move in range(len(costs)):
        costs[move] = (rising_cost if move < reach else falling_cost) * (move - reach) ** 2
    for column in range(columns):
        total = totals[column, reach:]
        for row in range(rows):
            total[row], best[row] = best[row] + score[row, column], -np.inf
        for move in range(len(costs)):
            before, cost = totals[column, move:], costs[move]
            for row in range(rows):
                best[row] = before[row] - cost if before[row] - cost > best[row] else best[row]
    # Only along the path is it found out which move was the best.
    path = np.zeros(columns, np.int64)
    for row in range(rows):
        if totals[-1, reach + row] > totals[-1, reach + path[-1]]:
            path[-1] = row
    for column in range(columns - 1, 0, -1):
        before, most = totals[column - 1, path[column] :], -np.inf
        for move in range(len(costs)):
            if before[move] - costs[move] > most:
                most, path[column - 1] = before[move] - costs[move], path[column] + move - reach
    return path


def peak_offset(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where parabolas through three samples peak: up to ±0.5 samples, positive towards ``after``."""
    bend = np.maximum(2 * at - before - after, 1e-30)
    return np.clip((after - before) / (2 * bend), -0.5, 0.5)
