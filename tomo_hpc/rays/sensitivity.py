"""The Jacobian (Fréchet derivatives) of sums of traveltimes, for a model on a grid of nodes.

Raising ln(v) by u along a ray changes its time by −∫ u dt. With u trilinear between nodes, a
node's entry is minus the time that the ray spends near it. For δ and ε, that time is weighted by
∂G/∂δ or ∂G/∂ε (Koren et al., 2008, equation 21).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.drape import Drape
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.tables import concatenate
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.vectors import floor, lane_of, load_quad, maximum, minimum, store
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.draping import draped_paths
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_BY_EPSILON, PATH_TIME, Rays

_RAYS_PER_BLOCK = 8192
_RAYS_PER_POOL = 512
_PIECES_PER_CELL = 1.5  # into which a path is cut
_SLACK = 0.01  # of a cell, by which rounding may put a piece outside its path's footprint
# A point of a path is read as one vector of x, y, z and time, and these go with it: nodes per metre,
# the last cell, and the same two for the frozen cells.
_SCALE, _LAST_CELL, _FROZEN_SCALE, _LAST_FROZEN, _SIDES = 0, 4, 8, 12, 16
# The weights of a cell's four columns are (base + x × slope) (base + y × slope), for these of each.
_SIDE_WEIGHTS = np.array([1, 1, 0, 0, -1, -1, 1, 1, 1, 0, 1, 0, -1, 1, -1, 1], np.float32)
# The column of a path that weighs its time, or 0 for none.
_WEIGHTS = {"vp": 0, "delta": PATH_BY_DELTA, "epsilon": PATH_BY_EPSILON}
_NOTHING_FROZEN = np.zeros((1, 1, 1), bool)
_NOTHING_FROZEN.flags.writeable = False  # one type, so that kernels compile once


class PathTracer(Protocol):
    """A medium that gives whole paths, as ``GridMedium.paths`` describes them."""

    @property
    def grid(self) -> Grid: ...

    def paths(self, starts: Rays, rough: bool = False) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class RaySums:
    """Rows of a Jacobian: data that change as ``factors`` [row, ray] @ the rays' times (s) does.

    The ``rays`` are traced again when their paths are needed. Any that were ``bent`` follow them,
    and come with their paths [ray, point, column], as ``PathTracer.paths`` would give them.
    """

    rays: Rays
    factors: sparse.csr_array
    bent: np.ndarray | None = None

    def blocks(self) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
        """Consecutive runs of data, each as the numbers of its rays and its factors on them."""
        factors = self.factors
        rows_per_block = max(1, _RAYS_PER_BLOCK * factors.shape[0] // max(factors.nnz, 1))
        for first in log.progress(range(0, factors.shape[0], rows_per_block), "assembling"):
            block = factors[first : first + rows_per_block]
            needed, local = np.unique(block.indices, return_inverse=True)
            shape = (block.shape[0], len(needed))
            yield needed, sparse.csr_array((block.data, local, block.indptr), shape)

    def paths(
        self, medium: PathTracer, numbers: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the rays with these rising ``numbers``, and how many points each has."""
        shot = numbers[numbers < len(self.rays)]
        if self.bent is None or len(shot) == len(numbers) > 0:
            return medium.paths(self.rays[shot], rough)
        bent = self.bent[numbers[len(shot) :] - len(self.rays)]
        lengths = np.full(len(bent), bent.shape[1])
        if not len(shot):
            return bent, lengths
        traced, counts = medium.paths(self.rays[shot], rough)
        most = max(traced.shape[1], bent.shape[1])
        both = [
            np.pad(each, ((0, 0), (0, most - each.shape[1]), (0, 0))) for each in (traced, bent)
        ]
        return np.concatenate(both), np.append(counts, lengths)

    def pooled(self) -> RaySums:
        """Far fewer data, whose sum is that of all these with their factors made positive."""
        count = self.factors.shape[1]
        uses = np.bincount(self.factors.indices, np.abs(self.factors.data), count)
        used = np.flatnonzero(uses)
        pointers = np.append(np.arange(0, len(used), _RAYS_PER_POOL), len(used))
        shape = (len(pointers) - 1, count)
        return replace(self, factors=sparse.csr_array((uses[used], used, pointers), shape))

    def joined(self, other: RaySums) -> RaySums:
        """These data, followed by the other's. Only one of both may have bent rays."""
        factors = sparse.csr_array(sparse.block_diag([self.factors, other.factors], format="csr"))
        rays = concatenate([self.rays, other.rays])
        if self.bent is None:
            return RaySums(rays, factors, other.bent)
        assert other.bent is None
        bent = len(self.rays) + np.arange(len(self.bent))
        order = np.append(np.setdiff1d(np.arange(factors.shape[1]), bent), bent)
        return RaySums(rays, sparse.csr_array(factors[:, order]), self.bent)


