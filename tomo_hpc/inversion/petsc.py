"""Starting PETSc, and passing it the user's options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from tomo_hpc import parallel


@cache
def petsc() -> Any:
    """The ``petsc4py.PETSc`` module, started on the job's ranks."""
    import petsc4py

    # MPI must start first, so that PETSc does not finalise it. Signals are the program's own.
    parallel.communicator()
    petsc4py.init(["tomo-hpc", "-no_signal_handler"])
    from petsc4py import PETSc

    return PETSc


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
