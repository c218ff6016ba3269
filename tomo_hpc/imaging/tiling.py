"""How a migration's work is cut up: the image into blocks and tiles, the traces into patches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.tables import batches
from tomo_hpc.kernels.vectors import LANES
from tomo_hpc.lazy import spatial

TRACES_PER_PATCH = 256
"""Their filtered copies and their legs should stay in the cache."""

_SQUARE = 4  # columns along each side of a block, in 3D
_SOURCES_PER_PATCH = 16
_TRACES_PER_BATCH = 1024 * TRACES_PER_PATCH


@dataclass(frozen=True)
class Blocks:
    """An image's ``grid`` as blocks with a column in every lane, numbered with y fastest."""

    grid: Grid

    @property
    def sides(self) -> tuple[int, int]:
        """A block's columns along x and y. Lines that are few or far apart have their own blocks."""
        x, y = self.grid.axes[:2]
        breadth = _SQUARE if y.count >= 2 * _SQUARE and y.step <= _SQUARE * x.step else 1
        return LANES // breadth, breadth

    @property
    def shape(self) -> tuple[int, int]:
        x, y = (-(-count // side) for count, side in zip(self.grid.shape, self.sides))
        return x, y

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    def points(self, blocks: np.ndarray) -> np.ndarray:
        """The local x and y (m) [block, lane, 2]. Lanes beyond the grid repeat its edge."""
        firsts, lanes = (
            np.divmod(blocks[:, None], self.shape[1]),
            np.divmod(np.arange(LANES), self.sides[1]),
        )
        plan = (
            axis.start + axis.step * np.minimum(side * first + lane, axis.count - 1)
            for axis, side, first, lane in zip(self.grid.axes, self.sides, firsts, lanes)
        )
        return np.stack(list(plan), axis=-1)

    def runs(self, block: int, lanes: np.ndarray) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """A block's [lane, ...] as runs of columns along y, each after its first x and y."""
        (width, breadth), (i, j) = self.sides, divmod(block, self.shape[1])
        for x, run in zip(range(i * width, self.grid.x.count), lanes.reshape(width, breadth, -1)):
            yield (x, j * breadth), run[: self.grid.y.count - j * breadth]

    def run_numbers(self, blocks: np.ndarray) -> np.ndarray:
        """[block, x]: those of their ``runs``, among all in C order. The last x may repeat."""
        (i, j), width = np.divmod(blocks[:, None], self.shape[1]), self.sides[0]
        return np.minimum(i * width + np.arange(width), self.grid.x.count - 1) * self.shape[1] + j

    @property
    def run_count(self) -> int:
        return self.grid.x.count * self.shape[1]

    def tiles(self, most: int) -> np.ndarray:
        """Rectangles [tile, axis, first and end] of at ``most`` so many blocks, as square as can be.

        Any run of them is compact on the map.
        """
        sizes = [axis.step * side for axis, side in zip(self.grid.axes, self.sides)]

        def cut(box: np.ndarray, count: int) -> list[np.ndarray]:
            lengths = box[:, 1] - box[:, 0]
            if lengths.prod() <= most:
                return [box]
            count, axis = max(count, 2), np.argmax(lengths * sizes * (lengths > 1))
            before, after = box.copy(), box.copy()
            before[axis, 1] = after[axis, 0] = box[axis, 0] + max(
                lengths[axis] * (count // 2) // count, 1
            )
            return cut(before, count // 2) + cut(after, count - count // 2)

        whole = np.column_stack([(0, 0), self.shape])
        spare = 1.1 if self.count > most and self.shape[1] > 1 else 1  # as cuts fall between blocks
        return np.array(cut(whole, int(np.ceil(spare * self.count / most))))

    def of_tile(self, tile: np.ndarray) -> np.ndarray:
        """The numbers of its blocks."""
        return (np.arange(*tile[0])[:, None] * self.shape[1] + np.arange(*tile[1])).ravel()

    def boxes(self, tiles: np.ndarray) -> np.ndarray:
        """The least and the greatest x and y (m) of the columns of tiles: [tile, 2, axis]."""
        first, last = (corner @ [self.shape[1], 1] for corner in (tiles[..., 0], tiles[..., 1] - 1))
        return np.stack([self.points(first)[:, 0], self.points(last)[:, -1]], axis=1)


def gaps(box: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far (m) a ``box`` [least and greatest, axis] is from others, with these corners (n, 2)."""
    return np.hypot(*np.maximum(np.maximum(box[0] - high, low - box[1]), 0).T)


@dataclass(frozen=True)
class Patches:
    """Batches of traces, each of which joins a few neighbouring sources to a few neighbouring
    receivers. So its traces share their legs, and read and write much the same memory.

    Patch p has the ``traces`` from ``starts[p]`` on, and its midpoints lie between the corners
    ``low[p]`` and ``high[p]`` (m). Close numbers lie close together, so that ranks which take
    patches in turn have equal shares of any area.
    """

    traces: np.ndarray
    starts: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, survey: Survey, longest_offset: float) -> "Patches":
        runs = batches(survey.order, _TRACES_PER_BATCH)
        traces = np.concatenate([run[survey.offsets(run) < longest_offset] for run in runs])
        ranks = np.zeros(len(survey.stations), np.int64)
        for kind in (survey.stations.is_source, ~survey.stations.is_source):
            own = np.flatnonzero(kind)
            ranks[own[_along_the_map(survey.stations.position[own, :2])]] = np.arange(len(own))
        keys = ranks[survey.source[traces]] // _SOURCES_PER_PATCH * len(ranks)
        keys += ranks[survey.receiver[traces]]
        traces = traces[np.argsort(keys, kind="stable")]
        corners = []
        for run in batches(traces, _TRACES_PER_BATCH):
            midpoints, firsts = survey.midpoints(run), np.arange(0, len(run), TRACES_PER_PATCH)
            corners.append([each.reduceat(midpoints, firsts) for each in (np.minimum, np.maximum)])
        low, high = np.concatenate(corners, axis=1)
        order = _along_the_map(low + high)
        return cls(traces, TRACES_PER_PATCH * order, low[order], high[order])

    def __getitem__(self, number: int) -> np.ndarray:
        return self.traces[self.starts[number] :][:TRACES_PER_PATCH]

    def near(self, box: np.ndarray, reach: float) -> np.ndarray:
        """The numbers of those that may have a midpoint within a ``reach`` (m) of a box."""
        return np.flatnonzero(gaps(box, self.low, self.high) < reach)


def _along_the_map(points: np.ndarray) -> np.ndarray:
    """An order of points (n, 2) in which neighbours lie close together."""
    return spatial.KDTree(points, leafsize=1).indices
