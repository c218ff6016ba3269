"""A near-surface model on top of a deeper one."""

from dataclasses import replace

import numpy as np

from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.methods.first_arrival.statics import trusted_base
from tomo_hpc.rays.first_arrivals.graph import top_of

_FADING = 1.0  # of the trusted depth, over which the deeper model takes over


def on_top_of(near: Model, deep: Model, spread: float) -> Model:
    """On the deeper one's grid. ``spread`` (m) is the longest offset of the first breaks."""
    grid = deep.grid
    base, top = trusted_base(near, spread), top_of(near)
    columns = near.grid.frame.to_local(grid.frame.to_map(grid.surface_points()))
    # Beyond the rays its ends are still a better guess than a model that has no near surface.
    thickness = max(float(np.median(base - top)), near.grid.z.step)
    base = sample(
        near.grid, np.maximum(base, top + thickness / 2)[..., None], columns, near.grid.starts[2]
    )
    share = np.clip(1 - (grid.z.values - base[..., None]) / (_FADING * thickness), 0, 1)
    share = share * share * (3 - 2 * share)
    slowness = share / near.on(grid).vp + (1 - share) / deep.vp
    return replace(deep, vp=(1 / slowness).astype(np.float32)).continued_into_air()
