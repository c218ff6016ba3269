"""Sparse rows as tiles: float32 values of two rows and four columns, which share one index.

A ray touches runs of nodes in depth, and the next row's rays run close by. So tiles are mostly
full, and take half the bytes of AIJ. Sums are in float64, or their last digits, which depend on the
number of ranks, would reach the model.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from scipy import sparse

from tomo_hpc.kernels import kernel

QUAD = 4
"""The columns of a tile. The first is a multiple of this."""

_TILE = 2 * QUAD  # values
_AHEAD = 1024  # values by which prefetching leads
_PART_BYTES = 1 << 24  # enough for numpy to ask for huge pages, and little to hold twice
_INT = ir.IntType(32)
_SINGLES, _DOUBLES = (ir.VectorType(kind, QUAD) for kind in (ir.FloatType(), ir.DoubleType()))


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
    def of(cls, block: sparse.csr_array) -> "Tiles":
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
    def stacked(cls, parts: Sequence["Tiles"]) -> "Tiles":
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
            above = below = above_next = below_next = _repeated(0.0)
            for tile in range(first, last, 2):
                _prefetch(values, coming)
                coming += 2 * pace
                at = _TILE * tile
                # Unsigned indices spare the test for negative ones.
                quad = _load(model, starts[np.uint64(tile)])
                following = _load(model, starts[np.uint64(tile + 1)])
                above = _multiply_add(_load(values, at), quad, above)
                below = _multiply_add(_load(values, at + QUAD), quad, below)
                above_next = _multiply_add(_load(values, at + _TILE), following, above_next)
                below_next = _multiply_add(_load(values, at + _TILE + QUAD), following, below_next)
            data[upper] += weights[upper] * _sum(above, above_next)
            data[lower] += weights[lower] * _sum(below, below_next)
        if len(result):
            above = _repeated(weights[upper] * data[upper])
            below = _repeated(weights[lower] * data[lower])
            for pair in range(first, last, 2):
                _prefetch(values, coming)
                coming += 2 * pace
                for tile in (pair, pair + 1):
                    at, column = _TILE * tile, starts[np.uint64(tile)]
                    quad = _multiply_add(_load(values, at), above, _load(result, column))
                    _store(result, column, _multiply_add(_load(values, at + QUAD), below, quad))


class _QuadType(types.Type):
    """Four float64 in a register."""


_QUAD_TYPE = _QuadType("float64x4")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _QuadType) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    """Pointer to a ``kind`` at ``values[0][values[1]]``."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _SINGLES if array.dtype == types.float32 else _DOUBLES
        quad = builder.load(_address(context, builder, signature, values, kind), align=4)
        return builder.fpext(quad, _DOUBLES)

    return _QUAD_TYPE(array, index), generate


@intrinsic
def _store(_: Any, array: Any, index: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _DOUBLES), align=8)

    return types.void(array, index, quad), generate


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Past the end of an array it does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(prefetch, [address, _INT(0), _INT(3), _INT(1)])  # to read, to keep, as data

    return types.void(array, index), generate


@intrinsic
def _repeated(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = _DOUBLES(None)
        for lane in range(QUAD):
            quad = builder.insert_element(quad, values[0], _INT(lane))
        return quad

    return _QUAD_TYPE(types.float64), generate


@intrinsic
def _multiply_add(_: Any, first: Any, second: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    return _QUAD_TYPE(first, second, addend), generate


@intrinsic
def _sum(_: Any, first: Any, second: Any) -> Any:
    """Of all lanes of two quads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = builder.fadd(*values)
        a, b, c, d = (builder.extract_element(quad, _INT(lane)) for lane in range(QUAD))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(first, second), generate
