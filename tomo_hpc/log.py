"""What the user sees while a flow runs. Only the first rank speaks."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeVar

from tomo_hpc import parallel
from tomo_hpc.lazy import rich_console, rich_progress

Item = TypeVar("Item")

WARNING = "Warning: "

_SECONDS_BETWEEN_PLAIN_LINES = 15.0
_transcript: list[str] = []
_quiet: list[None] = []
_recordings: list[list[str]] = []
_warned: list[set[str]] = []
_meters: list["_Meter"] = []
_showing = threading.Lock()


def say(message: str, indent: int = 2) -> None:
    """Print one line, and keep it for the report."""
    if _recordings:
        _recordings[-1].append(message)
    if parallel.is_root() and not _quiet:
        _transcript.append(message)
        encoding = sys.stdout.encoding or "utf-8"
        shown = message.encode(encoding, "backslashreplace").decode(encoding)
        print(" " * indent + shown, flush=True)


def warn(message: str) -> None:
    """Print something that the user should check."""
    if _warned and not _quiet:
        if message in _warned[0]:
            return
        _warned[0].add(message)
    say(WARNING + message)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a whole run, which may open a file or repeat a step several times."""
    _warned.append(set())
    try:
        yield
    finally:
        _warned.pop()


@contextmanager
def quietly() -> Iterator[None]:
    """Say nothing, as when a file is read a second time."""
    _quiet.append(None)
    try:
        yield
    finally:
        _quiet.pop()


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep the lines that are said meanwhile, aloud or not, for ``replay``."""
    _recordings.append([])
    try:
        yield _recordings[-1]
    finally:
        _recordings.pop()


def replay(lines: Sequence[str]) -> None:
    for line in lines:
        warn(line.removeprefix(WARNING)) if line.startswith(WARNING) else say(line)


def take_transcript() -> list[str]:
    """The lines said since the last call."""
    lines = _transcript.copy()
    _transcript.clear()
    return lines


def progress(items: Sequence[Item], label: str, work: float = 0.0) -> Iterator[Item]:
    """Iterate, and show how far it has come.

    Inside ``whole``, or inside another such loop, it only adds its ``work`` to that figure.
    """
    with whole(label, len(items)) as is_own:
        for item in items:
            yield item
            if _meters:
                _meters[0].advance(1 if is_own else work / len(items))


@contextmanager
def whole(label: str, work: float) -> Iterator[bool]:
    """Show one figure, and the time left, for loops that together do this much ``work``.

    Yields whether it is the outermost, which alone is shown.
    """
    if not parallel.is_root() or not _showing.acquire(blocking=False):
        yield False
        return
    try:
        with _display() as show:
            _meters.append(_Meter(label, work, show))
            yield True
    finally:
        _meters.clear()
        _showing.release()


def spare(work: float) -> None:
    """Take work that need not be done out of the ``whole``."""
    if _meters:
        _meters[0].total -= work


@dataclass
class _Meter:
    label: str
    total: float
    show: Callable[[str, float], None]
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)

    def advance(self, work: float) -> None:
        self.done += work
        if 0 < self.done < self.total:
            share = self.done / self.total
            left = (time.monotonic() - self.began) * (1 / share - 1)
            self.show(f"  {self.label}: {int(100 * share)}%, about {roughly(left)} left", share)


def roughly(seconds: float) -> str:
    """In a unit that suits them."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


@contextmanager
def _display() -> Iterator[Callable[[str, float], None]]:
    """What shows a text and a share: a bar on a terminal, or an occasional plain line in a log."""
    if _on_terminal():
        columns = (
            rich_progress.TextColumn("{task.description}", markup=False),
            rich_progress.BarColumn(),
        )
        with rich_progress.Progress(
            *columns, console=rich_console.Console(force_terminal=True), transient=True
        ) as bar:
            task = bar.add_task("", total=1)
            yield lambda text, share: bar.update(task, description=text, completed=share)
        return
    last = time.monotonic()

    def now_and_then(text: str, _: float) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_PLAIN_LINES:
            print(text, flush=True)
            last = time.monotonic()

    yield now_and_then


@cache
def _on_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives each rank a pseudo-terminal even when its own output goes to a file.
    launcher_output = Path(f"/proc/{os.getppid()}/fd/1")
    return os.path.realpath(launcher_output).startswith(("/dev/pts/", "/dev/tty"))
