"""How numerical kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from tomo_hpc.kernels import cache

# NaN marks missing values throughout, so the flags that assume it away are left out.
# Reassociation still folds np.isfinite to true: kernels must use np.isnan.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

numba.config.CACHE_DIR = str(cache.FOLDER)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls, and cache it on disk."""
    compiled = numba.njit(function, cache=True, fastmath=_FAST_MATH, error_model="numpy")
    compiled.compile = cache.one_at_a_time(compiled.compile, function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. It cannot allocate, so it pays for no reference counts."""
    return numba.njit(
        function, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False
    )
