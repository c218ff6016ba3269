"""Compiling the pieces of a kernel no further than the kernel needs them.

numba optimises every function that a kernel calls, its own ``np.zeros`` among them, and makes
machine code of it. It then links the function into its caller and does both again, once for each
level of calls. Here only the kernel that Python calls is optimised and made into machine code.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

# How the names start of the wrapper through which Python calls a function, and of its environment.
_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"


class Piece(CPUDispatcher):
    """A function that only kernels call."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # A constant argument would get a compilation of its own. Inlining folds it anyway.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Library(JITCodeLibrary):
    """The code of one function. Without a wrapper it can only be linked into another."""

    _final_module: Any

    @property
    def _is_piece(self) -> bool:
        return not any(each.name.startswith(_WRAPPER) for each in self._final_module.functions)

    def _optimize_final_module(self) -> None:
        if not self._is_piece:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_piece:
            self._finalized = True
            self._get_module_for_linking()  # which it keeps
            # numba still looks up the function's environment, so that alone goes to the engine.
            variables = self._final_module.global_variables
            kept = (str(each) for each in variables if each.name.startswith(_ENVIRONMENT))
            self._final_module = parse_assembly("\n".join(kept))
        super()._finalize_final_module()


@contextmanager
def only_linked() -> Iterator[None]:
    """Treat pieces so for the time of one compilation, and leave a user's own numba code alone."""
    context = cpu_target.target_context
    generator = context.codegen()
    with global_compiler_lock:
        usual, generator._library_class = generator._library_class, _Library
        # numba gives even its own small functions a wrapper for C, which nothing here calls.
        context.create_cfunc_wrapper = lambda *_, **__: None
        try:
            yield
        finally:
            generator._library_class = usual
            del context.create_cfunc_wrapper
