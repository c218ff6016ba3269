"""Keeping two runs out of one folder, without letting a dead run block the next.

The system drops a file lock when its holder dies. Some cluster file systems have no locks, or only
within a node, so the holder also keeps rewriting the file, which a run on another host can see.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from tomo_hpc.errors import InputError

_BEAT = 2.0  # s between the holder's signs of life
_SILENCE = 20.0  # s without one, after which it is dead
_DYING = 2.0  # s that a killed run's ranks may take to end


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, on one rank."""
    path, host = folder / ".lock", socket.gethostname()
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        has_lock = _lock(descriptor, path)
        if (holder := path.read_text()) and not (has_lock and f" on {host}," in holder):
            _wait_for_silence(path, holder)
        finished = threading.Event()
        beating = threading.Thread(target=_beat, args=(descriptor, host, finished), daemon=True)
        beating.start()
        try:
            yield
        finally:
            finished.set()
            beating.join()
            os.ftruncate(descriptor, 0)
    finally:
        os.close(descriptor)


def _lock(descriptor: int, path: Path) -> bool:
    """Take the lock. Returns False if the file system has none."""
    deadline = time.monotonic() + _DYING
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return False
        if time.monotonic() > deadline:
            raise _in_use(path)
        time.sleep(0.1)


def _wait_for_silence(path: Path, holder: str) -> None:
    deadline = time.monotonic() + _SILENCE * (time.time() - path.stat().st_mtime < 10 * _SILENCE)
    while time.monotonic() < deadline and (now := path.read_text()):
        if now != holder:
            raise _in_use(path)
        time.sleep(0.2)


def _beat(descriptor: int, host: str, finished: threading.Event) -> None:
    for number in count():
        with suppress(OSError):  # a full disk is for the run itself to report
            os.pwrite(
                descriptor, f"process {os.getpid()} on {host}, {number}".ljust(120).encode(), 0
            )
            os.fsync(descriptor)
        if finished.wait(_BEAT):
            return


def _in_use(path: Path) -> InputError:
    holder = path.read_text().partition(",")[0] or "a process that is starting"
    return InputError(
        f"{path.parent}: another run is writing to this folder ({holder}). Wait for it, stop it, or "
        "choose another folder with --output."
    )
