"""Large read-only arrays that exist once on each node, in MPI shared windows."""

import pickle
import shutil
import weakref
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tomo_hpc.parallel.collectives import communicator, mpi, on_root

Value = TypeVar("Value")

_SMALLEST_SHARED_BYTES = 1 << 20
_SHARED_MEMORY = Path("/dev/shm")

_windows: list[tuple[Any, weakref.ref]] = []


def once_per_node(make: Callable[[], Value]) -> Value:
    """Run ``make`` on one rank of each node, and give its result to all. Collective.

    The result may be any object that pickles. The large arrays in it are shared and read-only.
    ``make`` must not communicate.
    """
    node = _node()
    if node.size == 1:
        return make()
    _free_unused_windows()
    buffers: list[memoryview] = []

    def keep_in_band(buffer: pickle.PickleBuffer) -> bool:
        view = buffer.raw()
        if view.nbytes < _SMALLEST_SHARED_BYTES or not _has_room(view, *buffers):
            return True
        buffers.append(view)
        return False

    def pack() -> tuple[bytes, list[int]]:
        skeleton = pickle.dumps(make(), protocol=5, buffer_callback=keep_in_band)
        return skeleton, [view.nbytes for view in buffers]

    skeleton, sizes = on_root(pack, among=node)
    shared = [_share(buffers.pop(0) if node.rank == 0 else None, size) for size in sizes]
    return pickle.loads(skeleton, buffers=shared)


def gather_per_node(part: np.ndarray) -> np.ndarray:
    """The ranks' arrays joined along their first axis, for ``once_per_node`` to work on.

    Only the rank that runs ``make`` gets them; the others get none of the rows.
    """
    if communicator().size == 1:
        return part
    leaders = communicator().Split(_node().rank > 0)
    # Counted in rows, since MPI's counts of elements end at two billion.
    row = mpi().BYTE.Create_contiguous(part.itemsize * int(np.prod(part.shape[1:]))).Commit()
    counts = communicator().allgather(len(part))
    whole = np.empty((sum(counts) * (_node().rank == 0), *part.shape[1:]), part.dtype)
    communicator().Gatherv((np.ascontiguousarray(part), len(part), row), (whole, counts, row))
    if _node().rank == 0:
        leaders.Bcast((whole, len(whole), row))
    row.Free()
    leaders.Free()
    return whole


def ranks_on_node() -> int:
    """How many share this one's memory. Collective."""
    return _node().size


@cache
def _node() -> Any:
    return communicator().Split_type(mpi().COMM_TYPE_SHARED)


def _has_room(*views: memoryview) -> bool:
    """Containers often have a tiny shared-memory file system; private copies then serve."""
    needed = sum(view.nbytes for view in views)
    return not _SHARED_MEMORY.is_dir() or shutil.disk_usage(_SHARED_MEMORY).free > 2 * needed


def _share(contents: memoryview | None, size: int) -> np.ndarray:
    window = mpi().Win.Allocate_shared(0 if contents is None else size, 1, comm=_node())
    memory = np.frombuffer(window.Shared_query(0)[0], np.uint8, size)
    if contents is not None:
        memory[:] = np.frombuffer(contents, np.uint8)
    _node().Barrier()
    memory.flags.writeable = False
    _windows.append((window, weakref.ref(memory)))
    return memory


def _free_unused_windows() -> None:
    """Freeing is collective, so it waits until no rank of the node holds the array."""
    held = np.array([reference() is not None for _, reference in _windows], np.int32)
    _node().Allreduce(mpi().IN_PLACE, held, op=mpi().MAX)
    for index in np.flatnonzero(held == 0)[::-1]:
        _windows.pop(index)[0].Free()
