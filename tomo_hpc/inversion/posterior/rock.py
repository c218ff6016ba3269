"""Where a result has anything to be unsure of."""

import numpy as np

from tomo_hpc.data.volumes import Model


def in_rock(model: Model, planes: int | slice = slice(None)) -> np.ndarray:
    """True in the cells [x, y, z] of some x planes that are neither air nor water."""
    if model.floor is None:
        return np.ones(model.vp[planes].shape, bool)
    return model.grid.z.values >= model.floor[planes][..., None]
