"""A journal in a folder. Every so often, each rank adds a file with its latest results."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.journal import Arrays, Journal
from tomo_hpc.formats.done_parts import SECONDS_AT_RISK
from tomo_hpc.formats.files import replacing

_PREFIX = ".journal-"
_FORMAT_VERSION = 1


class FolderJournal(Journal):
    """In a step's ``folder``. The ``key`` stands for all that its results depend on."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder = folder / f"{_PREFIX}{key}"

    def results(self, label: str, own: range, work: Callable[[int], Arrays]) -> Iterator[Arrays]:
        saved, name = dict[int, Path](), label.replace(" ", "_")
        for path in self._folder.glob(f"{name}-*.npz"):
            first, last = map(int, path.stem.split("-")[1:])
            saved |= dict.fromkeys(range(max(first, own.start), min(last + 1, own.stop)), path)
        if saved:
            log.say(f"resuming: {label} is {len(saved) / len(own):.0%} done")
        loaded, fresh, clock = dict[int, Arrays](), dict[int, Arrays](), time.monotonic()
        for item in log.progress(own, label):
            if item in saved and item not in loaded:
                loaded = _load(saved[item])
            result = fresh[item] = loaded[item] if item in loaded else work(item)
            if item in loaded and len(fresh) == 1:
                fresh.clear()
            yield result
            if fresh and time.monotonic() - clock > SECONDS_AT_RISK:
                _save(self._folder / f"{name}-{min(fresh)}-{max(fresh)}.npz", fresh)
                fresh, clock = {}, time.monotonic()
        if fresh and self._folder.exists():  # a later loop of a long step may be the one that stops
            _save(self._folder / f"{name}-{min(fresh)}-{max(fresh)}.npz", fresh)


def remove_journals(folder: Path) -> None:
    """Once the step has finished, on one rank."""
    for path in folder.glob(f"{_PREFIX}*"):
        shutil.rmtree(path, ignore_errors=True)


def _save(path: Path, results: dict[int, Arrays]) -> None:
    arrays = {f"{item}/{name}": own for item in results for name, own in results[item].items()}
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, format_version=_FORMAT_VERSION, **arrays)


def _load(path: Path) -> dict[int, Arrays]:
    """Nothing, if the file is damaged."""
    results: dict[int, Arrays] = {}
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        if file["format_version"] == _FORMAT_VERSION:
            for item, _, name in (key.partition("/") for key in file.files if "/" in key):
                results.setdefault(int(item), {})[name] = file[f"{item}/{name}"]
            return results
    return {}
