"""Whether a Jacobian will fit PETSc's indices and the memory, known before it is built."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.lazy import sparse
from tomo_hpc.options.tomography import MatrixStorage

BYTES_PER_NONZERO = {"compact": 10, "aij": 13}
"""By storage. Tiles take 6 on fine nodes, and up to this on coarse ones."""

BYTES_PER_UNKNOWN = 110
"""For the solver's vectors."""

_LATER_ROWS = 0.7  # of the length of the first, which may be longer than most
_SMALLER = "a coarser `grid`, fewer picks, or `misfit: hyperbola`"


def check_unknowns(count: int) -> None:
    """Refuse an inversion grid that is too large. Collective."""
    check_indices(count)
    check_room(count, parallel.size(), parallel.spare_bytes())


def check_indices(count: int) -> None:
    """Refuse more unknowns than PETSc can number. It is started only if there is any doubt."""
    if count > np.iinfo(np.int32).max and count > np.iinfo(petsc().IntType).max:
        raise InputError(
            f"{count:,} unknowns are too many for this PETSc's 32-bit indices. Use a coarser "
            "`grid`, or a PETSc with 64-bit indices (`make env-source`)."
        )


def check_room(count: int, ranks: int, spare: float) -> None:
    """Refuse unknowns that will not fit into so many ranks, each of which has ``spare`` bytes."""
    _check_memory(f"its {count:,} unknowns", BYTES_PER_UNKNOWN * count / ranks, spare)


def within_capacity(
    blocks: Iterable[sparse.csr_array],
    rows: int,
    storage: MatrixStorage,
    besides: Callable[[], int] = lambda: 0,
) -> Iterator[sparse.csr_array]:
    """This rank's blocks of so many rows, unless the first show that all will not fit. Collective.

    ``besides`` counts the nonzeros that other matrices have gained along with them.
    """
    spare, most, done, nonzeros = parallel.spare_bytes(), np.iinfo(petsc().IntType).max, 0, 0
    for block in blocks:
        done, nonzeros = done + block.shape[0], nonzeros + block.nnz
        expected = (nonzeros + besides()) * (1 + _LATER_ROWS * max(rows / max(done, 1) - 1, 0))
        if storage == "aij" and expected > most:
            raise InputError(
                f"about {expected:.2g} nonzeros on one rank are too many for this PETSc's 32-bit "
                f"indices. Use more ranks, a PETSc with 64-bit indices, {_SMALLER}."
            )
        _check_memory(
            f"about {expected:.2g} nonzeros", BYTES_PER_NONZERO[storage] * expected, spare
        )
        yield block


def _check_memory(what: str, needed: float, spare: float) -> None:
    if needed > spare:
        raise InputError(
            f"the tomography needs {needed / 2**30:.3g} GiB on each rank for {what}, but only "
            f"{spare / 2**30:.3g} GiB is free. Use more nodes or more memory, {_SMALLER}."
        )
