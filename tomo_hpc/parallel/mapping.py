"""Memory that the ranks of one node all map.

MPI's shared windows are no use for it: they need room in /dev/shm, and UCX has none to offer.
A mapping ends when a rank drops its last array in it, so nothing is freed collectively.
"""

import ctypes
import mmap
import os
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc.parallel.collectives import mpi

_SHARED_MEMORY = Path("/dev/shm")
_CLOSE_ON_EXEC = 1  # MFD_CLOEXEC
# From the C library, since conda's Python is built without ``os.memfd_create``.
_memfd_create = getattr(ctypes.CDLL(None), "memfd_create", None)


def shared_bytes(count: int, node: Any) -> np.ndarray | None:
    """The same writable bytes (count,) on all ranks of ``node``, or None on all. Collective."""
    for create in (_anonymous_file, _named_file):
        with ExitStack() as stack:
            address: Any = None
            if node.rank == 0:
                with suppress(OSError):
                    path = create(count, stack)
                    address = path, _identity(path)
            address = node.bcast(address)
            memory = None if address is None else _mapped(count, *address)
            # This also keeps the file open until all have found it.
            if node.allreduce(memory is not None, op=mpi().LAND):
                return memory
    return None


def _anonymous_file(count: int, stack: ExitStack) -> Path:
    """No file system limits its size, and no kill leaves it behind."""
    if not _memfd_create or (number := _memfd_create(b"tomo-hpc", _CLOSE_ON_EXEC)) < 0:
        raise OSError("only Linux has anonymous files")
    file = stack.enter_context(os.fdopen(number, "r+b"))
    file.truncate(count)
    return Path(f"/proc/{os.getpid()}/fd/{file.fileno()}")


def _named_file(count: int, stack: ExitStack) -> Path:
    """For ranks that cannot see each other's processes, as in a container each."""
    if shutil.disk_usage(_SHARED_MEMORY).free < 2 * count:
        raise OSError("MPI needs room there too")
    file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="tomo-hpc-", dir=_SHARED_MEMORY))  # noqa: SIM115
    # Writing to a page that a full file system cannot supply would be a bus error.
    os.posix_fallocate(file.fileno(), 0, count)
    return Path(file.name)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _mapped(count: int, path: Path, identity: tuple[int, int]) -> np.ndarray | None:
    with suppress(OSError):
        # In another container, the same path may lead to another file.
        if _identity(path) == identity:
            with path.open("r+b") as file:
                return np.frombuffer(mmap.mmap(file.fileno(), count), np.uint8)
    return None
