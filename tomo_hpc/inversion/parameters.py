"""A gridded model as unknowns: changes of ln(vp) at the nodes of a coarser grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.matrix import Matrix
from tomo_hpc.inversion.slabs import Slabs
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.sensitivity import RaySums, sensitivity_blocks

# Updates are rounded to this, so that the last digits of sums, which differ with the number of
# ranks, do not reach the next iteration's rays.
_QUANTUM = 2.0**-17


@dataclass(frozen=True)
class GridParameters:
    """``nodes`` spans the model. ``frozen`` is a boolean array on the model's own grid."""

    nodes: Grid
    bounds: tuple[float, float]
    frozen: np.ndarray | None = None

    @property
    def slabs(self) -> Slabs:
        return Slabs(self.nodes.shape)

    def matrix(self, medium: Medium, sums: RaySums) -> Matrix:
        """The derivatives of the modelled data. Collective."""
        blocks = sensitivity_blocks(medium, sums, self.nodes, self.frozen)
        return Matrix(blocks, self.slabs.local_size)

    def coverage(self, medium: Medium, sums: RaySums) -> np.ndarray:
        """Ray time near each of this rank's nodes, relative to the mean of those with rays."""
        with self.matrix(medium, RaySums(sums.rays, abs(sums.factors))) as matrix:
            time = -matrix.adjoint(np.ones(matrix.local_shape[0]))
        total, count = parallel.total([time.sum(), np.count_nonzero(time)])
        return time * count / total if count else time

    def updated(self, model: Model, update: np.ndarray) -> Model:
        """The model changed by this rank's part of an update, within its limits. Collective."""
        whole = self.slabs.gather(np.rint(update / _QUANTUM) * _QUANTUM)

        def apply() -> Model:
            vp = self.refine(whole, model.grid)
            np.exp(vp, out=vp)
            vp *= model.vp
            np.clip(vp, *self.bounds, out=vp)
            if self.frozen is not None:
                np.copyto(vp, model.vp, where=self.frozen)
            return Model(model.grid, vp)

        return parallel.once_per_node(apply)

    def bounded(self, model: Model) -> Model:
        """The model within its limits. Collective."""
        return self.updated(model, np.zeros(self.slabs.local_size))

    def with_coverage(self, model: Model, coverage: np.ndarray) -> Model:
        """The model with this rank's part of the nodes' coverage added. Collective."""
        whole = self.slabs.gather(coverage)
        refined = parallel.once_per_node(lambda: self.refine(whole, model.grid).clip(0))
        return replace(model, coverage=refined)

    def refine(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """Node values on the model's grid, as a spline that shows no kinks at the nodes."""
        for coarse, fine in zip(self.nodes.axes, grid.axes):
            # Each pass works on the first axis and leaves it last.
            flat = values.reshape(coarse.count, -1)
            values = (_quadratic_spline(coarse, fine) @ flat).T
        return np.ascontiguousarray(values, np.float32).reshape(grid.shape)


def _quadratic_spline(coarse: Axis, fine: Axis) -> sparse.csr_array:
    """Of the smooth B-splines, the one nearest to the linear interpolation that rows assume."""
    position = coarse.fraction(fine.values)
    centre = np.rint(position).astype(int)
    t = position - centre
    weights = np.stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2], axis=1)
    # Beyond an edge the nodes continue in a straight line.
    for edge, outside in ((0, 0), (coarse.count - 1, 2)):
        rows = centre == edge
        spill = weights[rows, outside]
        weights[rows, 1] += 2 * spill
        weights[rows, 2 - outside] -= spill
        weights[rows, outside] = 0
    columns = np.clip(centre[:, None] + [-1, 0, 1], 0, coarse.count - 1)
    entries = (np.repeat(np.arange(fine.count), 3), columns.ravel())
    shape = (fine.count, coarse.count)
    return sparse.csr_array((weights.ravel().astype(np.float32), entries), shape=shape)
