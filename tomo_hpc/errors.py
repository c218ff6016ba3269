"""What users are meant to read when a run ends early, and the statuses that it ends with."""

import difflib
import errno
import math
import os
from collections.abc import Iterable

DONE, FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 0, 1, 2, 75, 130


class StopRequest(Exception):
    """A signal has stopped the run, with all that is done on disk."""

    def __str__(self) -> str:
        return "Stopped on a signal. The same command resumes."


class DiskFull(OSError):
    """There was no room for a file in a folder."""

    def __init__(self, folder: object) -> None:
        super().__init__(
            f"{folder}: the disk or your quota is full. All that was finished is kept. Make room, "
            "and the same command resumes."
        )

    @staticmethod
    def caused(error: BaseException) -> bool:
        """Whether an error, or a library's account of one, says so."""
        return any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT))


class InputError(Exception):
    """Bad input or configuration. The message names the file, the place and the cure."""


class NothingPicked(InputError):
    """Gathers show no event. A loop then ends with the best model so far."""


class Unsettled(InputError):
    """A file leaves something open that options can settle. ``examples`` shows them with values."""

    def __init__(self, message: str, **examples: object) -> None:
        super().__init__(message)
        self.examples = examples


def from_later_release(path: object) -> InputError:
    """For a file whose format version is above any that this release reads."""
    return InputError(f"{path}: was written by a later tomo-hpc. Upgrade to read it.")


def in_binary_units(count: float) -> str:
    """So many bytes, for a message."""
    if count >= 10 * 2**40:
        return f"{count / 2**40:.3g} TiB"
    return f"{count / 2**30:.1f} GiB" if count >= 10 * 2**30 else f"{math.ceil(count / 2**20)} MiB"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all when none is near."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Valid names: {', '.join(names)}." if names else "It takes no options."
