"""The cells of a model that a tomography must leave as they are."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_mask
from tomo_hpc.options.tomography import Frozen


def frozen_cells(rules: Frozen | None, model: Model) -> np.ndarray | None:
    """The cells that the rules freeze. Collective."""
    return parallel.once_per_node(lambda: _frozen_cells(rules, model)) if rules else None


def _frozen_cells(rules: Frozen, model: Model) -> np.ndarray:
    frozen = read_mask(rules.file, model.grid) if rules.file else np.zeros(model.grid.shape, bool)
    frozen |= model.grid.z.values < (rules.above or -np.inf)
    frozen |= (model.vp < (rules.slower_than or 0)) | (model.vp > (rules.faster_than or np.inf))
    if frozen.all():
        raise InputError(
            "`frozen` covers the whole model, so nothing can change. Loosen its rules."
        )
    log.say(f"frozen: {frozen.mean():.1%} of the model")
    return frozen
