"""The decorators of numerical kernels. None of them loads numba, which waits for the first call."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting: list[Callable[..., Any]] = []


def compiler() -> ModuleType:
    """The module ``compiling``, which by now knows of every function that is ``anywhere``."""
    module = import_module("tomo_hpc.kernels.compiling")
    while _waiting:
        module.allow_in_kernels(_waiting.pop())
    return module


class Deferred:
    """Stands in for what ``make`` returns, to Python and to numba, and calls it only when needed."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def compiled(self) -> Any:
        return self._make()

    @property
    def _numba_type_(self) -> Any:
        return compiler().type_of(self.compiled)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.compiled(*arguments, **named)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls, and cache it on disk."""
    return update_wrapper(Deferred(lambda: compiler().kernel(function)), function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. It cannot allocate, so it pays for no reference counts."""
    return update_wrapper(Deferred(lambda: compiler().inlined(function)), function)


def anywhere(function: Function) -> Function:
    """Leave a function to Python, and let kernels call it too."""
    _waiting.append(function)
    return function
