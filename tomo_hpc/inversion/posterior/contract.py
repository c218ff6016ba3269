"""What grids and layers have in common, once they are linearised about a result."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from tomo_hpc.data.volumes import Model

Pattern = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A change of ln(vp) at local x, y and z, which broadcast together."""


class Posterior(Protocol):
    """Both calls are collective, and give models on the result's grid."""

    finest: np.ndarray
    """The sides (m) of the smallest cells that its unknowns can show."""

    def draw(self, number: int) -> Model:
        """A realisation. It depends on its number and the seed, not on the ranks."""
        ...

    def recover(self, pattern: Pattern) -> tuple[Model, Model]:
        """The result with a pattern added, and with what the rays would find of that pattern."""
        ...
