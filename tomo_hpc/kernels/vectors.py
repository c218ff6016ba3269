"""The vector operations of ``simd`` and ``doubles``, for kernels to import without loading numba."""

from typing import Any

from tomo_hpc.kernels import compiler

LANES = 16
REACH = 4 * LANES

Vector = Any
"""A vector inside a kernel, for annotations."""


class _Operation:
    """Stands in for one of them until numba asks for its type."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def _numba_type_(self) -> Any:
        module = compiler().doubles if hasattr(compiler().doubles, self._name) else compiler().simd
        return compiler().type_of(getattr(module, self._name))


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return _Operation(name)
