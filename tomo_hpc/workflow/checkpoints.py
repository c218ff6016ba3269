"""The state of an iterating step on disk, so that a stopped run goes on from there."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5

_NAMES = ("checkpoint.h5", "checkpoint_before.h5")


@dataclass(frozen=True)
class Checkpoint:
    """The records of all iterations so far, and the model after the last one."""

    history: list[dict[str, Any]]
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoints:
    """Keeps the last two in a folder. ``key`` stands for all that they depend on. Collective."""

    folder: Path
    key: str

    def save(self, history: list[dict[str, Any]], arrays: Mapping[str, np.ndarray]) -> None:
        """Then stop, if a signal has asked for that."""
        parallel.on_root(lambda: self._write(history, arrays))
        parallel.stop_if_requested()

    def load(self, most_iterations: int) -> Checkpoint | None:
        """The newest whole one, unless it has gone past the iterations that are now wanted."""
        for name in _NAMES:
            path = self.folder / name
            try:
                found = parallel.once_per_node(partial(self._read, path))
            except InputError:
                log.warn(f"{path} is damaged or cut short; going back to the state before it")
                continue
            if found and len(found.history) - 1 <= most_iterations:
                log.say(f"resuming after iteration {len(found.history) - 1}")
                return found
        return None

    def _write(self, history: list[dict[str, Any]], arrays: Mapping[str, np.ndarray]) -> None:
        newest, before = (self.folder / name for name in _NAMES)
        with hdf5.writing(newest, "checkpoint", key=self.key) as file:
            file["history"] = json.dumps(history)
            for name, values in arrays.items():
                file.create_dataset(f"arrays/{name}", data=values, fletcher32=bool(values.size))
            if newest.exists():
                newest.replace(before)

    def _read(self, path: Path) -> Checkpoint | None:
        if not path.exists():
            return None
        with hdf5.reading(path, "checkpoint") as file:
            if file.attrs.get("key") != self.key:
                return None
            arrays = {name: values[...] for name, values in file["arrays"].items()}
            return Checkpoint(json.loads(file["history"][()]), arrays)
