"""The Jacobian (Fréchet derivatives) of sums of traveltimes, for a model on a grid of nodes.

Raising ln(v) by u along a ray changes its time by −∫ u dt. With u trilinear between nodes, a
node's entry is minus the time that the ray spends near it. For δ and ε, that time is weighted by
∂G/∂δ or ∂G/∂ε (Koren et al., 2008, equation 21).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.tables import concatenate
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.medium import PATH_BY_DELTA, PATH_BY_EPSILON, PATH_TIME, Rays

_RAYS_PER_BLOCK = 8192
_RAYS_PER_POOL = 512
_PIECES_PER_CELL = 1.5  # into which a path is cut
_FIRST_X, _FIRST_Y, _COUNT_Y = 0, 1, 2  # of the box around a row's rays
# The column of a path that weighs its time, or 0 for none.
_WEIGHTS = {"vp": 0, "delta": PATH_BY_DELTA, "epsilon": PATH_BY_EPSILON}
_NOTHING_FROZEN = np.zeros((1, 1, 1), bool)


class PathTracer(Protocol):
    """A medium that gives whole paths, as ``GridMedium.paths`` describes them."""

    @property
    def grid(self) -> Grid: ...

    def paths(self, starts: Rays) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class RaySums:
    """Rows of a Jacobian: data that change as ``factors`` [row, ray] @ the rays' times (s) does."""

    rays: Rays
    factors: sparse.csr_array

    def blocks(self) -> Iterator[tuple[Rays, sparse.csr_array]]:
        """Consecutive runs of data, each as the rays that it needs and its factors on them."""
        factors = self.factors
        rows_per_block = max(1, _RAYS_PER_BLOCK * factors.shape[0] // max(factors.nnz, 1))
        for first in log.progress(range(0, factors.shape[0], rows_per_block), "assembling"):
            block = factors[first : first + rows_per_block]
            needed, local = np.unique(block.indices, return_inverse=True)
            shape = (block.shape[0], len(needed))
            yield self.rays[needed], sparse.csr_array((block.data, local, block.indptr), shape)

    def pooled(self) -> RaySums:
        """Far fewer data, whose sum is that of all these with their factors made positive."""
        uses = np.bincount(self.factors.indices, np.abs(self.factors.data), len(self.rays))
        used = np.flatnonzero(uses)
        pointers = np.append(np.arange(0, len(used), _RAYS_PER_POOL), len(used))
        shape = (len(pointers) - 1, len(self.rays))
        return RaySums(self.rays, sparse.csr_array((uses[used], used, pointers), shape))

    def joined(self, other: RaySums) -> RaySums:
        """These data, followed by the other's."""
        factors = sparse.block_diag([self.factors, other.factors], format="csr")
        return RaySums(concatenate([self.rays, other.rays]), sparse.csr_array(factors))


def jacobian_blocks(
    medium: PathTracer,
    sums: RaySums,
    nodes: Grid,
    frozen: np.ndarray | None = None,
    parameters: Sequence[str] = ("vp",),
) -> Iterator[sparse.csr_array]:
    """Consecutive rows of the Jacobian: the data's derivatives (s) with ln(vp), δ or ε at nodes.

    Columns run over [x, parameter, y, z] in C order. ``nodes`` spans the same volume as the medium.
    Time spent in ``frozen`` cells, a boolean array on the medium's grid, does not count.
    """
    return (block for [block] in blocks_on_grids(medium, sums, [nodes], frozen, parameters))


def blocks_on_grids(
    medium: PathTracer,
    sums: RaySums,
    grids: Sequence[Grid],
    frozen: np.ndarray | None,
    parameters: Sequence[str],
) -> Iterator[list[sparse.csr_array]]:
    """The same for several grids of nodes, from one tracing of the rays."""
    frozen = (_NOTHING_FROZEN if frozen is None else frozen).view()
    frozen.flags.writeable = False

    def block(traced: tuple[np.ndarray, ...], nodes: Grid) -> sparse.csr_array:
        scales = (nodes.samples_per_unit, medium.grid.samples_per_unit)
        plane, parts = nodes.y.count * nodes.z.count, []
        for number, name in enumerate(parameters):
            values, columns, ends = _accumulate(
                *traced, _WEIGHTS[name], nodes.shape, *scales, frozen
            )
            if len(parameters) > 1:
                columns += (columns // plane * (len(parameters) - 1) + number) * plane
            shape = (len(ends) - 1, nodes.size * len(parameters))
            parts.append(sparse.csr_array((values, columns, ends), shape))
        return sum(parts[1:], parts[0])

    for rays, factors in sums.blocks():
        terms = (factors.indptr.astype(np.int64), factors.indices.astype(np.int64), factors.data)
        traced = (*terms, *medium.paths(rays))
        yield [block(traced, nodes) for nodes in grids]


@inlined
def _cell(position: float, count: int) -> tuple[int, float]:
    """The node below a position in samples, and the share of the next one."""
    cell = max(min(int(position), count - 2), 0)
    return cell, min(max(position - cell, 0.0), 1.0)


@inlined
def _deposit(
    path: np.ndarray,
    weighting: int,
    factor: float,
    shape: tuple[int, int, int],
    scale: np.ndarray,
    frozen: np.ndarray,
    frozen_scale: np.ndarray,
    corner: np.ndarray,
    box: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Add one ray to the row's dense ``box``, and note each column's span of touched depths."""
    for point in range(len(path) - 1):
        a, b = path[point], path[point + 1]
        dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
        cells = max(abs(dx) * scale[0], abs(dy) * scale[1], abs(dz) * scale[2])
        pieces = 1 + int(_PIECES_PER_CELL * cells)
        amount = -factor * (b[PATH_TIME] - a[PATH_TIME]) / pieces
        if weighting:
            amount *= (a[weighting] + b[weighting]) / 2
        for piece in range(pieces):
            along = (piece + 0.5) / pieces
            x, y, z = a[0] + along * dx, a[1] + along * dy, a[2] + along * dz
            if frozen.size > 1 and frozen[
                max(min(int(x * frozen_scale[0] + 0.5), frozen.shape[0] - 1), 0),
                max(min(int(y * frozen_scale[1] + 0.5), frozen.shape[1] - 1), 0),
                max(min(int(z * frozen_scale[2] + 0.5), frozen.shape[2] - 1), 0),
            ]:  # fmt: skip
                continue
            i, share_x = _cell(x * scale[0], shape[0])
            j, share_y = _cell(y * scale[1], shape[1])
            k, share_z = _cell(z * scale[2], shape[2])
            # Unsigned indices spare the test for negative ones.
            upper, lower = np.uint64(k), np.uint64(k + 1)
            for side_x in range(2):
                weight_x = amount * (share_x if side_x else 1 - share_x)
                for side_y in range(2):
                    weight = weight_x * (share_y if side_y else 1 - share_y)
                    column = np.uint64(
                        (i + side_x - corner[_FIRST_X]) * corner[_COUNT_Y]
                        + j
                        + side_y
                        - corner[_FIRST_Y]
                    )
                    box[column, upper] += weight * (1 - share_z)
                    box[column, lower] += weight * share_z
                    spans[column, 0] = min(spans[column, 0], k)
                    spans[column, 1] = max(spans[column, 1], k + 2)


@kernel
def _footprints(
    paths: np.ndarray, lengths: np.ndarray, shape: tuple[int, int, int], scale: np.ndarray
) -> np.ndarray:
    """The lowest and highest cell of each ray, shaped (ray, x or y, 2), with a margin of one."""
    result = np.zeros((len(paths), 2, 2), np.int64)
    for ray in range(len(paths)):
        for axis in range(2):
            low, high = np.inf, -np.inf
            for point in range(lengths[ray]):
                low, high = min(low, paths[ray, point, axis]), max(high, paths[ray, point, axis])
            result[ray, axis, 0] = _cell(low * scale[axis] - 1e-3, shape[axis])[0]
            result[ray, axis, 1] = _cell(high * scale[axis] + 1e-3, shape[axis])[0] + 1
    return result


@kernel
def _accumulate(
    pointers: np.ndarray,
    rays: np.ndarray,
    factors: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
    weighting: int,
    shape: tuple[int, int, int],
    scale: np.ndarray,
    frozen_scale: np.ndarray,
    frozen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CSR arrays. Each row is summed in a box around its rays, and so comes out sorted."""
    footprints = _footprints(paths, lengths, shape, scale)
    values, columns = np.empty(1 << 16, np.float32), np.empty(1 << 16, np.int64)
    ends = np.zeros(len(pointers), np.int64)
    box, spans = np.zeros((0, shape[2] + 1)), np.zeros((0, 2), np.int64)
    corner = np.zeros(3, np.int64)
    filled = 0
    for row in range(len(pointers) - 1):
        first_x, first_y, last_x, last_y = shape[0], shape[1], 0, 0
        for ray in rays[pointers[row] : pointers[row + 1]]:
            first_x = min(first_x, footprints[ray, 0, 0])
            last_x = max(last_x, footprints[ray, 0, 1])
            first_y = min(first_y, footprints[ray, 1, 0])
            last_y = max(last_y, footprints[ray, 1, 1])
        count_y = max(last_y - first_y + 1, 0)
        corner[_FIRST_X], corner[_FIRST_Y], corner[_COUNT_Y] = first_x, first_y, count_y
        area = max(last_x - first_x + 1, 0) * count_y
        if area > len(box):
            box, spans = np.zeros((2 * area, shape[2] + 1)), np.zeros((2 * area, 2), np.int64)
        spans[:area, 0], spans[:area, 1] = shape[2], 0
        for term in range(pointers[row], pointers[row + 1]):
            path = paths[rays[term], : lengths[rays[term]]]
            _deposit(
                path,
                weighting,
                factors[term],
                shape,
                scale,
                frozen,
                frozen_scale,
                corner,
                box,
                spans,
            )
        if filled + area * shape[2] > len(values):
            values = _grown(values, filled, 2 * (filled + area * shape[2]))
            columns = _grown(columns, filled, len(values))
        for column in range(area):
            top = (first_x + column // count_y) * shape[1] + first_y + column % count_y
            for k in range(spans[column, 0], spans[column, 1]):
                if box[column, k] != 0:
                    values[filled], columns[filled] = box[column, k], top * shape[2] + k
                    box[column, k] = 0
                    filled += 1
        ends[row + 1] = filled
    return values[:filled].copy(), columns[:filled].copy(), ends


@kernel
def _grown(values: np.ndarray, filled: int, size: int) -> np.ndarray:
    larger = np.empty(size, values.dtype)
    for index in range(filled):
        larger[index] = values[index]
    return larger
