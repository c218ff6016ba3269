"""How a migration's work is cut up: the image into blocks, slabs and tiles, the traces into patches."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.tables import batches
from tomo_hpc.kernels.vectors import LANES
from tomo_hpc.lazy import spatial

_SQUARE = 4  # columns along each side of a block, in 3D
_TRACES_PER_PATCH = 256  # their filtered copies and their legs should stay in the cache
_SOURCES_PER_PATCH = 16


@dataclass(frozen=True)
class Slabs:
    """An image's ``grid`` as slabs of x planes, each a row of blocks with a column in every lane."""

    grid: Grid

    @property
    def breadth(self) -> int:
        """A block's columns along y. Lines that are few or far apart each have their own blocks."""
        x, y = self.grid.axes[:2]
        return _SQUARE if y.count >= 2 * _SQUARE and y.step <= _SQUARE * x.step else 1

    @property
    def width(self) -> int:
        """The planes in a slab."""
        return LANES // self.breadth

    @property
    def count(self) -> int:
        return -(-self.grid.x.count // self.width)

    @property
    def blocks(self) -> int:
        """In each slab."""
        return -(-self.grid.y.count // self.breadth)

    def points(self, slabs: np.ndarray) -> np.ndarray:
        """The local x and y (m) [slab, block, lane, 2]. Lanes beyond the grid repeat its edge."""
        along_x, along_y = np.divmod(np.arange(LANES), self.breadth)
        numbers = (
            self.width * slabs[:, None, None] + along_x,
            self.breadth * np.arange(self.blocks)[:, None] + along_y,
        )
        plan = (axis.values.take(n, mode="clip") for axis, n in zip(self.grid.axes, numbers))
        return np.stack(np.broadcast_arrays(*plan), axis=-1)

    def planes(self, slab: int, columns: np.ndarray) -> np.ndarray:
        """From one slab's [block, lane, ...] to [x, y, ...]."""
        rest = columns.shape[2:]
        planes = columns.reshape(-1, self.width, self.breadth, *rest).swapaxes(0, 1)
        inside = self.grid.x.count - slab * self.width
        return planes.reshape(self.width, -1, *rest)[:inside, : self.grid.y.count]


def patches(survey: Survey, traces: np.ndarray) -> list[np.ndarray]:
    """Batches of trace numbers, each in order of its sources.

    A batch joins a few neighbouring sources to a few neighbouring receivers. So its traces share
    their legs, and read and write much the same memory.
    """
    if not len(traces):
        return []
    source, receiver = (_ranks(survey, end[traces]) for end in (survey.source, survey.receiver))
    ordered = traces[np.lexsort((receiver, source // _SOURCES_PER_PATCH))]
    return [
        patch[np.argsort(survey.source[patch], kind="stable")]
        for patch in batches(ordered, _TRACES_PER_PATCH)
    ]


def _ranks(survey: Survey, stations: np.ndarray) -> np.ndarray:
    """New numbers for some stations, such that close numbers lie close together on the map."""
    ranks, used = np.zeros(stations.max() + 1, np.int32), np.flatnonzero(np.bincount(stations))
    tree = spatial.KDTree(survey.stations.position[used, :2], leafsize=1)
    ranks[used[tree.indices]] = np.arange(len(used))
    return ranks[stations]
