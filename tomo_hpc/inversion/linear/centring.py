"""Taking out of each event's rows what a mere shift of its depth would explain.

That depth is then one more unknown for each event, eliminated by least squares.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.inversion.linear.matrix import Jacobian


@dataclass(frozen=True)
class Centring:
    """The projection y − b (w b · y) / (w b · b) within each ``event``. Later rows are left alone.

    For each row, ``basis`` is b, its derivative with the event's depth, and ``share`` its part of
    w b / (w b · b), for the weights w.
    """

    event: np.ndarray
    basis: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, event: np.ndarray, basis: np.ndarray, weight: np.ndarray) -> "Centring":
        norm = np.bincount(event, weight * basis**2)[event]
        return cls(event, basis, weight * basis / np.where(norm > 0, norm, 1))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._without(self.basis, self.share, values)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._without(self.share, self.basis, values)

    def _without(self, pattern: np.ndarray, measure: np.ndarray, values: np.ndarray) -> np.ndarray:
        result, rows = values.copy(), slice(len(self.event))
        result[rows] -= pattern * np.bincount(self.event, measure * values[rows])[self.event]
        return result


class Centred:
    """A Jacobian whose rows are centred."""

    def __init__(self, matrix: Jacobian, centring: Centring) -> None:
        self._matrix, self._centring, self.local_shape = matrix, centring, matrix.local_shape

    def apply(self, model: np.ndarray) -> np.ndarray:
        return self._centring.apply(self._matrix.apply(model))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._matrix.adjoint(self._centring.adjoint(data))

    def residual_and_gradient(
        self, weights: np.ndarray, model: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residual = weights * self.apply(model) - data
        return residual, self.adjoint(weights * residual)
