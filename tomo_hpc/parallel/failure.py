"""Ending the whole job with one message, whichever ranks fail."""

import sys
import time
from collections.abc import Callable

from tomo_hpc.parallel.collectives import communicator, mpi

_GRACE_SECONDS = 0.5
_FAILED, _SPOKEN = 7001, 7002


def end_job(message: str, status: int) -> int:
    """Print ``message`` once. Return ``status`` if all ranks failed; otherwise abort them all.

    Ranks that did not fail may be waiting in a collective call, so nothing here can block on them.
    """
    world = communicator()
    others = [rank for rank in range(world.size) if rank != world.rank]

    def announce(tag: int) -> None:
        for rank in others:
            world.Isend(b"", dest=rank, tag=tag).Free()

    failed = {world.rank}

    def all_have_failed() -> bool:
        sender = mpi().Status()
        while world.Iprobe(tag=_FAILED, status=sender):
            world.Recv(bytearray(), source=sender.source, tag=_FAILED)
            failed.add(sender.source)
        return len(failed) == world.size

    announce(_FAILED)
    everyone = _wait_for(all_have_failed, _GRACE_SECONDS)
    if min(failed) == world.rank and not world.Iprobe(tag=_SPOKEN):
        if not everyone:
            announce(_SPOKEN)
        sys.stdout.flush()
        print(message, file=sys.stderr, flush=True)
        if not everyone:
            # The launcher needs a moment to pass the message on before it kills the job.
            time.sleep(0.1)
            world.Abort(status)
    elif not everyone and not _wait_for(all_have_failed, 20 * _GRACE_SECONDS):
        world.Abort(status)
    return status


def _wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
