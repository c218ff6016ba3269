"""Vectors of four float64, for sums that must not depend on their order."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from tomo_hpc.kernels.simd import address_of

QUAD = 4

_INT = ir.IntType(32)
_SINGLES, _DOUBLES = (ir.VectorType(kind, QUAD) for kind in (ir.FloatType(), ir.DoubleType()))


class _QuadType(types.Type):
    """Four float64 in a register."""


_QUAD_TYPE = _QuadType("float64x4")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _QuadType) -> None:
        super().__init__(manager, kind, _DOUBLES)


@intrinsic
def load_doubles(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _SINGLES if array.dtype == types.float32 else _DOUBLES
        quad = builder.load(address_of(context, builder, signature, values, kind), align=4)
        return builder.fpext(quad, _DOUBLES)

    return _QUAD_TYPE(array, index), generate


@intrinsic
def store_doubles(_: Any, array: Any, index: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address_of(context, builder, signature, values, _DOUBLES), align=8)

    return types.void(array, index, quad), generate


@intrinsic
def repeated_double(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = _DOUBLES(None)
        for lane in range(QUAD):
            quad = builder.insert_element(quad, values[0], _INT(lane))
        return quad

    return _QUAD_TYPE(types.float64), generate


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    return _QUAD_TYPE(first, second, addend), generate


@intrinsic
def sum_doubles(_: Any, first: Any, second: Any) -> Any:
    """Of all lanes of two quads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = builder.fadd(*values)
        a, b, c, d = (builder.extract_element(quad, _INT(lane)) for lane in range(QUAD))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(first, second), generate
