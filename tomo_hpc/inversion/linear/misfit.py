"""The robust data misfit, and the IRLS weights that make least squares minimise it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.lazy import special

_FLOOR = 0.1  # of the misfit: smaller residuals get no more weight, or the weights would diverge
_TINY = 1e-9  # s
_MOST_ROUNDS, _TOLERANCE = 40, 1e-4  # of the search for the scale; the last step leaves its square
_LONGEST_STEP = 2.0  # of that search, since outliers flatten the line
_QUANTILES = 20000  # over which the loss of Gaussian noise is averaged


@dataclass(frozen=True)
class Misfit:
    """An Lp norm (Bakulin's equation 6) whose tail flattens beyond c = ``outlier_scale`` misfits.

    The misfit is the scale s at which mean ρ(r / s) has its value for unit Gaussian noise, with
    ρ(x) = ln(1 + |x / c|^p), or |x|^p where c is None. So it has the residuals' unit, is the standard
    deviation of Gaussian residuals, and falls whenever the sum of ρ at a fixed scale does.
    """

    norm: float
    outlier_scale: float | None

    def size(self, residual: np.ndarray, weight: np.ndarray) -> float:
        """The misfit of all ranks' rows. Collective. Infinite if no row has weight."""
        powers = np.abs(residual) ** self.norm
        count, total = parallel.total([weight.sum(), weight @ powers])
        if count == 0:
            return np.inf
        scale_power = max(total / count, _TINY**self.norm)
        for _ in range(_MOST_ROUNDS):
            # Newton's method in the logarithms, in which the mean loss is nearly a straight line.
            losses = (weight @ each for each in self._loss_and_slope(powers / scale_power))
            loss, slope = parallel.total(list(losses))
            if not loss > 0:
                break
            step = np.log(loss / count / self._gaussian_loss) * loss / slope
            factor = np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            before, scale_power = scale_power, max(scale_power * factor, _TINY**self.norm)
            if abs(scale_power / before - 1) < _TOLERANCE:
                break
        return float(scale_power ** (1 / self.norm))

    def reweighting(self, residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """IRLS weights on r², the W of Bakulin's equation 7. Collective.

        They are |r|^(p − 2) with a smooth floor, and fall to 0 for outliers. Rows take their root.
        """
        size = self.size(residual, weight)
        weights = np.hypot(residual / size, _FLOOR) ** (self.norm - 2)
        if self.outlier_scale is not None:
            weights *= 1 / (1 + np.abs(residual / (self.outlier_scale * size)) ** self.norm)
        return weights

    def _loss_and_slope(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ρ, and its derivative with the logarithm of |x|^p."""
        if self.outlier_scale is None:
            return powers, powers
        relative = powers / self.outlier_scale**self.norm
        return np.log1p(relative), relative / (1 + relative)

    @cached_property
    def _gaussian_loss(self) -> float:
        quantiles = special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        return float(self._loss_and_slope(np.abs(quantiles) ** self.norm)[0].mean())
