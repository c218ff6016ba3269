"""The state of an iterating step on disk, so that a stopped run goes on from there."""

import json
from collections.abc import Mapping
from contextlib import suppress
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
    """Keeps the last two in a folder. ``key`` stands for all that they depend on, apart
    from the ``limit`` of iterations. All is collective.
    """

    folder: Path
    key: str
    limit: int

    def save(self, history: list[dict[str, Any]], arrays: Mapping[str, np.ndarray]) -> None:
        """Then stop, if a signal has asked for that."""
        parallel.on_root(lambda: self._write(history, arrays))
        parallel.stop_if_requested()

    def load(self, unit: str = "iteration") -> Checkpoint | None:
        """The newest whole one, unless it may have gone past the iterations that are now wanted."""
        for name in _NAMES:
            path = self.folder / name
            try:
                found = parallel.once_per_node(partial(self._read, path))
            except InputError:
                log.warn(f"{path} is damaged or cut short; going back to the state before it")
                continue
            if found:
                log.say(f"resuming after {unit} {len(found.history) - 1}")
                return found
        return None

    def save_rows(self, number: int, rows: np.ndarray, values: np.ndarray) -> None:
        """Keep an iteration's values for this rank's rows of a table, for any ranks to read back."""
        path = self.folder / "checkpoint_rows" / f"{number}.h5"
        parallel.on_root(lambda: path.parent.mkdir(exist_ok=True))
        hdf5.write_table(path, "checkpoint", {"row": rows, "value": values}, key=self.key)

    def load_rows(self, number: int, rows: np.ndarray) -> np.ndarray:
        """NaN if they are lost, since only figures need them."""

        def read() -> tuple[np.ndarray, np.ndarray] | None:
            with (
                suppress(InputError),
                hdf5.reading(
                    self.folder / "checkpoint_rows" / f"{number}.h5", "checkpoint"
                ) as file,
            ):
                order = np.argsort(numbers := file["row"][...])
                if file.attrs["key"] == self.key:
                    return numbers[order], file["value"][...][order]
            return None

        found = parallel.once_per_node(read)
        return (
            found[1][np.searchsorted(found[0], rows)] if found else np.full(len(rows), np.nan, "f4")
        )

    def _write(self, history: list[dict[str, Any]], arrays: Mapping[str, np.ndarray]) -> None:
        newest, before = (self.folder / name for name in _NAMES)
        with hdf5.writing(newest, "checkpoint", key=self.key, limit=self.limit) as file:
            file["history"] = json.dumps(history)
            for name, values in arrays.items():
                file.create_dataset(f"arrays/{name}", data=values, fletcher32=bool(values.size))
            if newest.exists():
                newest.replace(before)

    def _read(self, path: Path) -> Checkpoint | None:
        if not path.exists():
            return None
        with hdf5.reading(path, "checkpoint") as file:
            if file.attrs.get("key") != self.key or file.attrs["limit"] > self.limit:
                return None
            arrays = {name: values[...] for name, values in file["arrays"].items()}
            return Checkpoint(json.loads(file["history"][()]), arrays)
