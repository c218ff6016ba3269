"""Why a ray, or the row that needs it, could not be used."""

from enum import IntEnum

import numpy as np


class RayStatus(IntEnum):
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


def first_failure(*statuses: np.ndarray) -> np.ndarray:
    """For each element, the first status that is not ``KEPT``."""
    result = statuses[0]
    for later in statuses[1:]:
        result = np.where(result == RayStatus.KEPT, later, result)
    return result.astype(np.uint8)


def failing(condition: np.ndarray, status: RayStatus) -> np.ndarray:
    """``status`` where the condition holds, and ``KEPT`` elsewhere."""
    return np.where(condition, status, RayStatus.KEPT).astype(np.uint8)
