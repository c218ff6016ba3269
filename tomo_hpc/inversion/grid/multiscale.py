"""The systems of one linearisation: each smoothing scale on the coarsest nodes that can show it.

A broad scale needs few nodes, and its Jacobian then has a small part of the nonzeros. These are
the L M Sₖ R of Bakulin's equation 8.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from tomo_hpc.inversion.grid.defaults import LONGER_ALONG_BEDS, Scale, Sweep, nodes_for
from tomo_hpc.inversion.grid.parameters import GridParameters, Jointly
from tomo_hpc.inversion.linear.capacity import within_capacity
from tomo_hpc.inversion.linear.centring import Centred
from tomo_hpc.inversion.linear.dip_smoother import dip_field, smoother_for
from tomo_hpc.inversion.linear.lsqr import System
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.inversion.objective import State
from tomo_hpc.lazy import sparse
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import blocks_on_grids

_COLUMN_WEIGHTS = {"vp": 1.0, "delta": 1.5, "epsilon": 3.0}  # how large their errors tend to be
_COVERAGE_FLOOR = 0.1  # of the mean, so that nodes without rays get a finite weight


@dataclass(frozen=True)
class ScaleSystem:
    """A scale's own nodes, and its system with rows of equal weight on their ``matrix``."""

    parameters: GridParameters
    matrix: Matrix
    system: System


@dataclass(frozen=True)
class Multiscale:
    """Makes them for the ``finest`` nodes. ``beds`` are the dips, if not those of the picks."""

    finest: GridParameters
    options: InversionOptions
    beds: Elements | None = None
    has_reflections: bool = True

    @contextmanager
    def about(self, state: State, sweeps: Sequence[Sweep]) -> Iterator[list[ScaleSystem]]:
        """Their rows are those of the objective's terms, and of any guide. Collective."""
        grids = [self._coarsened(sweep.scale) for sweep in sweeps]
        by_nodes = {grid.nodes: grid for grid in grids}
        distinct = sorted(by_nodes.values(), key=lambda grid: -grid.nodes.size)
        with ExitStack() as stack:
            matrices = {
                grid.nodes: stack.enter_context(
                    Matrix(blocks, grid.local_size, self.options.matrix)
                )
                for grid, blocks in zip(distinct, self._blocks(state, distinct))
            }
            yield [self._system(state, g, matrices[g.nodes], s) for g, s in zip(grids, sweeps)]

    def widths(self, scale: Scale, name: str) -> Scale:
        """The half-widths (m) of one parameter's smoother at a scale."""
        least = getattr(self.options.smoothing, name.replace("vp", "velocity"), None)
        x, y, z = np.maximum(scale, least or 0)
        return x, y, z

    def _coarsened(self, scale: Scale) -> GridParameters:
        widths = np.min([self.widths(scale, name) for name in self.finest.names], axis=0)
        return replace(
            self.finest,
            nodes=nodes_for(self.finest.nodes, widths, self.options, self.has_reflections),
        )

    def _blocks(
        self, state: State, grids: list[GridParameters]
    ) -> list[Iterator[sparse.csr_array]]:
        """Rays are traced once, as the first grid's blocks are read. The others' wait for that."""
        assert isinstance(state.medium, GridMedium)
        sums, waiting = state.ray_sums(), [list[sparse.csr_array]() for _ in grids[1:]]
        nodes, frozen, names = [grid.nodes for grid in grids], self.finest.frozen, self.finest.names
        made = blocks_on_grids(state.medium, sums, nodes, frozen, names, True, self.finest.drape)

        def first() -> Iterator[sparse.csr_array]:
            for block, *others in made:
                for queue, other in zip(waiting, others):
                    queue.append(other)
                yield block

        def later(queue: list[sparse.csr_array]) -> Iterator[sparse.csr_array]:
            while queue:
                yield queue.pop(0)

        guide = [self.finest.identity_rows()] if self.options.guide else []
        checked = within_capacity(
            first(),
            sums.factors.shape[0],
            self.options.matrix,
            lambda: sum(b.nnz for b in chain(*waiting)),
        )
        return [chain(checked, guide), *map(later, waiting)]

    def _system(
        self, state: State, grid: GridParameters, matrix: Matrix, sweep: Sweep
    ) -> ScaleSystem:
        assert isinstance(state.medium, GridMedium)
        dips, balance, fit = None, np.ones(1), state.evaluation
        scale, is_paired = sweep.scale, self.options.smoother == "both"
        if sweep.along_beds and is_paired:
            scale = LONGER_ALONG_BEDS * scale[0], LONGER_ALONG_BEDS * scale[1], scale[2]
        if sweep.along_beds:
            beds = grid.among_nodes(fit.reflectors if self.beds is None else self.beds)
            dips = dip_field(grid.nodes, beds)
        if self.options.coverage_balance:
            smooth = Triangle(grid.nodes, scale).apply(grid.coverage(state.medium, fit.sums))
            balance = (smooth + _COVERAGE_FLOOR) ** (-self.options.coverage_balance / 2)
        weights = (_COLUMN_WEIGHTS[name] * balance for name in grid.names)
        columns = grid.joined([np.broadcast_to(each, grid.slabs.local_size) for each in weights])
        smoothers = [smoother_for(grid.nodes, self.widths(scale, n), dips) for n in grid.names]
        smoothers = [grid.below_floor(smoother, state.model) for smoother in smoothers]
        rows = np.ones(matrix.local_shape[0])
        jacobian = Centred(matrix, centring) if (centring := state.centring) else matrix
        return ScaleSystem(grid, matrix, System(rows, jacobian, Jointly(grid, smoothers), columns))
