"""The cells of a model that a tomography must leave as they are."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.models import read_mask
from tomo_hpc.inversion.grid.frozen import frozen_by
from tomo_hpc.options.tomography import Frozen


def frozen_cells(rules: Frozen | None, model: Model, datum: Datum) -> np.ndarray | None:
    """The water above a model's seabed, and what the rules and their file freeze. Collective."""
    if not rules and model.seabed is None:
        return None
    rules = rules or Frozen()
    return parallel.once_per_node(
        lambda: frozen_by(
            rules, model, read_mask(rules.file, model.grid, datum) if rules.file else None
        )
    )
