"""What the user sees while a flow runs. Only the first rank speaks."""

import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TypeVar

from tomo_hpc import parallel
from tomo_hpc.lazy import rich_console, rich_progress

Item = TypeVar("Item")

_SECONDS_BETWEEN_PLAIN_LINES = 15.0
_transcript: list[str] = []
_quiet: list[None] = []
_showing = threading.Lock()


def say(message: str, indent: int = 2) -> None:
    """Print one line, and keep it for the report."""
    if parallel.is_root() and not _quiet:
        _transcript.append(message)
        print(" " * indent + message, flush=True)


def warn(message: str) -> None:
    """Print something that the user should check."""
    say(f"Warning: {message}")


@contextmanager
def quietly() -> Iterator[None]:
    """Say nothing, as when a file is read a second time."""
    _quiet.append(None)
    try:
        yield
    finally:
        _quiet.pop()


def take_transcript() -> list[str]:
    """The lines said since the last call."""
    lines = _transcript.copy()
    _transcript.clear()
    return lines


def progress(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Iterate with a bar on a terminal, or an occasional plain line in a log."""
    # A loop inside another leaves the showing to the outer one.
    if not parallel.is_root() or not _showing.acquire(blocking=False):
        yield from items
        return
    try:
        if _on_terminal():
            yield from rich_progress.track(
                items,
                f"  {label}",
                console=rich_console.Console(force_terminal=True),
                transient=True,
            )
        else:
            yield from _with_plain_lines(items, label)
    finally:
        _showing.release()


def _with_plain_lines(items: Sequence[Item], label: str) -> Iterator[Item]:
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _SECONDS_BETWEEN_PLAIN_LINES:
            print(f"  {label}: {done / len(items):.0%}", flush=True)
            last = time.monotonic()
        yield item


@cache
def _on_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives each rank a pseudo-terminal even when its own output goes to a file.
    launcher_output = Path(f"/proc/{os.getppid()}/fd/1")
    return os.path.realpath(launcher_output).startswith(("/dev/pts/", "/dev/tty"))
