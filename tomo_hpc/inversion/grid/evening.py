"""Keeping first breaks from drowning reflections in a joint solve.

Damping is relative to the largest singular value, which first breaks make up to a hundred times
that of the reflections. So changes count for that much less wherever first arrivals pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.grid.multiscale import ScaleSystem
from tomo_hpc.inversion.linear.lsqr import System
from tomo_hpc.inversion.linear.matrix import Operator
from tomo_hpc.inversion.linear.problem import LinearProblem
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.inversion.method import Data

_SMOOTHING = 2.5  # nodes, of the coverage
_WELL_COVERED = 0.3  # of the coverage that a typical piece of a ray meets


@dataclass(frozen=True)
class _Tapered:
    smoother: Operator
    taper: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.taper * self.smoother.apply(values)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self.smoother.adjoint(self.taper * values)


def evened_out(by_scale: Sequence[ScaleSystem], data: Data, problem: LinearProblem) -> list[System]:
    """Their systems, which change only if the data are of both kinds. Collective."""
    if data.shot is None or not data.has_reflections:
        return [each.system for each in by_scale]
    is_first = np.zeros(len(problem.residual), bool)
    is_first[: len(data.pick)] = data.shot[data.pick] >= 0
    rows = np.sqrt(problem.data_weights())
    return [_evened(each, rows * is_first, rows * ~is_first) for each in by_scale]


def _evened(own: ScaleSystem, first: np.ndarray, reflected: np.ndarray) -> System:
    system, grid = own.system, own.parameters
    strong, weak = (
        replace(system, rows=rows).largest_singular_value() for rows in (first, reflected)
    )
    if not 0 < weak < strong:
        return system
    x, y, z = (_SMOOTHING * axis.step for axis in grid.nodes.axes)
    time = Triangle(grid.nodes, (x, y, z)).apply(grid.split(-own.matrix.adjoint(first))[0]).clip(0)
    total, squares = parallel.total([time.sum(), time @ time])
    covered = np.minimum(time * total / max(squares, 1e-300) / _WELL_COVERED, 1)
    taper = 1 / (1 + (float(f"{strong / weak:.2g}") - 1) * covered)
    return replace(
        system, smoother=_Tapered(system.smoother, grid.joined([taper] * len(grid.names)))
    )
