"""The standard deviations of realisations about a result, in velocity (m/s), depth (m), δ and ε."""

from dataclasses import replace
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.lazy import integrate
from tomo_hpc.options.base import THOMSEN_BOUNDS


class Spread:
    """Each rank keeps the sums for its own planes. Depths are compared at equal vertical time.

    That counts from the z (m) of the rock's ``top[x, y]``, which is known.
    """

    def __init__(self, result: Model, top: np.ndarray) -> None:
        self._result, self._top, self._count = result, top, 0
        self._planes = range(result.grid.x.count)[parallel.even_share(result.grid.x.count)]
        self._squares: dict[str, np.ndarray] = {}

    def add(self, realisation: Model) -> None:
        """Count a realisation on the result's grid."""
        before = self._result.fields()
        anisotropy = dict(zip(THOMSEN_BOUNDS, realisation.thomsen or ()))
        for name in ("vp", "depth", *anisotropy):
            shape = len(self._planes), *realisation.grid.shape[1:]
            self._squares.setdefault(name, np.zeros(shape, np.float32))
        for row, plane in enumerate(self._planes):
            own, other = (model.vp[plane].astype(float) for model in (self._result, realisation))
            other = np.where(in_rock(self._result, plane), other, own)
            z = np.maximum(self._result.grid.z.values, self._top[plane, :, None])
            changes = {
                "vp": other - own,
                "depth": own * integrate.cumulative_trapezoid(1 / own - 1 / other, z, initial=0),
            }
            for name, values in anisotropy.items():
                changes[name] = values[plane] - (before[name][plane] if name in before else 0)
            for name, change in changes.items():
                self._squares[name][row] += change**2
        self._count += 1

    def model(self) -> Model:
        """The result with its error bars, but none for a δ or an ε that was fixed. Collective."""
        bars: dict[str, Any] = {}
        for name, sums in self._squares.items():
            if name not in THOMSEN_BOUNDS or parallel.largest(float(sums.max(initial=0))):
                whole = parallel.gather_per_node(np.sqrt(sums / self._count))
                bars[f"{name}_std"] = parallel.once_per_node(whole.copy)
        return replace(self._result, **bars)
