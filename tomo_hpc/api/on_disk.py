"""Arrays that xarray reads from their files only when, and as far as, they are indexed."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from tomo_hpc.data.tables import batches
from tomo_hpc.errors import InputError

_SAMPLES_PER_READ = 1 << 23


class OnDisk(BackendArray):
    """``read`` takes a slice of each of the first two axes, and returns float32 from ``files``."""

    def __init__(
        self,
        shape: tuple[int, ...],
        read: Callable[[slice, slice], np.ndarray],
        files: Sequence[Path],
    ) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(np.float32), read
        self._states = {file: _state(file) for file in files}

    def for_xarray(self) -> Any:
        """As ``xarray.open_dataset`` wraps its own: an edit goes to a copy in memory."""
        lazy: Any = indexing.LazilyIndexedArray(self)
        return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values)

    def _values(self, key: tuple[Any, ...]) -> np.ndarray:
        for file, state in self._states.items():
            if _state(file) != state:
                raise InputError(
                    f"{file}: has changed since it was loaded. Load it again. To keep a large "
                    "volume while its run is repeated, call its `.load()` first."
                )
        chosen = [np.arange(count)[part] for count, part in zip(self.shape, key)]
        planes, rows, *others = map(np.atleast_1d, chosen)
        values = np.empty([np.size(numbers) for numbers in chosen], self.dtype)
        if values.size:
            span = slice(int(rows.min()), int(rows.max()) + 1)
            plane_size = (span.stop - span.start) * int(np.prod(self.shape[2:]))
            done = 0
            for run in np.split(planes, np.flatnonzero(np.diff(planes) != 1) + 1):
                # A depth slice passes through the whole volume, so it is read a part at a time.
                for batch in batches(run, 1 + _SAMPLES_PER_READ // plane_size):
                    block = self._read(slice(int(batch[0]), int(batch[-1]) + 1), span)
                    within = np.ix_(batch - batch[0], rows - span.start, *others)
                    values[done : done + len(batch)] = block[within]
                    done += len(batch)
        return values.reshape([len(numbers) for numbers in chosen if np.ndim(numbers)])


def _state(file: Path) -> tuple[int, int] | None:
    return (file.stat().st_size, file.stat().st_mtime_ns) if file.is_file() else None