class _Traced(NamedTuple):
    """A block's CSR arrays of factors on its rays, and their paths, as ``paths`` gives them.

    ``footprints`` (ray, 2, 4) are the least and the greatest x, y, z and time of each.
    """

    pointers: np.ndarray
    rays: np.ndarray
    factors: np.ndarray
    paths: np.ndarray
    lengths: np.ndarray
    footprints: np.ndarray


def jacobian_blocks(
    medium: PathTracer,
    sums: RaySums,
    nodes: Grid,
    frozen: np.ndarray | None = None,
    parameters: Sequence[str] = ("vp",),
    rough: bool = False,
    drape: Drape | None = None,
) -> Iterator[sparse.csr_array]:
    """Consecutive rows of the Jacobian: the data's derivatives (s) with ln(vp), δ or ε at nodes.

    Columns run over [x, y, parameter, z] in C order. ``nodes`` spans the same volume as the medium.
    Time spent in ``frozen`` cells, a boolean array on the medium's grid, does not count.
    ``rough`` paths cost half as much, and leave more noise in rows whose rays nearly cancel. With a
    ``drape``, the nodes' last axis is its ζ.
    """
    made = blocks_on_grids(medium, sums, [nodes], frozen, parameters, rough, drape)
    return (block for [block] in made)


