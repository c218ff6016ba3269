"""A depth coordinate ζ that follows the ground, and is stretched near it.

Evenly spaced nodes in ζ are thin layers under the ground. They thicken and flatten downwards, until
ζ grows as z does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import sample
from tomo_hpc.kernels import anywhere

_FADING = 2.5  # times the greatest relief, over which layers flatten; under 1 they would fold
_HALVINGS = 24


@anywhere
def draped(z: np.ndarray, floor: np.ndarray, shape: tuple[float, ...]) -> np.ndarray:
    """ζ (m) at the depths ``z`` under a ``floor`` (m), for a ``Drape.shape``. Above it, 0."""
    mean, fading, thickness, reach = shape
    below = np.maximum(z - floor, 0.0)
    depth = below + (floor - mean) * (1 - np.exp(-((below / fading) ** 2)))
    return depth + reach * np.log1p(depth / thickness)


@dataclass(frozen=True, eq=False)
class Drape:
    """Under the ``floor[x, y]`` of a ``grid``. At a depth d below it, cells are 1 + ``reach`` /
    (``thickness`` + d) times thinner than far down. All are in metres.
    """

    grid: Grid
    floor: np.ndarray
    thickness: float
    reach: float

    @cached_property
    def shape(self) -> tuple[float, ...]:
        mean = float(self.floor.mean())
        fading = _FADING * float(np.abs(self.floor - mean).max()) + self.thickness
        return mean, fading, float(self.thickness), float(self.reach)

    @cached_property
    def samples(self) -> np.ndarray:
        """ζ at the grid's samples [x, y, z]."""
        return draped(self.grid.z.values, self.floor[..., None], self.shape).astype(np.float32)

    def nodes(self, steps: tuple[float, float, float]) -> Grid:
        """Over x, y and ζ, at most ``steps`` (m) apart."""
        zeta = Axis.covering(0.0, float(self.samples.max()), steps[2])
        return replace(self.grid.with_steps(steps), z=zeta)

    def at(self, points: np.ndarray) -> np.ndarray:
        """ζ at local points (n, 3)."""
        return draped(points[:, 2], self._floor_at(points), self.shape)

    def depths(self, plan: np.ndarray, zeta: np.ndarray) -> np.ndarray:
        """The z of local positions (..., 2) at values of ζ, which broadcast together."""
        floor = self._floor_at(plan)
        z, step = floor + 0 * zeta, self.grid.z.length
        for _ in range(_HALVINGS):
            z = z + step * (draped(z + step, floor, self.shape) <= zeta)
            step /= 2
        return z

    def onto_grid(self, values: np.ndarray, zeta: Axis) -> np.ndarray:
        """From the grid's columns [x, y, ζ] to its samples [x, y, z]."""
        place = zeta.fraction(self.samples)
        upper = np.minimum(place.astype(np.intp), zeta.count - 2)
        above, below = (np.take_along_axis(values, upper + k, axis=-1) for k in (0, 1))
        return (above + (place - upper) * (below - above)).astype(np.float32)

    def _floor_at(self, plan: np.ndarray) -> np.ndarray:
        return sample(self.grid, self.floor[..., None], plan, self.grid.starts[2])
