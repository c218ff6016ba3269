"""The rules by which cells of a model are kept out of the inversion."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.options.tomography import Frozen


def frozen_by(rules: Frozen, model: Model, mask: np.ndarray | None) -> np.ndarray:
    """True in the cells [x, y, z] of water, of a rule, or of ``mask``, which is overwritten."""
    frozen = np.zeros(model.grid.shape, bool) if mask is None else mask
    frozen |= model.grid.z.values < (-np.inf if rules.above is None else rules.above)
    if model.seabed is not None:
        frozen |= model.grid.z.values < model.seabed[..., None]
    frozen |= (model.vp < (rules.slower_than or 0)) | (model.vp > (rules.faster_than or np.inf))
    if frozen.all():
        raise InputError(
            "`frozen` covers the whole model, so nothing can change. Loosen its rules."
        )
    log.say(f"frozen: {frozen.mean():.1%} of the model")
    return frozen
