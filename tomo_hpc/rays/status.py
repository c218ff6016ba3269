"""Why a ray, or the datum that needs it, could not be used."""

from enum import IntEnum

import numpy as np


class Fate(IntEnum):
    """The numbers are stored in files, so they never change."""

    KEPT = 0
    TURNED = 1
    LEFT_MODEL = 2
    CRITICAL = 3
    NOT_CONVERGED = 4
    DISTANT = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


def first_failure(*fates: np.ndarray) -> np.ndarray:
    """For each element, the first fate that is not ``KEPT``."""
    result = fates[0]
    for later in fates[1:]:
        result = np.where(result == Fate.KEPT, later, result)
    return result.astype(np.uint8)


def failing(condition: np.ndarray, fate: Fate) -> np.ndarray:
    """``fate`` where the condition holds, and ``KEPT`` elsewhere."""
    return np.where(condition, fate, Fate.KEPT).astype(np.uint8)
