"""A model made ready for rays."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.simd import LANES, load, store
from tomo_hpc.rays import spline


@dataclass(frozen=True)
class Medium:
    """A twice differentiable isotropic velocity, and the time ``step`` (s) of rays in it."""

    grid: Grid
    coefficients: np.ndarray
    step: float

    @classmethod
    def of(cls, model: Model, step: float | None = None) -> "Medium":
        """Collective: the ranks of a node share one copy."""
        coefficients = parallel.once_per_node(lambda: spline.coefficients_of(model.vp))
        coefficients.flags.writeable = False  # one type, so that kernels compile once
        return cls(model.grid, coefficients, step or default_step(model))

    def velocity(self, points: np.ndarray) -> np.ndarray:
        """Velocity (m/s) at points shaped (n, 3)."""
        samples = np.zeros((3, -(-len(points) // LANES) * LANES), np.float32)
        samples[:, : len(points)] = ((points - self.grid.starts) * self.grid.samples_per_unit).T
        return _sample(self.coefficients, samples)[: len(points)].astype(float)


def default_step(model: Model) -> float:
    """Seconds in which a typical ray crosses two of the finest cells, between 4 and 25 ms."""
    finest = 1 / model.grid.samples_per_unit.max()
    return float(np.clip(2 * finest / model.vp.mean(dtype=float), 0.004, 0.025))


@kernel
def _sample(coefficients: np.ndarray, samples: np.ndarray) -> np.ndarray:
    count = samples.shape[1]
    values = np.empty(count, np.float32)
    scratch = np.zeros(spline.SCRATCH_ROWS * LANES, np.float32)
    for first in range(0, count, LANES):
        x, y, z = (
            load(samples, first),
            load(samples, count + first),
            load(samples, 2 * count + first),
        )
        store(values, first, spline.evaluate(coefficients, x, y, z, scratch, -1)[0])
    return values
