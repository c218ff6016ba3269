"""Stopping when a scheduler or a user asks.

Checkpoints are always on disk, so a run may end at any moment. TERM ends it at once, as does
Ctrl-C on several ranks. USR1 lets it reach its next checkpoint first, within a grace period.
"""

import os
import signal
import sys
import threading
from contextlib import suppress

from tomo_hpc.errors import INTERRUPTED, STOPPED, StopRequest
from tomo_hpc.parallel.collectives import largest
from tomo_hpc.parallel.failure import INTERRUPTION
from tomo_hpc.parallel.launcher import launcher

_GRACE_SECONDS = 60.0

_requested = threading.Event()


def watch_signals() -> None:
    """Call this once, from the main thread."""
    # A handler in Python would wait for the main thread, which may be blocked in MPI.
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda *_: _requested.set())
    if launcher()[1] > 1 and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        # A KeyboardInterrupt would not reach a rank that is in MPI, and is lost in LLVM's callbacks.
        signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_watch, args=(reading,), daemon=True).start()


def _watch(pipe: int) -> None:
    while True:
        number = os.read(pipe, 1)[0]
        if number == signal.SIGTERM:
            _leave()
        elif number == signal.SIGINT and launcher()[1] > 1:
            _leave(INTERRUPTION, INTERRUPTED)
        elif number == signal.SIGUSR1:
            _requested.set()
            timer = threading.Timer(_GRACE_SECONDS, _leave)
            timer.daemon = True
            timer.start()


def _leave(message: str = str(StopRequest()), status: int = STOPPED) -> None:
    if launcher()[2] == 0:
        with suppress(OSError):
            os.write(sys.stderr.fileno(), f"{message}\n".encode())
    os._exit(status)


def stop_requested() -> bool:
    """Whether this rank has been signalled."""
    return _requested.is_set()


def stop_if_requested() -> None:
    """Raise ``StopRequest`` on all ranks if any has been signalled. Collective."""
    if largest(int(stop_requested())):
        raise StopRequest
