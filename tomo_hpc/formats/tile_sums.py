"""Image gathers while they are being migrated, and the sums of tiles that are not yet whole."""

from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np

from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.done_parts import Mark

_PRODUCT = "tile_sum"


@dataclass(frozen=True)
class GathersInTheMaking:
    """A ``Destination`` in a ``folder``. The ``key`` stands for all that the sums depend on."""

    folder: Path
    key: str
    gathers: hdf5.Store
    mark: Mark

    def store(self, first: tuple[int, int], run: np.ndarray) -> None:
        self.gathers(first, run)

    def sync(self) -> None:
        self.gathers.sync()

    def finish(self, blocks: np.ndarray, runs: np.ndarray) -> None:
        self.mark(runs, 1)
        self._path(blocks).unlink(missing_ok=True)

    def keep_sum(self, blocks: np.ndarray, patches: int, image: np.ndarray) -> None:
        with hdf5.writing(self._path(blocks), _PRODUCT, patches=patches) as file:
            file["image"] = image

    def restore_sum(self, blocks: np.ndarray, image: np.ndarray) -> int:
        with suppress(InputError, TypeError), hdf5.reading(self._path(blocks), _PRODUCT) as file:
            file["image"].read_direct(image)
            return int(file.attrs["patches"])
        image[...] = 0  # it may have been read in part
        return 0

    def _path(self, blocks: np.ndarray) -> Path:
        name = sha256(self.key.encode() + blocks.astype("<i8").tobytes()).hexdigest()[:16]
        return self.folder / f".{_PRODUCT}_{name}.h5"


def remove_tile_sums(folder: Path) -> None:
    """Any that runs with other options have left. On one rank."""
    for path in folder.glob(f".*{_PRODUCT}_*"):
        path.unlink()
