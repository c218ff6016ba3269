"""Files that several ranks write, perhaps from several hosts. All such writing goes through here.

An NFS client caches whole pages. If it holds a page that it believes to be current, it widens a
write to all of that page (``nfs_can_extend_write`` in Linux's fs/nfs/write.c), and so puts stale
bytes over what another host wrote beside it. It also caches which file a name stands for.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tomo_hpc import parallel
from tomo_hpc.formats.files import commit, partial_path

_JOINED_BYTES = 1 << 20  # the usual stripe of Lustre, which crawls on small writes


@contextmanager
def replacing_together(path: Path) -> Iterator[Path]:
    """Like ``replacing``, for a file that all ranks write. A failure leaves the part. Collective."""
    yield partial_path(path)
    parallel.communicator().Barrier()
    parallel.on_root(lambda: commit(path))
    _forget_names(path.parent)


@contextmanager
def writing_at_once(path: Path) -> Iterator[BinaryIO]:
    """Open a file for ``write_at`` or ``write_joined``, while other ranks write other bytes of it.

    The file must have its full size already, and whoever laid it out must have closed it.
    """
    _forget_names(path.parent)
    # Write-only, because NFS first reads the page around a write to a file that is also readable.
    with os.fdopen(os.open(path, os.O_WRONLY), "wb", buffering=_JOINED_BYTES) as file:
        # This host may hold pages all the same, from laying the file out or reading it to resume.
        _forget_pages(file)
        # Another program may read them in again, but NFS widens no write while part of the file is
        # locked. Each rank locks a byte of its own past the end, so none waits. A file system that
        # refuses is left with the two measures above.
        with suppress(OSError):
            unused = os.fstat(file.fileno()).st_size + parallel.rank()
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, unused)
        yield file
        sync(file)


def write_at(file: BinaryIO, data: bytes | memoryview, position: int) -> None:
    """Write all of ``data`` from a byte position on, at once."""
    remaining = memoryview(data).cast("B")
    while remaining:
        written = os.pwrite(file.fileno(), remaining, position)
        remaining, position = remaining[written:], position + written


def write_joined(file: BinaryIO, data: bytes | memoryview, position: int) -> None:
    """Like ``write_at``, but small pieces that follow each other wait, and go out as one write."""
    if file.tell() != position:  # a seek empties the buffer, even if it goes nowhere
        file.seek(position)
    file.write(data)


def sync(file: BinaryIO) -> None:
    """Wait until all that this rank wrote is on the disk."""
    file.flush()
    os.fsync(file.fileno())


def _forget_pages(file: BinaryIO) -> None:
    if hasattr(os, "posix_fadvise"):  # macOS has none
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _forget_names(folder: Path) -> None:
    """Opening a folder makes NFS ask whether it has changed.

    Otherwise a part's name may still lead to the last file of that name, since renamed.
    """
    with suppress(PermissionError):  # a folder can be writable without being readable
        os.close(os.open(folder, os.O_RDONLY))
