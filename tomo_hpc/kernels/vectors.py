"""The vector operations of ``simd``, for kernels to import without loading numba."""

from typing import Any

from tomo_hpc.kernels import Deferred, compiler

LANES = 16
REACH = 4 * LANES

Vector = Any
"""A vector inside a kernel, for annotations."""


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return Deferred(lambda: getattr(compiler().simd, name))
