"""Short float32 vectors for kernels that LLVM will not vectorise by itself.

Vectors add, subtract, multiply and divide with each other and with scalars. They are generic LLVM
vectors, so they compile to whatever the processor has: AVX-512, AVX2, SSE or NEON.
Indices count elements from the start of a contiguous float32 array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from tomo_hpc.kernels.vectors import LANES, REACH

_INT = ir.IntType(32)
_WHOLE = ir.VectorType(_INT, LANES)


def _has_wide_permutes() -> bool:
    """Whether the processor that numba compiles for has AVX-512."""
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"float32x{width}")


def _llvm_type(width: int) -> ir.VectorType:
    return ir.VectorType(ir.FloatType(), width)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _llvm_type(kind.width))


def address_of(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    """Pointer to an LLVM ``kind`` at ``values[0].flat[values[1]]``."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _select(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, _VectorType):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_llvm_type(width), None), scalar, _INT(0))
    return _select(builder, first, [0] * width)


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _loader(width: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(
                address_of(context, builder, signature, values, _llvm_type(width)), align=4
            )

        return (_VectorType(width)(array, index), generate) if _is_float32(array) else None

    return load


load = _loader(LANES)
load_quad, load_octet = _loader(4), _loader(8)


def _column_loader(width: int) -> Any:
    """Reads ``LANES`` rows of so many values, and returns the columns."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            size = width * LANES
            rows = builder.load(
                address_of(context, builder, signature, values, _llvm_type(size)), align=4
            )
            columns = [_select(builder, rows, list(range(k, size, width))) for k in range(width)]
            return context.make_tuple(builder, signature.return_type, columns)

        result = types.UniTuple(_VectorType(LANES), width)
        return (result(array, index), generate) if _is_float32(array) else None

    return load


load_four_columns, load_eight_columns = _column_loader(4), _column_loader(8)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, width = values[0], vector.width
        while width := width // 2:
            halves = (_select(builder, total, list(range(k, k + width))) for k in (0, width))
            total = builder.fadd(*halves)
        return builder.extract_element(total, _INT(0))

    return types.float32(vector), generate


def _one_by_one(builder: Any, start: Any, offsets: Any) -> Any:
    """Offsets pass through memory in pairs, since the gather instruction is slower on AMD."""
    slot = cgutils.alloca_once(builder, offsets.type)
    builder.store(offsets, slot)
    return _listed(builder, start, slot)


def _listed(builder: Any, start: Any, slot: Any) -> Any:
    long = ir.IntType(64)
    pairs, result = builder.bitcast(slot, long.as_pointer()), ir.Constant(_llvm_type(LANES), None)
    for first in range(0, LANES, 2):
        pair = builder.load_atomic(builder.gep(pairs, [_INT(first // 2)]), "unordered", 8)
        halves = builder.and_(pair, long(2**32 - 1)), builder.lshr(pair, long(32))
        for lane, offset in enumerate(halves, first):
            value = builder.load(builder.gep(start, [offset]))
            result = builder.insert_element(result, value, _INT(lane))
    return result


def _permuted(builder: Any, start: Any, offsets: Any) -> Any:
    """From four vectors. LLVM sees that each inner loop is one permutation."""
    runs, parts = builder.bitcast(start, _llvm_type(LANES).as_pointer()), []
    within = builder.and_(offsets, _WHOLE([LANES - 1] * LANES))
    for number in range(4):
        run = builder.load(builder.gep(runs, [_INT(number)]), align=4)
        parts.append(ir.Constant(run.type, ir.Undefined))
        for lane in map(_INT, range(LANES)):
            value = builder.extract_element(run, builder.extract_element(within, lane))
            parts[-1] = builder.insert_element(parts[-1], value, lane)
    result = parts[0]
    for number in range(1, 4):
        beyond = builder.icmp_signed(">=", offsets, _WHOLE([number * LANES] * LANES))
        result = builder.select(beyond, parts[number], result)
    return result


def _nearby(builder: Any, start: Any, offsets: Any) -> Any:
    ahead = builder.sub(offsets, _select(builder, offsets, [0] * LANES))
    far = builder.icmp_unsigned(">=", ahead, _WHOLE([REACH] * LANES))
    far = builder.bitcast(far, ir.IntType(LANES))
    result = cgutils.alloca_once(builder, _llvm_type(LANES))
    with builder.if_else(builder.icmp_unsigned("==", far, far.type(0)), likely=True) as (yes, no):
        with yes:
            first = builder.gep(start, [builder.extract_element(offsets, _INT(0))])
            builder.store(_permuted(builder, first, ahead), result)
        with no:
            builder.store(_one_by_one(builder, start, offsets), result)
    return builder.load(result)


def _gatherer(fetch: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def read(_: Any, array: Any, index: Any, offsets: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = address_of(context, builder, signature, values, ir.FloatType())
            return fetch(builder, start, builder.fptosi(values[2], _WHOLE))

        return (offsets(array, index, offsets), generate) if _is_float32(array) else None

    return read


gather = _gatherer(_one_by_one)
"""Read each lane from its own offset beyond an index. Fractions are dropped."""

gather_nearby = _gatherer(_nearby if _has_wide_permutes() else _one_by_one)
"""The same, but faster where all lie within ``REACH`` of the first. It may read that far."""


def _indices_address(context: Any, builder: Any, kind: Any, indices: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, indices).data
    return builder.bitcast(builder.gep(data, [index]), _WHOLE.as_pointer())


@intrinsic
def store_indices(_: Any, indices: Any, index: Any, vector: Any) -> Any:
    """Write a vector's whole parts into a contiguous int32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _indices_address(context, builder, indices, *values[:2])
        builder.store(builder.fptosi(values[2], _WHOLE), address, align=4)

    return types.void(indices, types.intp, vector), generate


@intrinsic
def gather_stored(_: Any, array: Any, indices: Any, index: Any) -> Any:
    """``gather`` from stored indices, which is a third faster where a loop of its own stores them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        return _listed(builder, start, _indices_address(context, builder, indices, *values[1:]))

    return (
        (_VectorType(LANES)(array, indices, types.intp), generate) if _is_float32(array) else None
    )


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector of any width."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, values[2].type)
        builder.store(values[2], address, align=4)

    return (types.void(array, index, vector), generate) if _is_float32(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of any array into the cache. The index may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(prefetch, [address, _INT(0), _INT(3), _INT(1)])  # to read, to keep, as data

    return types.void(array, index), generate


def _builtin(name: str) -> Any:
    """One of LLVM's functions of one vector."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            full = f"llvm.{name}.v{vector.width}f32"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), values)

        return vector(vector), generate

    return apply


floor, _root = _builtin("floor"), _builtin("sqrt")


@overload(np.sqrt, jit_options={"forceinline": True})
def _square_root(vector):  # type: ignore[no-untyped-def]  # must match the lambda's
    if isinstance(vector, _VectorType):
        return lambda vector: _root(vector)


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of two operands, either of which may be a scalar."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        result = left if isinstance(left, _VectorType) else right

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args)
            return emit(builder, *(_widen(context, builder, *p, result.width) for p in pairs))

        return result(left, right), generate

    return apply


