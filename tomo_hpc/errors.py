"""What users are meant to read when a run ends early, and the statuses that it ends with."""

import difflib
from collections.abc import Iterable

DONE, FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 0, 1, 2, 75, 130


class StopRequest(Exception):
    """A signal has stopped the run, with all that is done on disk."""

    def __str__(self) -> str:
        return "Stopped on a signal. The same command resumes."


class InputError(Exception):
    """Bad input or configuration. The message names the file, the place and the cure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all when none is near."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Valid names: {', '.join(names)}." if names else "It takes no options."
