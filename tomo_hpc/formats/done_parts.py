"""Which parts of a large file are on the disk, so that a stopped run fills only the others."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.shared_files import sync, write_at, writing_at_once

SECONDS_AT_RISK = 20.0
"""How long finished work may wait before it is made safe."""

_STAMP = b"tomo-hpc parts, format version 1\n"

Mark = Callable[[np.ndarray, np.ndarray | int], None]
"""Notes that the parts with these numbers are written, each with a mark from 1 to 255."""


@dataclass(frozen=True)
class DoneParts:
    """The file at ``path`` has a ``head``, and then a byte for each part: its ``marks``, or 0."""

    path: Path
    head: bytes
    marks: np.ndarray

    @classmethod
    def of(cls, path: Path, key: str, count: int, has_parts: Callable[[], bool]) -> "DoneParts":
        """What an earlier run with this ``key`` left of so many parts. Collective.

        ``has_parts`` tells whether the large file is still there.
        """
        head = _STAMP + key.encode()

        def begin() -> None:
            if not (
                cls.is_of(path, key) and path.stat().st_size == len(head) + count and has_parts()
            ):
                cls.create(path, key, np.zeros(count, np.uint8))

        parallel.on_root(begin)
        marks = parallel.once_per_node(lambda: np.fromfile(path, np.uint8, offset=len(head)))
        parallel.communicator().Barrier()  # or a quick node's marks could reach a slow one's copy
        return cls(path, head, marks)

    @staticmethod
    def is_of(path: Path, key: str) -> bool:
        """Whether a run with this key has left the file. On one rank."""
        if not path.exists():
            return False
        with path.open("rb") as file:
            return file.read(len(_STAMP) + len(key)) == _STAMP + key.encode()

    @staticmethod
    def create(path: Path, key: str, marks: np.ndarray) -> None:
        """On one rank."""
        with replacing(path) as partial:
            partial.write_bytes(_STAMP + key.encode() + marks.astype(np.uint8).tobytes())

    @property
    def share(self) -> float:
        """Of the parts, that were done when this run began."""
        return np.count_nonzero(self.marks) / max(len(self.marks), 1)

    @contextmanager
    def marking(self, make_safe: Callable[[], None], at_once: bool = False) -> Iterator[Mark]:
        """Marks go out ``at_once`` or every so often, after ``make_safe`` has synced their parts."""
        waiting, clock = list[np.ndarray](), time.monotonic()

        def mark(numbers: np.ndarray, marks: np.ndarray | int) -> None:
            nonlocal clock
            waiting.append(np.array(np.broadcast_arrays(numbers, marks), np.int64))
            if at_once or time.monotonic() - clock > SECONDS_AT_RISK:
                make_safe()
                noted = np.hstack(waiting)
                noted = noted[:, np.argsort(noted[0])]
                for run in np.split(noted, np.flatnonzero(np.diff(noted[0]) != 1) + 1, axis=1):
                    if run.size:
                        write_at(
                            file, run[1].astype(np.uint8).data, len(self.head) + int(run[0, 0])
                        )
                sync(file)
                waiting.clear()
                clock = time.monotonic()

        with writing_at_once(self.path) as file:
            yield mark

    def remove(self) -> None:
        """Once the large file is whole. Collective."""
        parallel.on_root(self.path.unlink)
