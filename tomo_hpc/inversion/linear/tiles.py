"""Sparse rows as tiles: float32 values of two rows and four columns, which share one index.

A ray touches runs of nodes in depth, and the next row's rays run close by. So tiles are mostly
full, and take half the bytes of AIJ. Sums are in float64, or their last digits, which depend on the
number of ranks, would reach the model.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.vectors import (
    load_doubles,
    multiply_add,
    prefetch,
    repeated_double,
    store_doubles,
    sum_doubles,
)
from tomo_hpc.lazy import sparse

QUAD = 4
"""The columns of a tile. The first is a multiple of this."""

_TILE = 2 * QUAD  # values
_AHEAD = 1024  # values by which prefetching leads
_PART_BYTES = 1 << 24  # enough for numpy to ask for huge pages, and little to hold twice


@dataclass(frozen=True)
class Tiles:
    """Band i starts at row ``tops[i]``, and has the tiles from ``pointers[i]`` to the next band's.

    A band has two rows, or one at the end of a block, and an even number of tiles. Each tile has
    its first column in ``starts``, and its upper and then its lower row in ``values``.
    """

    tops: np.ndarray
    pointers: np.ndarray
    starts: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, block: sparse.csr_array) -> Tiles:
        """Sorted columns pack best."""
        rows = block.shape[0]
        tops, room = np.append(np.arange(0, rows, 2), rows), block.nnz + rows
        ends, starts = np.zeros(len(tops), np.int64), np.empty(room, np.uint32)
        values = np.empty(_TILE * room, np.float32)  # only what is filled takes memory
        pointers, columns = (a.astype(np.int64, copy=False) for a in (block.indptr, block.indices))
        entries = np.asarray(block.data, np.float32)
        count = _pack(pointers, columns, entries, ends[1:], starts, values)
        return cls(tops, ends, starts[:count].copy(), values[: _TILE * count].copy())

    @classmethod
    def stacked(cls, parts: Sequence[Tiles]) -> Tiles:
        """The rows of all, in order."""

        def running(bounds: Iterable[np.ndarray]) -> np.ndarray:
            return np.cumsum(np.concatenate([[0], *map(np.diff, bounds)]))

        return cls(
            running(part.tops for part in parts),
            running(part.pointers for part in parts),
            np.concatenate([part.starts for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    @property
    def rows(self) -> int:
        return int(self.tops[-1])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.tops, self.pointers, self.starts, self.values))

    def sweep(
        self, weights: np.ndarray, data: np.ndarray, model: np.ndarray, result: np.ndarray
    ) -> None:
        """``data += weights × (M model)``, then ``result += Mᵀ (weights × data)``, in one pass.

        ``weights`` and ``data`` are (rows,). The other two reach to the end of the last tile, or
        are empty to leave their product out. All are contiguous float64.
        """
        _sweep(self.tops, self.pointers, self.starts, self.values, weights, data, model, result)


def tiled(blocks: Iterable[sparse.csr_array]) -> Iterator[Tiles]:
    """The rows of all blocks, in a few large parts."""
    waiting: list[Tiles] = []
    for block in blocks:
        waiting.append(Tiles.of(block))
        if sum(part.nbytes for part in waiting) > _PART_BYTES:
            yield Tiles.stacked(waiting)
            waiting = []
    if waiting:
        yield Tiles.stacked(waiting)


@kernel
def _pack(
    pointers: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
) -> int:
    """Fill ``ends``, ``starts`` and ``values`` from CSR arrays, and return the number of tiles."""
    count = start = np.int64(0)
    for band in range(len(ends)):
        upper, middle = pointers[2 * band], pointers[2 * band + 1]
        lower, last = middle, pointers[2 * band + 2] if 2 * band + 2 < len(pointers) else middle
        while upper < middle or lower < last or count % 2:
            if upper < middle and not (lower < last and columns[lower] < columns[upper]):
                start = columns[upper] & -QUAD
            elif lower < last:
                start = columns[lower] & -QUAD
            starts[count] = start
            for lane in range(_TILE):
                values[_TILE * count + lane] = 0
            while upper < middle and columns[upper] & -QUAD == start:
                values[_TILE * count + columns[upper] - start] += entries[upper]
                upper += 1
            while lower < last and columns[lower] & -QUAD == start:
                values[_TILE * count + QUAD + columns[lower] - start] += entries[lower]
                lower += 1
            count += 1
        ends[band] = count
    return int(count)


@kernel
def _sweep(
    tops: np.ndarray,
    pointers: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    data: np.ndarray,
    model: np.ndarray,
    result: np.ndarray,
) -> None:
    """A band is still in the cache for its second use.

    Each of the two loops prefetches half of a band to come, so that the memory is never idle.
    """
    pace = _TILE // 2 if len(model) and len(result) else _TILE
    for band in range(len(tops) - 1):
        upper, lower = tops[band], tops[band + 1] - 1
        if weights[upper] == 0 and weights[lower] == 0:
            continue
        first, last = pointers[band], pointers[band + 1]
        coming = _TILE * first + _AHEAD
        if len(model):
            above = below = above_next = below_next = repeated_double(0.0)
            for tile in range(first, last, 2):
                prefetch(values, coming)
                coming += 2 * pace
                at = _TILE * tile
                # Unsigned indices spare the test for negative ones.
                quad = load_doubles(model, starts[np.uint64(tile)])
                following = load_doubles(model, starts[np.uint64(tile + 1)])
                above = multiply_add(load_doubles(values, at), quad, above)
                below = multiply_add(load_doubles(values, at + QUAD), quad, below)
                above_next = multiply_add(load_doubles(values, at + _TILE), following, above_next)
                below_next = multiply_add(
                    load_doubles(values, at + _TILE + QUAD), following, below_next
                )
            data[upper] += weights[upper] * sum_doubles(above, above_next)
            data[lower] += weights[lower] * sum_doubles(below, below_next)
        if len(result):
            above = repeated_double(weights[upper] * data[upper])
            below = repeated_double(weights[lower] * data[lower])
            for pair in range(first, last, 2):
                prefetch(values, coming)
                coming += 2 * pace
                for tile in (pair, pair + 1):
                    at, column = _TILE * tile, starts[np.uint64(tile)]
                    quad = multiply_add(
                        load_doubles(values, at), above, load_doubles(result, column)
                    )
                    store_doubles(
                        result, column, multiply_add(load_doubles(values, at + QUAD), below, quad)
                    )