# Both return the second operand where the first is NaN, so a clamp also makes an index safe.
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

exceeds = _lanewise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))
"""1 in the lanes where the first operand is the greater, and else 0."""


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda left, right: next(
            (k for k in (left, right) if isinstance(k, _VectorType)), None
        )

    # An overload would be compiled as a function of its own, for each pair of types.
    @lower_builtin(operation, _VectorType, _VectorType)
    @lower_builtin(operation, _VectorType, types.Number)
    @lower_builtin(operation, types.Number, _VectorType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, pairs = signature.return_type.width, zip(values, signature.args)
        operands = (_widen(context, builder, *pair, width) for pair in pairs)
        return getattr(builder, instruction)(*operands, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def positive_lanes(_: Any, vector: Any) -> Any:
    """An integer with a bit set for each lane that is greater than zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], values[0].type(None))
        return builder.zext(builder.bitcast(positive, ir.IntType(vector.width)), ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    """One value of a vector. A constant lane costs least."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(vector, types.int32), generate


@intrinsic
def doubled(_: Any, vector: Any) -> Any:
    """A vector followed by itself. From memory that costs no more than one load."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _select(builder, values[0], 2 * list(range(vector.width)))

    return _VectorType(2 * vector.width)(vector), generate


@intrinsic
def scaled_halves(_: Any, vector: Any, first: Any, second: Any) -> Any:
    """The vector with each half multiplied by a number of its own."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = vector.width // 2
        halves = (
            _widen(context, builder, *pair, half) for pair in zip(values[1:], (first, second))
        )
        lanes = ir.Constant(ir.VectorType(_INT, vector.width), list(range(vector.width)))
        return builder.fmul(values[0], builder.shuffle_vector(*halves, lanes), flags=["contract"])

    return vector(vector, first, second), generate


@intrinsic
def halves_of(_: Any, vector: Any) -> Any:
    """Its first and its second half."""
    half = vector.width // 2

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_select(builder, values[0], list(range(k, k + half))) for k in (0, half)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_VectorType(half), 2)(vector), generate