def blocks_on_grids(
    medium: PathTracer,
    sums: RaySums,
    grids: Sequence[Grid],
    frozen: np.ndarray | None,
    parameters: Sequence[str],
    rough: bool,
    drape: Drape | None = None,
) -> Iterator[list[sparse.csr_array]]:
    """The same for several grids of nodes, from one tracing of the rays."""
    frozen = (_NOTHING_FROZEN if frozen is None else frozen).view()
    frozen.flags.writeable = False
    left_out = _NOTHING_FROZEN if drape else frozen  # draped paths have lost that time already

    def block(traced: _Traced, nodes: Grid) -> sparse.csr_array:
        quads = np.ones((4, 4), np.float32)
        quads[:, :3] = (
            nodes.samples_per_unit,
            np.maximum(np.subtract(nodes.shape, 2), 0),
            medium.grid.samples_per_unit,
            np.subtract(left_out.shape, 1),
        )
        depths, parts = nodes.z.count, []
        for number, name in enumerate(parameters):
            values, columns, ends = _rows(
                traced, _WEIGHTS[name], nodes.shape, np.append(quads, _SIDE_WEIGHTS), left_out
            )
            if len(parameters) > 1:
                columns += (columns // depths * (len(parameters) - 1) + number) * depths
            shape = (len(ends) - 1, nodes.size * len(parameters))
            parts.append(sparse.csr_array((values, columns, ends), shape))
        return sum(parts[1:], parts[0])

    for numbers, factors in sums.blocks():
        terms = (factors.indptr.astype(np.int64), factors.indices.astype(np.int64), factors.data)
        paths, lengths = sums.paths(medium, numbers, rough)
        if drape:
            paths, lengths = draped_paths(drape, paths, lengths, frozen)
        traced = _Traced(*terms, paths, lengths, np.zeros((len(paths), 2, 4), np.float32))
        _fill_footprints(paths, lengths, traced.footprints)
        yield [block(traced, nodes) for nodes in grids]


def _rows(
    traced: _Traced,
    weighting: int,
    shape: tuple[int, int, int],
    quads: np.ndarray,
    frozen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CSR arrays. The kernel compiles far sooner if its arrays are made here, as it asks for them."""
    ends, row, area = np.zeros(len(traced.pointers), np.int64), 0, 0
    values, columns = np.empty(0, np.float32), np.empty(0, np.int64)
    while row < len(ends) - 1:
        box, spans = np.zeros((2 * area, shape[2] + 1, 4), np.float32), np.zeros((2 * area, 2), int)
        if (needed := ends[row] + area * shape[2]) > len(values):
            for array in (values, columns):
                array.resize(2 * needed, refcheck=False)
        row, wanted = _accumulate(
            *traced, weighting, shape, quads, frozen, box, spans, row, values, columns, ends
        )
        area = max(area, wanted)
    for array in (values, columns):
        array.resize(ends[-1], refcheck=False)
    return values, columns, ends


@kernel
def _fill_footprints(paths: np.ndarray, lengths: np.ndarray, footprints: np.ndarray) -> None:
    for ray in range(len(paths)):
        if lengths[ray]:
            first = ray * paths.shape[1] * paths.shape[2]
            low = high = load_quad(paths, first)
            for number in range(lengths[ray]):
                point = load_quad(paths, first + number * paths.shape[2])
                low, high = minimum(point, low), maximum(point, high)
            store(footprints, 8 * ray, low)
            store(footprints, 8 * ray + 4, high)


@inlined
def _deposit(
    paths: np.ndarray,
    ray: int,
    length: int,
    weighting: int,
    factor: float,
    quads: np.ndarray,
    frozen: np.ndarray,
    origin: int,
    count_y: int,
    box: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Add one ray to the row's ``box``, and note each cell's span of touched depths.

    ``box`` is (cell on the map, node in depth, column of the cell). Cell (i, j) is number
    ``origin`` + i × ``count_y`` + j.
    """
    scale, last_cell = load_quad(quads, _SCALE), load_quad(quads, _LAST_CELL)
    base_x, slope_x = load_quad(quads, _SIDES), load_quad(quads, _SIDES + 4)
    base_y, slope_y = load_quad(quads, _SIDES + 8), load_quad(quads, _SIDES + 12)
    for number in range(length - 1):
        at = (ray * paths.shape[1] + number) * paths.shape[2]
        start = load_quad(paths, at)
        piece = load_quad(paths, at + paths.shape[2]) - start
        cells = maximum(piece, 0.0 - piece) * scale
        crossed = max(lane_of(cells, 0), lane_of(cells, 1), lane_of(cells, 2))
        pieces = 1 + int(np.float32(_PIECES_PER_CELL) * crossed)
        piece = piece / pieces
        amount = np.float32(-factor) * lane_of(piece, PATH_TIME)
        if weighting:
            both = paths[ray, number, weighting] + paths[ray, number + 1, weighting]
            amount *= np.float32(0.5) * both
        point = start - piece * 0.5
        for _ in range(pieces):
            point = point + piece
            if frozen.size > 1:
                sample = maximum(point * load_quad(quads, _FROZEN_SCALE) + 0.5, 0.0)
                sample = minimum(sample, load_quad(quads, _LAST_FROZEN))
                if frozen[
                    np.uint32(lane_of(sample, 0)),
                    np.uint32(lane_of(sample, 1)),
                    np.uint32(lane_of(sample, 2)),
                ]:
                    continue
            position = maximum(point * scale, 0.0)
            corner = floor(minimum(position, last_cell))
            share = minimum(position - corner, 1.0)
            weights = (base_x + slope_x * lane_of(share, 0)) * amount
            weights = weights * (base_y + slope_y * lane_of(share, 1))
            lower, k = weights * lane_of(share, 2), int(lane_of(corner, 2))
            cell = origin + int(lane_of(corner, 0)) * count_y + int(lane_of(corner, 1))
            node = 4 * (cell * box.shape[1] + k)
            store(box, node, load_quad(box, node) + (weights - lower))
            store(box, node + 4, load_quad(box, node + 4) + lower)
            # Unsigned indices spare the test for negative ones.
            span = spans[np.uint64(cell)]
            span[0], span[1] = min(span[0], k), max(span[1], k + 2)


@kernel
def _accumulate(
    pointers: np.ndarray,
    rays: np.ndarray,
    factors: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
    footprints: np.ndarray,
    weighting: int,
    shape: tuple[int, int, int],
    quads: np.ndarray,
    frozen: np.ndarray,
    box: np.ndarray,
    spans: np.ndarray,
    first_row: int,
    values: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray,
) -> tuple[int, int]:
    """Fill CSR arrays from a row on. Each is summed in a box around its rays, and comes out sorted.

    Returns the first row for which there is no room, and the cells of its box.
    """
    scale, last_cell = load_quad(quads, _SCALE), load_quad(quads, _LAST_CELL)
    for row in range(first_row, len(pointers) - 1):
        filled = ends[row]
        low, high = last_cell, last_cell * 0.0
        for term in range(pointers[row], pointers[row + 1]):
            low = minimum(load_quad(footprints, 8 * rays[term]) * scale - _SLACK, low)
            high = maximum(load_quad(footprints, 8 * rays[term] + 4) * scale + _SLACK, high)
        low, high = maximum(low, 0.0), minimum(high, last_cell)
        first_x, first_y = int(lane_of(low, 0)), int(lane_of(low, 1))
        last_x, last_y = max(int(lane_of(high, 0)), first_x), max(int(lane_of(high, 1)), first_y)
        # An empty cell on every side gives each node four cells around it.
        count_y = last_y - first_y + 3
        area, origin = (last_x - first_x + 3) * count_y, (1 - first_x) * count_y + 1 - first_y
        if area > len(box) or filled + area * shape[2] > len(values):
            return row, area
        for cell in range(area):
            spans[cell, 0], spans[cell, 1] = shape[2], 0
        for term in range(pointers[row], pointers[row + 1]):
            ray, factor = rays[term], factors[term]
            _deposit(
                paths,
                ray,
                lengths[ray],
                weighting,
                factor,
                quads,
                frozen,
                origin,
                count_y,
                box,
                spans,
            )
        for i in range(first_x, min(last_x + 2, shape[0])):
            for j in range(first_y, min(last_y + 2, shape[1])):
                top = (i * shape[1] + j) * shape[2]
                cell = origin + i * count_y + j
                filled = _collect(box, spans, cell, count_y, top, values, columns, filled)
        for cell in range(area):
            for k in range(spans[cell, 0], spans[cell, 1]):
                store(box, 4 * (cell * box.shape[1] + k), last_cell * 0.0)
        ends[row + 1] = filled
    return len(pointers) - 1, 0


@inlined
def _collect(
    box: np.ndarray,
    spans: np.ndarray,
    cell: int,
    count_y: int,
    top: int,
    values: np.ndarray,
    columns: np.ndarray,
    filled: int,
) -> int:
    """Append the nonzeros of a cell's first column of nodes, which four cells share."""
    a, b = np.uint64(cell), np.uint64(cell - 1)
    c, d = np.uint64(cell - count_y), np.uint64(cell - count_y - 1)
    first = min(spans[a, 0], spans[b, 0], spans[c, 0], spans[d, 0])
    last = min(max(spans[a, 1], spans[b, 1], spans[c, 1], spans[d, 1]), box.shape[1] - 1)
    for depth in range(first, last):
        k, entry = np.uint64(depth), np.uint64(filled)
        value = box[a, k, 0] + box[b, k, 1] + box[c, k, 2] + box[d, k, 3]
        values[entry], columns[entry] = value, top + depth
        filled += value != 0
    return filled
