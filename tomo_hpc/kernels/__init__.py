"""How numerical kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba checks only a kernel's own file for changes. Kernels also inline code from these files,
# so the cache's folder is named after their contents.
_INLINED_SOURCES = (
    "kernels/__init__.py",
    "kernels/simd.py",
    "rays/spline.py",
    "rays/anisotropy.py",
    "kernels/interpolation.py",
    "imaging/traveltimes.py",
)

# NaN marks missing values throughout, so the flags that assume it away are left out.
# Reassociation still folds np.isfinite to true: kernels must use np.isnan.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def _cache_folder() -> Path:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(b"".join((package / name).read_bytes() for name in _INLINED_SOURCES))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home / "tomo-hpc") / digest.hexdigest()[:12]


numba.config.CACHE_DIR = str(_cache_folder())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls, and cache it on disk."""
    return numba.njit(function, cache=True, fastmath=_FAST_MATH, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. It cannot allocate, so it pays for no reference counts."""
    return numba.njit(
        function, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False
    )
