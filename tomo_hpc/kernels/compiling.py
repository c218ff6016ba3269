"""How numba compiles kernels."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from tomo_hpc.kernels import cache, doubles, pieces, simd

__all__ = ["allow_in_kernels", "doubles", "for_kernels", "for_python", "simd", "type_of"]

# NaN marks missing values throughout, so the flags that assume it away are left out.
# Reassociation still folds np.isfinite to true: kernels must use np.isnan.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

rtsys.initialize(cpu_target.target_context)  # its allocator, which cached kernels call


_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing all that numba would need in order to compile one."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def for_python(function: Callable[..., Any], **options: bool) -> Any:
    """The function as Python calls it, cached on disk."""
    compiled = numba.njit(function, **_OPTIONS, **options)
    # numba forgets this setting whenever its variables in the environment change.
    numba.config.CACHE_DIR = str(cache.FOLDER)
    compiled._cache = _QuickCache(function)
    compiled.compile = pieces.only_linked()(cache.one_at_a_time(compiled.compile, function))
    return compiled


def for_kernels(function: Callable[..., Any], **options: bool) -> Any:
    """The function as kernels call it."""
    options |= {"nopython": True, "no_cpython_wrapper": True}
    return pieces.Piece(function, targetoptions=_OPTIONS | options)


def allow_in_kernels(function: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, error_model="numpy")(function)


def type_of(compiled: Any) -> Any:
    return cpu_target.typing_context.resolve_value_type(compiled)
