"""The standard deviations of realisations about a result, in velocity (m/s) and depth (m)."""

from dataclasses import replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.lazy import integrate


class Spread:
    """Each rank keeps the sums for its own planes. Depths are compared at equal vertical time.

    That counts from the z (m) of the rock's ``top[x, y]``, which is known.
    """

    def __init__(self, result: Model, top: np.ndarray) -> None:
        self._result, self._top, self._count = result, top, 0
        self._planes = range(result.grid.x.count)[parallel.even_share(result.grid.x.count)]
        self._squares = np.zeros((2, len(self._planes), *result.grid.shape[1:]), np.float32)

    def add(self, realisation: Model) -> None:
        """Count a realisation on the result's grid."""
        for velocity, depth, plane in zip(*self._squares, self._planes):
            own, other = (model.vp[plane].astype(float) for model in (self._result, realisation))
            other = np.where(in_rock(self._result, plane), other, own)
            z = np.maximum(self._result.grid.z.values, self._top[plane, :, None])
            velocity += (other - own) ** 2
            depth += (own * integrate.cumulative_trapezoid(1 / own - 1 / other, z, initial=0)) ** 2
        self._count += 1

    def model(self) -> Model:
        """The result with its error bars. Collective."""
        wholes = [parallel.gather_per_node(np.sqrt(sums / self._count)) for sums in self._squares]
        vp_std, depth_std = parallel.once_per_node(wholes.copy)
        return replace(self._result, vp_std=vp_std, depth_std=depth_std)
