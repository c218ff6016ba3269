"""The decorators of numerical kernels. None of them loads numba, which waits for the first call."""

import os
from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting: list[Callable[..., Any]] = []


def compiler() -> ModuleType:
    """The module ``compiling``, which by now knows of every function that is ``anywhere``."""
    # Where colorama is installed, numba would have it end a job's log with escape codes.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    module = import_module("tomo_hpc.kernels.compiling")
    while _waiting:
        module.allow_in_kernels(_waiting.pop())
    return module


class _Compiled:
    """A function that is compiled for its callers, Python or kernels, when they first call it."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self._function, self._options = function, options
        update_wrapper(self, function)

    @cached_property
    def _for_python(self) -> Any:
        return compiler().for_python(self._function, **self._options)

    @cached_property
    def _for_kernels(self) -> Any:
        return compiler().for_kernels(self._function, **self._options)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when a kernel names the function."""
        return compiler().type_of(self._for_kernels)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls, and cache it on disk."""
    return _Compiled(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. It cannot allocate, so it pays for no reference counts."""
    return _Compiled(function, forceinline=True, _nrt=False)


def anywhere(function: Function) -> Function:
    """Leave a function to Python, and let kernels call it too."""
    _waiting.append(function)
    return function
