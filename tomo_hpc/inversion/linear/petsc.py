"""Starting PETSc, and passing it the user's options."""

import ctypes
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError

_DEBIAN = Path("/usr/lib/petscdir")  # whose petsc4py is on no import path
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX = -1, -3, -4  # as in glibc's malloc.h
_ALLOCATOR = {_M_TRIM_THRESHOLD: 1 << 28, _M_MMAP_THRESHOLD: 1 << 25, _M_MMAP_MAX: 65536}


@cache
def petsc() -> Any:
    """The ``petsc4py.PETSc`` module, started on the job's ranks."""
    # MPI must start first, so that PETSc does not finalise it. Signals are the program's own.
    parallel.communicator()
    if not find_spec("petsc4py"):
        sys.path += sorted(map(str, _DEBIAN.glob("*/*-real/lib/python3/dist-packages")))[-1:]
    try:
        import petsc4py

        petsc4py.init(["tomo-hpc", "-no_signal_handler"])
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        cure = "Install it for this MPI"
        if "numpy" in str(error):
            cure = "It was built for NumPy 1, so run `pip install 'numpy<2' scipy numba matplotlib`"
        raise InputError(
            f"petsc4py cannot be loaded ({str(error).strip().splitlines()[0]}). "
            f"{cure}; see docs/installing.md."
        ) from error
    _restore_allocator()
    return PETSc


def _restore_allocator() -> None:
    """Loading Debian's PETSc stops glibc from giving memory back, and from growing it in place."""
    if tune := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in _ALLOCATOR.items():
            tune(*setting)


@contextmanager
def petsc_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Set options in PETSc's database for the time of one step."""
    database = petsc().Options()
    names = {name.lstrip("-"): value for name, value in options.items()}
    for name, value in names.items():
        database.setValue(name, None if value is True else value)
    try:
        yield
    finally:
        for name in names:
            database.delValue(name)


def check_petsc_options(steps: Iterable[Mapping[str, Any]]) -> None:
    """Refuse the options of any step that a solver does not take, and warn of those it ignores."""
    for options in filter(None, steps):
        if (ignored := _ignored(options)) is None:
            bad = [name for name, value in options.items() if _ignored({name: value}) is None]
            listed = ", ".join(f"{name}: {options[name]}" for name in bad or options)
            raise InputError(
                f"PETSc refuses the `petsc` option {listed}. It must suit a matrix-free "
                "least-squares solve; check its spelling, or remove it."
            )
        if ignored:
            log.warn(
                f"PETSc's solver does not read the `petsc` option {', '.join(ignored)}. Check its "
                "spelling."
            )


def _ignored(options: Mapping[str, Any]) -> list[str] | None:
    """The names that a solver like ours leaves unread, or None if it cannot work with them."""
    library = petsc()
    operator = library.Mat().createPython((2, 1), _Ones(), library.COMM_SELF).setUp()
    solver, trial = least_squares_solver(operator), least_squares_solver(operator)
    unknowns, data = operator.createVecs()
    data.set(1)
    try:
        # Only the choice of methods is tried, since other options may print or write files.
        with petsc_options({k: value for k, value in options.items() if k.endswith("_type")}):
            trial.setFromOptions()
            trial.solve(data, unknowns)
        with petsc_options(options):
            solver.setFromOptions()
            solver.setUp()
            unread = [name for name in options if not _was_read(name.lstrip("-"))]
            return unread if solver.max_it >= 0 else None
    except library.Error:
        return None
    finally:
        for item in (solver, trial, operator, unknowns, data):
            item.destroy()


class _Ones:
    """A shell matrix of ones, of any shape."""

    def mult(self, _: Any, source: Any, target: Any) -> None:
        target.set(source.sum())

    multTranspose = mult


def _was_read(name: str) -> bool:
    """Debian's petsc4py has no call for it."""
    flag = ctypes.c_int()
    ctypes.CDLL(petsc().__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
    return bool(flag.value)


def least_squares_solver(operator: Any) -> Any:
    """LSQR with no preconditioner, which has not yet read the options."""
    solver = petsc().KSP().create(operator.getComm())
    solver.setOperators(operator)
    solver.setType("lsqr")
    solver.getPC().setType("none")
    return solver
