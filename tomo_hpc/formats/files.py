"""Writing a file so that it is either whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tomo_hpc import parallel


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path for one rank to write, which then takes the place of ``path``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    yield _partial(path)
    _partial(path).replace(path)


@contextmanager
def replacing_together(path: Path) -> Iterator[Path]:
    """Like ``replacing``, for a file that all ranks write. Collective."""
    yield _partial(path)
    parallel.communicator().Barrier()
    parallel.on_root(lambda: _partial(path).replace(path))


def write_at(file: BinaryIO, data: bytes | memoryview, position: int) -> None:
    """Write all of ``data`` at a byte position. Ranks may do so at once, to different places."""
    remaining = memoryview(data).cast("B")
    while remaining:
        written = os.pwrite(file.fileno(), remaining, position)
        remaining, position = remaining[written:], position + written


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
