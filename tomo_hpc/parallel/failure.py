"""Ending the whole job with one message, whichever ranks fail."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from tomo_hpc.errors import (
    BAD_INPUT,
    FAILED,
    INTERRUPTED,
    STOPPED,
    DiskFull,
    InputError,
    StopRequest,
)
from tomo_hpc.parallel.collectives import communicator, mpi, without_mpi
from tomo_hpc.parallel.launcher import launcher

INTERRUPTION = "Interrupted. The same command resumes."

_GRACE_SECONDS = 0.5
_FAILED, _SPOKEN = 7001, 7002


def end_job_on_exceptions() -> None:
    """Keep a script's other ranks from waiting for ever on one that an exception has ended."""
    if communicator().size > 1:
        sys.excepthook = lambda _, error, __: end_job(error)


def _describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit status."""
    where = f" on rank {communicator().rank}" if communicator().size > 1 else ""
    if isinstance(error, InputError):
        return f"Error: {error}", BAD_INPUT
    if isinstance(error, StopRequest):
        return str(error), STOPPED
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTION, INTERRUPTED
    if isinstance(error, MemoryError):
        return (
            f"Error{where}: out of memory. Use more nodes, a coarser `grid` or fewer picks.",
            FAILED,
        )
    if isinstance(error, OSError):
        return f"Error{where}: {error}", FAILED
    details = "".join(traceback.format_exception(error)).rstrip()
    return f"Internal error{where}. Please report it with these lines:\n{details}", FAILED


def end_job(error: BaseException) -> int:
    """Describe an error once. Return its exit status if all ranks failed; otherwise abort them all."""
    status = _tell_once(error)
    if isinstance(error, DiskFull):
        # At a normal exit, HDF5 crashes on the file that it could not close.
        if communicator().size > 1 or launcher()[0]:
            mpi().Finalize()
        os._exit(status)
    return status


def _tell_once(error: BaseException) -> int:
    """Ranks that did not fail may be waiting in a collective call, so nothing here blocks on them."""
    if not launcher()[0] and "PMIX_RANK" not in os.environ:
        without_mpi()
    with suppress(InputError):  # a foreign launcher, which must not hide the error at hand
        communicator()
    world, (message, status) = communicator(), _describe(error)
    if world.size == 1:
        if launcher()[2] == 0:
            sys.stdout.flush()
            print(message, file=sys.stderr, flush=True)
        else:
            time.sleep(4 * _GRACE_SECONDS)  # or the launcher may kill the one that speaks
        return status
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
