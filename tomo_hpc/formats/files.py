"""Writing a file so that it is either whole or absent, even if the node fails."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_HASHED_WHOLE = 1 << 26  # bytes
_PIECES = 64


def partial_path(path: Path) -> Path:
    """Where a file is written, until it is whole."""
    return path.with_name(f".{path.name}.partial")


def commit(path: Path) -> None:
    """Put the whole part on the disk, and then in the place of ``path``."""
    with partial_path(path).open("rb") as file:
        os.fsync(file.fileno())
    partial_path(path).replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path for one rank to write, which then takes the place of ``path``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield partial_path(path)
        commit(path)
    finally:
        partial_path(path).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def signature(path: Path, dated: bool = False) -> str:
    """A hash of a file's contents. Of a large file it takes pieces, and if ``dated`` its age."""
    status = path.stat()
    is_large = status.st_size > _HASHED_WHOLE
    digest = hashlib.sha256(f"{status.st_size} {status.st_mtime_ns * is_large * dated}".encode())
    stride = status.st_size // _PIECES + 1
    with path.open("rb") as file:
        for start in range(0, status.st_size, stride):
            digest.update(
                os.pread(file.fileno(), min(stride, 1 << 16) if is_large else stride, start)
            )
    return digest.hexdigest()[:24]
