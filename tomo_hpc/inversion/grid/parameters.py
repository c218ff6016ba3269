"""A gridded model as unknowns: changes of ln(vp), δ or ε at the nodes of a coarser grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.drape import Drape
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.grid.refining import refined
from tomo_hpc.inversion.linear.matrix import Matrix, Operator
from tomo_hpc.inversion.linear.slabs import Slabs
from tomo_hpc.lazy import sparse
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import PathTracer, RaySums, jacobian_blocks

# Updates are rounded to this, so that the last digits of sums, which differ with the number of
# ranks, do not reach the next iteration's rays.
_QUANTUM = 2.0**-17
_SAMPLES_PER_LAYER = 3  # of draped nodes, between which their spline is taken as linear
_LEAST_SHARE = 0.05  # of a smoother that must lie in the rock, for a node to follow it in full
_NOTABLE_SHARE = 0.001  # of the covered model, for resting on a bound to be reported


@dataclass(frozen=True)
class GridParameters:
    """``nodes`` spans the model, and ``bounds`` limit vp (m/s). ``frozen`` (x, y, z) marks its cells.

    ``names`` are the fields that change. Unknowns run over [x, y, name, z]. With a ``drape``, the
    nodes follow the ground, and their last axis is its ζ.
    """

    nodes: Grid
    bounds: tuple[float, float]
    frozen: np.ndarray | None = None
    names: tuple[str, ...] = ("vp",)
    drape: Drape | None = None

    @cached_property
    def slabs(self) -> Slabs:
        return Slabs(self.nodes.shape)

    @property
    def local_size(self) -> int:
        """The number of this rank's unknowns."""
        return self.slabs.local_size * len(self.names)

    @property
    def first_unknown(self) -> int:
        """The number, among all unknowns, of this rank's first."""
        return len(self.names) * self.slabs.first

    def split(self, unknowns: np.ndarray) -> list[np.ndarray]:
        """This rank's unknowns, as a slab for each name."""
        if len(self.names) == 1:
            return [unknowns.reshape(-1)]
        blocks = unknowns.reshape(-1, len(self.names), self.nodes.z.count)
        return [blocks[:, number].ravel() for number in range(len(self.names))]

    def joined(self, slabs: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of ``split``."""
        if len(slabs) == 1:
            return slabs[0].reshape(-1)
        return np.stack([slab.reshape(-1, self.nodes.z.count) for slab in slabs], axis=1).ravel()

    def rows(self, medium: PathTracer, sums: RaySums) -> Iterator[sparse.csr_array]:
        """Blocks (rows, all unknowns) of the Jacobian, in s or m for each unit of an unknown."""
        return jacobian_blocks(medium, sums, self.nodes, self.frozen, self.names, drape=self.drape)

    def identity_rows(self) -> sparse.csr_array:
        """A row for each of this rank's unknowns."""
        count, total = self.local_size, len(self.names) * self.nodes.size
        columns = self.first_unknown + np.arange(count)
        entries = (np.ones(count, np.float32), columns, np.arange(count + 1))
        return sparse.csr_array(entries, (count, total))

    def total(self, grids: Sequence[GridParameters], changes: Sequence[np.ndarray]) -> np.ndarray:
        """The sum of changes on these nodes or on coarser ones, at these nodes. Collective."""
        total = np.zeros(self.local_size)
        for grid, change in zip(grids, changes):
            if grid.nodes != self.nodes:
                wholes, own = map(grid.slabs.whole, grid.split(change)), self.slabs.owned
                change = self.joined(
                    [refined(w, grid.nodes, self.nodes, own, sharpen=True) for w in wholes]
                )
            total += change
        return total

    def coverage(self, medium: PathTracer, sums: RaySums) -> np.ndarray:
        """Ray time near each of this rank's nodes, relative to the mean of those with rays."""
        rows = jacobian_blocks(
            medium, sums.pooled(), self.nodes, self.frozen, rough=True, drape=self.drape
        )
        with Matrix(rows, self.slabs.local_size) as matrix:
            time = -matrix.adjoint(np.ones(matrix.local_shape[0]))
        total, count = parallel.total([time.sum(), np.count_nonzero(time)])
        if not count:
            raise InputError(
                "all cells that rays cross are `frozen`, so nothing can change. Loosen its rules."
            )
        return time * count / total

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The local positions [x, y, 1, 2] of this rank's nodes, and their z (m), which broadcast."""
        points, z = self._points()[:, :, None], self.nodes.z.values
        return points, self.drape.depths(points, z) if self.drape else z

    def _points(self) -> np.ndarray:
        return self.nodes.part(*self.slabs.owned).surface_points()

    def among_nodes(self, elements: Elements) -> Elements:
        """Pieces of reflector, with their depths and dips along the nodes' own axes."""
        if not self.drape:
            return elements
        here, step = elements.position, self.nodes.x.step / 2
        zeta = self.drape.at(here)
        along = (
            np.column_stack([np.outer(np.ones(len(here)), way), elements.dip @ way])
            for way in np.eye(2)
        )
        dips = [(self.drape.at(here + step * way) - zeta) / step for way in along]
        return Elements.dipping(np.column_stack([here[:, :2], zeta]), np.column_stack(dips))

    def _on_block(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """From this rank's nodes to its ``even_block`` of a model's samples. Collective."""
        whole, block = self.slabs.whole(values), parallel.even_block(grid.shape)
        if not self.drape:
            return refined(whole, self.nodes, grid, block)
        zeta = Axis.covering(0.0, self.nodes.z.end, self.nodes.z.step / _SAMPLES_PER_LAYER)
        # A drape made from the block's floor alone would have another ζ.
        drape = copy(self.drape)
        vars(drape)["samples"] = self.drape.samples[block]
        return drape.onto_grid(refined(whole, self.nodes, replace(grid, z=zeta), block), zeta)

    def at_nodes(self, model: Model) -> np.ndarray:
        """ln(vp), δ or ε at this rank's nodes, in the order of the unknowns."""
        points, z = self.places()
        values = {k: sample(model.grid, v, points, z) for k, v in model.fields().items()}
        values["vp"] = np.log(values["vp"], dtype=float)
        return self.joined([values.get(name, 0 * values["vp"]) for name in self.names])

    def below_floor(self, smoother: Operator, model: Model) -> Operator:
        """A smoother that draws only on the nodes of the rock, not on those of air or of water."""
        if model.floor is None or self.drape:
            return smoother
        points = self._points()
        floor = sample(model.grid, model.floor[..., None], points, model.grid.starts[2])
        # The node just above the floor still shapes the rock below it.
        return _Masked.of(smoother, self.nodes.z.values + self.nodes.z.step > floor[..., None])

    def updated(self, model: Model, update: np.ndarray) -> Model:
        """The model changed by an update (this rank's unknowns,), within its limits. Collective."""
        block = parallel.even_block(model.grid.shape)
        part = model.part(*block)
        fields = part.fields()
        for name, change in zip(self.names, self.split(update)):
            old = fields.get(name, np.float32(0))
            new = self._on_block(np.rint(change / _QUANTUM) * _QUANTUM, model.grid)
            if name == "vp":
                np.exp(new, out=new)
                new *= old
            else:
                new += old
            np.clip(new, *self._limits(name), out=new)
            if self.frozen is not None:
                np.copyto(new, old, where=self.frozen[block])
            fields[name] = new
        fields = part.with_fields(fields).continued_into_air().fields()
        changed = self.names if model.surface is None else fields
        wholes = {k: parallel.assembled_blocks(fields[k], model.grid.shape) for k in changed}
        return model.with_fields(model.fields() | wholes)

    def bounded(self, model: Model) -> Model:
        """The model within its limits. Collective."""
        fields = model.fields()
        for name in self.names:
            low, high = self._limits(name)
            if name not in fields or not low <= fields[name].min() <= fields[name].max() <= high:
                return self.updated(model, np.zeros(self.local_size))
        return model.with_fields(fields)

    def _limits(self, name: str) -> tuple[float, float]:
        return THOMSEN_BOUNDS.get(name, self.bounds)

    def at_bounds(self, model: Model) -> list[str]:
        """In words, how much of what rays cover rests on each bound. Not collective."""
        some, found = model.thinned(), []
        free = some.covered if self.frozen is None else some.covered & ~model.grid.thin(self.frozen)
        for name in self.names:
            values, unit = some.fields()[name][free], " m/s" if name == "vp" else ""
            for bound in self._limits(name):
                share = np.sum(values == np.float32(bound)) / max(len(values), 1)
                if share >= _NOTABLE_SHARE:
                    found.append(f"{name} is {bound:g}{unit} in {share:.1%} of the covered model")
        return found

    @staticmethod
    def change(old: Model, new: Model) -> float:
        """The rms change of ln(vp), δ and ε together. Collective."""
        block = parallel.even_block(old.grid.shape)
        total, before = 0.0, old.part(*block).fields()
        for name, after in new.part(*block).fields().items():
            for i in range(len(after)):
                earlier = before[name][i] if name in before else 0
                difference = after[i] / earlier - 1 if name == "vp" else after[i] - earlier
                total += float(np.sum(difference**2, dtype=float))
        return float(np.sqrt(parallel.total(total) / old.vp.size))

    def with_coverage(self, model: Model, medium: PathTracer, sums: RaySums) -> Model:
        """The model with the coverage of these rays. Collective."""
        own = self._on_block(self.coverage(medium, sums), model.grid).clip(0)
        return replace(model, coverage=parallel.assembled_blocks(own, model.grid.shape))


@dataclass(frozen=True)
class _Masked:
    """diag(gain) S diag(mask), whose gain keeps a constant right up to the edge of the mask."""

    smoother: Operator
    mask: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, smoother: Operator, mask: np.ndarray) -> _Masked:
        weights = mask.ravel().astype(float)
        return cls(smoother, weights, 1 / np.maximum(smoother.apply(weights), _LEAST_SHARE))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self.gain * self.smoother.apply(self.mask * values)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self.mask * self.smoother.adjoint(self.gain * values)


@dataclass(frozen=True)
class Jointly:
    """Smooths each of the parameters with a smoother of its own."""

    parameters: GridParameters
    smoothers: Sequence[Operator]

    def apply(self, values: np.ndarray) -> np.ndarray:
        slabs = self.parameters.split(values)
        return self.parameters.joined([s.apply(slab) for s, slab in zip(self.smoothers, slabs)])

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        slabs = self.parameters.split(values)
        return self.parameters.joined([s.adjoint(slab) for s, slab in zip(self.smoothers, slabs)])
