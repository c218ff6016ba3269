"""The rows of an objective, term by term, and the one number that they add up to.

    Φ² = Σ share × (scale × data misfit)² + Σ weight × residual²

The first sum is over robust terms, each with its share of all their weight. So a row has the same
say whichever term holds it. The second is over all other rows: wells and regularisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.misfit import Misfit


@dataclass(frozen=True)
class Rows:
    """This rank's rows of one term, which adds ``weight @ residual²`` to Φ²."""

    residual: np.ndarray
    weight: np.ndarray

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class RobustRows(Rows):
    """Rows that have a data misfit of their own, by which IRLS reweights them.

    ``scale`` turns residuals into the unit of Φ. ``kept`` marks the rows that could be traced, and
    ``held_out`` those that judge a solution instead of shaping it.
    """

    scale: float
    kept: np.ndarray
    held_out: np.ndarray


@dataclass(frozen=True)
class LinearProblem:
    """M u ≈ residual, for the Jacobian M (Bakulin's equation 4, Adler's 2 and 15).

    ``fitted`` and ``held_out`` (robust term, row) weigh each robust term's rows and are zero on all
    others. ``quadratic`` weighs the remaining rows, and ``is_robust`` tells the two apart.
    """

    residual: np.ndarray
    fitted: np.ndarray
    held_out: np.ndarray
    scales: Sequence[float]
    quadratic: np.ndarray
    is_robust: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Rows]) -> "LinearProblem":
        """From terms in the order of the Jacobian's rows."""
        residual = np.concatenate([term.residual for term in terms])
        scales = [term.scale for term in terms if isinstance(term, RobustRows)]
        fitted, held_out = np.zeros((2, len(scales), len(residual)))
        quadratic, is_robust = np.zeros(len(residual)), np.zeros(len(residual), bool)
        first = number = 0
        for term in terms:
            own = slice(first, first + len(term.residual))
            if isinstance(term, RobustRows):
                fitted[number, own] = term.weight * ~term.held_out
                held_out[number, own] = term.weight * term.held_out
                is_robust[own] = True
                number += 1
            else:
                quadratic[own] = term.weight
            first = own.stop
        return cls(residual, fitted, held_out, scales, quadratic, is_robust)

    def data_weights(self, misfit: Misfit | None = None) -> np.ndarray:
        """The fitted robust rows' weights on r². With a misfit, IRLS reweights them. Collective."""
        total = np.zeros(len(self.residual))
        for weight, scale in zip(self.fitted, self.scales):
            factor = scale**2
            if misfit is not None:
                factor = factor * misfit.reweighting(self.residual, weight)
            total += weight * factor
        return total

    def weights(self, misfit: Misfit | None = None) -> np.ndarray:
        """The same for all rows: the diagonal L² W of Bakulin's equation 7. Collective."""
        return self.data_weights(misfit) + self.quadratic * parallel.total(self.fitted.sum())

    def objective(self, misfit: Misfit, held_out: bool = False) -> float:
        """Φ over the fitted rows, or with the held-out ones in their place. Collective."""
        weights = self.held_out if held_out else self.fitted
        counts = parallel.total(weights.sum(axis=1))
        if not counts.any():
            return np.inf
        square = parallel.total(self.quadratic @ self.residual**2)
        for weight, scale, share in zip(weights, self.scales, counts / counts.sum()):
            if share:
                square += share * (scale * misfit.size(self.residual, weight)) ** 2
        return float(np.sqrt(square))

    def after(self, change: np.ndarray) -> "LinearProblem":
        """What is left once the modelled data have changed by so much."""
        return replace(self, residual=self.residual - change)


def data_misfit(terms: Sequence[Rows], misfit: Misfit, held_out: bool = False) -> float:
    """Φ of the robust terms alone, over all their rows or only the held-out ones. Collective."""
    robust = [term for term in terms if isinstance(term, RobustRows)]
    return LinearProblem.of(robust if held_out else all_fitted(robust)).objective(misfit, held_out)


def all_fitted(terms: Sequence[Rows]) -> list[Rows]:
    """The terms with no row held out."""
    return [
        replace(term, held_out=np.zeros_like(term.held_out))
        if isinstance(term, RobustRows)
        else term
        for term in terms
    ]
