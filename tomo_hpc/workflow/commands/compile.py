"""Filling the kernel cache ahead of a job, by running the rehearsals side by side."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.kernels import cache
from tomo_hpc.workflow.commands import rehearsals

_MOST_JOBS = 8  # a login node's cores belong to many


def fill_cache(parts: Sequence[str], jobs: int | None) -> None:
    """Rehearse these parts, or all if none is named, in so many processes at once."""
    if parallel.launcher()[1] > 1:
        raise InputError("`compile` starts its own processes. Run it on one rank, with --jobs.")
    if unknown := [name for name in parts if name not in rehearsals.PARTS]:
        raise InputError(f"`{unknown[0]}` is not one of the parts: {', '.join(rehearsals.PARTS)}.")
    names = [name for name in rehearsals.PARTS if name in parts or not parts]
    jobs = min(jobs or min(_cores(), _MOST_JOBS), len(names))
    log.say(f"Compiling kernels into {cache.FOLDER}, {jobs} at a time", 0)
    with tempfile.TemporaryDirectory(prefix="tomo-hpc-") as scratch:
        pool = ThreadPoolExecutor(jobs)
        try:
            running = {pool.submit(_rehearse, name, Path(scratch, name)): name for name in names}
            for done in as_completed(running):
                log.say(f"{running[done]}: {done.result():.0f} s")
        finally:
            pool.shutdown(cancel_futures=True)
    if len(names) == len(rehearsals.PARTS):
        cache.filled_mark().touch()
    log.say("Done.", 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _rehearse(name: str, folder: Path) -> float:
    """Returns the seconds that it took."""
    folder.mkdir()
    start = time.monotonic()
    result = subprocess.run(
        [sys.executable, "-m", rehearsals.__name__, name, folder],
        env=parallel.outside_the_job() | {"NUMBA_CACHE_DIR": str(cache.FOLDER.parent)},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if result.returncode:
        said = result.stderr.strip() or f"It ended with status {result.returncode}."
        raise ChildProcessError(f"the part `{name}` failed. Try `tomo-hpc doctor`.\n{said}")
    return time.monotonic() - start
