"""Large read-only arrays that exist once on each node, or on each rank if they cannot be shared."""

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from tomo_hpc.parallel.collectives import communicator, gather_all, mpi, on_root, total
from tomo_hpc.parallel.mapping import shared_bytes

Value = TypeVar("Value")

_SMALLEST_SHARED_BYTES = 1 << 20
_PIECE_BYTES = 1 << 29  # MPI's counts end at two billion


def once_per_node(make: Callable[[], Value]) -> Value:
    """Run ``make`` on one rank of each node, and give its result to all. Collective.

    The result may be any object that pickles. The large arrays in it are shared and read-only.
    ``make`` must not communicate.
    """
    node = _node()
    if node.size == 1:
        return make()
    buffers: list[memoryview] = []

    def keep_in_band(buffer: pickle.PickleBuffer) -> bool:
        view = buffer.raw()
        if view.nbytes < _SMALLEST_SHARED_BYTES:
            return True
        buffers.append(view)
        return False

    def pack() -> list[int]:
        buffers.append(memoryview(pickle.dumps(make(), protocol=5, buffer_callback=keep_in_band)))
        return [view.nbytes for view in buffers]

    sizes = on_root(pack, among=node)
    *arrays, skeleton = (_from_leader(buffers.pop(0) if buffers else None, size) for size in sizes)
    return pickle.loads(skeleton.data, buffers=arrays)


def assembled_blocks(block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array whose ``shape`` starts [x, y], from each rank's ``even_block`` of it. Collective.

    Each rank writes its block in place, and the nodes then swap theirs. Do not write to the result.
    """
    rest = block.shape[2:]
    return _assembled(block.reshape(block.shape[0] * block.shape[1], *rest)).reshape(
        *shape[:2], *rest
    )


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


def _from_leader(contents: memoryview | None, size: int) -> np.ndarray:
    """The read-only bytes (size,) that the node's first rank has as ``contents``."""
    node = _node()
    shared = shared_bytes(size, node) if size >= _SMALLEST_SHARED_BYTES else None
    if shared is not None:
        memory = shared
        if contents is not None:
            memory[:] = np.frombuffer(contents, np.uint8)
        node.Barrier()
    else:
        memory = np.empty(size, np.uint8) if contents is None else np.frombuffer(contents, np.uint8)
        for first in range(0, size, _PIECE_BYTES):
            node.Bcast(memory[first : first + _PIECE_BYTES])
    memory.flags.writeable = False
    return memory


def _assembled(part: np.ndarray) -> np.ndarray:
    """The ranks' arrays joined along their first axis."""
    world, node = communicator(), _node()
    if world.size == 1:
        return np.ascontiguousarray(part)
    size = total(part.nbytes)
    if size < _SMALLEST_SHARED_BYTES:
        return gather_all(part)
    memory, holder = shared_bytes(size, node), node.bcast(world.rank)
    if memory is None:
        memory, holder = np.empty(size, np.uint8), world.rank
    sizes, holders = gather_all(np.array([[part.nbytes, holder]])).T
    bounds = np.append(0, sizes.cumsum())
    memory[bounds[world.rank] : bounds[world.rank + 1]].view(part.dtype).reshape(part.shape)[:] = (
        part
    )
    node.Barrier()
    if holder == world.rank:
        _swap_parts(memory, bounds, holders)
    node.Barrier()
    memory.flags.writeable = False
    return memory.view(part.dtype).reshape(-1, *part.shape[1:])


def _swap_parts(memory: np.ndarray, bounds: np.ndarray, holders: np.ndarray) -> None:
    """Complete every copy, by Bruck's all-gather: what each has doubles in every step.

    Rank r wrote the bytes from ``bounds[r]`` to the next, into the copy that ``holders[r]`` tends.
    """
    world = communicator()
    peers, copy_of = np.unique(holders, return_inverse=True)
    own, count, reach = copy_of[world.rank], len(peers), 1
    while reach < count:
        requests = []
        for post, first, peer in ((world.Irecv, reach, reach), (world.Isend, 0, -reach)):
            ranks = (copy_of - own - first) % count < min(reach, count - reach)
            for piece in _pieces(bounds[:-1][ranks], bounds[1:][ranks]):
                requests.append(post((memory, 1, piece), peers[(own + peer) % count]))
                piece.Free()
        mpi().Request.Waitall(requests)
        reach *= 2


def _pieces(starts: np.ndarray, stops: np.ndarray) -> list[Any]:
    """MPI types that cover these runs of bytes between them, each small enough for a message."""
    ends, pieces = np.cumsum(stops - starts), []
    for first in range(0, ends[-1], _PIECE_BYTES):
        low, high = (
            (stops - ends + at).clip(starts, stops) for at in (first, first + _PIECE_BYTES)
        )
        pieces.append(mpi().BYTE.Create_hindexed((high - low).tolist(), low.tolist()).Commit())
    return pieces
