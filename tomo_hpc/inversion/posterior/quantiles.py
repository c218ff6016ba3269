"""The depths between which a reflector probably lies."""

import numpy as np

from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.lazy import special

_PERCENTILES = (10, 50, 90)


def depth_quantiles(model: Model, points: Horizons) -> dict[str, np.ndarray]:
    """The points' columns, with the depths ``p10``, ``p50`` and ``p90`` (m) in place of ``z``.

    The errors are Gaussian, so the model's ``depth_std`` gives them more exactly than sorting would.
    """
    assert model.depth_std is not None
    local = model.grid.frame.to_local(np.column_stack([points.x, points.y]))
    deviation = sample(model.grid, model.depth_std, local, points.z)
    columns = {name: values for name, values in points.columns().items() if name != "z"}
    return columns | {f"p{p}": points.z + special.ndtri(p / 100) * deviation for p in _PERCENTILES}
