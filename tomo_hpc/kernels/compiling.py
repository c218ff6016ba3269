"""How numba compiles kernels."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from tomo_hpc.kernels import cache, simd

__all__ = ["allow_in_kernels", "inlined", "kernel", "simd", "type_of"]

# NaN marks missing values throughout, so the flags that assume it away are left out.
# Reassociation still folds np.isfinite to true: kernels must use np.isnan.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

numba.config.CACHE_DIR = str(cache.FOLDER)


def kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(function, cache=True, fastmath=_FAST_MATH, error_model="numpy")
    compiled.compile = cache.one_at_a_time(compiled.compile, function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(
        function, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False
    )


def allow_in_kernels(function: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, error_model="numpy")(function)


def type_of(compiled: Any) -> Any:
    return cpu_target.typing_context.resolve_value_type(compiled)
