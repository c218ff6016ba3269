"""The few collective operations that the program needs. Every rank must call each of them."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from tomo_hpc.errors import InputError
from tomo_hpc.parallel.alone import STAND_IN
from tomo_hpc.parallel.launcher import launcher, restore_environment

Value = TypeVar("Value")


_started: list[Any] = []


def without_mpi() -> None:
    """Work as a single rank from now on, unless MPI has been started."""
    _started.append(STAND_IN)


def mpi() -> Any:
    """The ``mpi4py.MPI`` module, started."""
    if not _started:
        _start()
    return _started[0]


def _start() -> None:
    # Without a launcher, Open MPI would start a daemon and look for ssh, to no purpose.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # No one-sided call needs UCX, which in conda-forge's Open MPI prints errors at each of them.
    os.environ.setdefault("OMPI_MCA_osc", "^ucx,pt2pt")
    from mpi4py import MPI

    _started.append(MPI)
    name, count, _ = launcher()
    if not name and MPI.COMM_WORLD.size == 1:
        restore_environment()
    if count > MPI.COMM_WORLD.size:
        raise InputError(
            f"{name} started {count} processes, but {library_name()} does not know it, so each "
            "would run alone. Use the mpirun of that MPI, or srun with --mpi=pmix or --mpi=pmi2."
        )


def library_name() -> str:
    """The MPI in use, with its version."""
    return " ".join(mpi().Get_library_version().splitlines()[0].split(",")[0].split())


def communicator() -> Any:
    """All ranks of the job."""
    return mpi().COMM_WORLD


def rank() -> int:
    """This process's number, from 0."""
    return communicator().rank


def size() -> int:
    """The number of ranks."""
    return communicator().size


def is_root() -> bool:
    """Whether this is the rank that logs and writes small files."""
    return rank() == 0


def _reduce(value: Any, operation: Any) -> Any:
    result = np.array(value, order="C")
    communicator().Allreduce(mpi().IN_PLACE, result, op=operation)
    return result if result.ndim else result.item()


def total(value: Any) -> Any:
    """The sum over ranks of a number or an array."""
    return _reduce(value, mpi().SUM)


def largest(value: Any) -> Any:
    """The maximum over ranks of a number or an array."""
    return _reduce(value, mpi().MAX)


def smallest(value: Any) -> Any:
    """The minimum over ranks of a number or an array."""
    return -largest(-value)


def count_before(count: int) -> int:
    """The sum of the counts of the ranks before this one."""
    before = np.zeros(1, np.int64)
    if size() > 1:
        communicator().Exscan(np.array([count], np.int64), before)
    return int(before[0]) if rank() else 0  # MPI leaves the first rank's undefined


def broadcast(value: Value) -> Value:
    """The first rank's value."""
    return communicator().bcast(value)


def gather_all(part: np.ndarray) -> np.ndarray:
    """The ranks' arrays joined along their first axis. Not for what grows with the data."""
    sizes = communicator().allgather((len(part), part.size))
    whole = np.empty((sum(length for length, _ in sizes), *part.shape[1:]), part.dtype)
    communicator().Allgatherv(np.ascontiguousarray(part), (whole, [count for _, count in sizes]))
    return whole


def exchange(outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
    """Send contiguous arrays to some ranks, and fill others from some. Only those ranks take part.

    Both are by the other rank's number. An empty array is no message.
    """
    world = communicator()
    requests = [world.Irecv(into, other) for other, into in incoming.items() if into.size]
    requests += [world.Isend(values, other) for other, values in outgoing.items() if values.size]
    if requests:
        mpi().Request.Waitall(requests)


def on_root(action: Callable[[], Value], among: Any = None) -> Value:
    """Run on the first rank only. All ranks get its result, or its complaint about the input."""
    among = among or communicator()
    outcome: Any = None
    if among.rank == 0:
        try:
            outcome = action()
        except InputError as error:
            outcome = error
    outcome = among.bcast(outcome)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
