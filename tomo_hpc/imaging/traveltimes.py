"""Traveltime tables: from any point on the datum to any point below it.

A table holds mean slowness, time over straight distance, around one node of a coarse surface grid.
That varies slowly, and in a layered earth not at all from node to node. So times between nodes are
interpolated at the same *relative* position, and few tables are needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.volumes import Model
from tomo_hpc.imaging import eikonal
from tomo_hpc.lazy import ndimage

_MEBIBYTE = 1 << 20
_COARSENINGS = (1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
_MARCHED_PER_KEPT = 2  # depth samples
_STEPS = {True: 40.0, False: 100.0}  # m between the samples of a table: on a line, and in 3D
_MARCHING = 2.2e-8  # s for one point and one step
_THIN = 1.0  # m of relief, which one table halfway serves to within 0.1 ms
_APART = 60.0  # m between sources and receivers, beyond which each have sheets of their own


@dataclass(frozen=True, eq=False)
class TableLayout:
    """``nodes`` is the surface grid, with the tables' depth axis. The tables start at the depths
    ``starts[x, y, sheet]`` (m), which rise with the sheet.

    Each table reaches ``half`` samples, ``step`` metres apart, to every side of its node.
    """

    nodes: Grid
    step: float
    half: int
    starts: np.ndarray

    @classmethod
    def within(
        cls, budget: float, area: Grid, reach: float, sources: np.ndarray, receivers: np.ndarray
    ) -> "TableLayout":
        """The finest tables that fit ``budget`` MiB, or else the coarsest. They go out to a
        ``reach`` (m), for those of the ``sources`` and ``receivers`` (n, 3) that lie in an area.
        """
        for coarsening in _COARSENINGS:
            step = coarsening * for_spread(_STEPS[area.is_line], reach)
            x, y = (
                Axis(a.start, 2 * step, int(np.ceil(a.length / step / 2)) + 1)
                for a in area.axes[:2]
            )
            nodes = Grid(x, y, area.z, area.frame)
            starts = _sheets(nodes, sources, receivers)
            layout = cls(nodes, step, int(np.ceil(reach / step)) + 1, starts)
            if layout.mebibytes <= budget:
                break
        return layout

    @property
    def shape(self) -> tuple[int, ...]:
        """Node x, node y, sheet, relative x, relative y, depth."""
        width = 2 * self.half + 1
        return (
            *self.starts.shape,
            width,
            1 if self.nodes.is_line else width,
            self.nodes.z.count,
        )

    @property
    def mebibytes(self) -> float:
        return 4 * float(np.prod(self.shape, dtype=float)) / _MEBIBYTE

    @property
    def seconds(self) -> float:
        """About how long one core takes to make them."""
        z_step = self.nodes.z.step / _MARCHED_PER_KEPT
        steps = _MARCHED_PER_KEPT * eikonal.substeps(self.step, z_step, self.nodes.is_line)
        return _MARCHING * steps * float(np.prod(self.shape, dtype=float))

    def tables_of(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the tables around each station (n, 3), and their weights: both (n, even)."""
        sheets, numbers, weights = self.starts.shape[2], [], []
        for i, j, share in _corners(self.nodes, stations):
            first = (i * self.nodes.y.count + j) * sheets
            if sheets == 1:
                numbers.append(first)
                weights.append(share)
                continue
            upper, lower_share = between_sheets(self.starts[i, j], stations[:, 2])
            numbers += [first + upper, first + upper + 1]
            weights += [share * (1 - lower_share), share * lower_share]
        return np.column_stack(numbers), np.column_stack(weights).astype(np.float32)


def between_sheets(starts: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Among rising ``starts`` (n, 2 or more): the sheet above each z, and the next one's share."""
    rows, upper = np.arange(len(z)), (starts[:, 1:-1] <= z[:, None]).sum(axis=1)
    top, bottom = starts[rows, upper], starts[rows, upper + 1]
    return upper, np.clip((z - top) / np.maximum(bottom - top, 1e-6), 0, 1)


def _corners(nodes: Grid, stations: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The numbers in x and y of the two or four nodes around each station, and their weights."""
    sides = []
    for axis, position in zip(nodes.axes[:2], stations.T):
        fraction = axis.fraction(position)
        low = np.clip(fraction.astype(np.intp), 0, max(axis.count - 2, 0))
        sides.append(
            [(low, 1 + low - fraction), (np.minimum(low + 1, axis.count - 1), fraction - low)]
        )
    along_y = sides[1][: 2 - nodes.is_line]
    return [(i, j, a * b) for (j, b), (i, a) in product(along_y, sides[0])]


def _sheets(nodes: Grid, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The fewest depths [x, y, sheet] that have each station between them, at each of its nodes."""
    kinds = [_depth_range(nodes, stations) for stations in (sources, receivers)]
    if abs(np.median(kinds[0] - kinds[1])) < _APART:
        kinds = [_depth_range(nodes, np.concatenate([sources, receivers]))]
    sheets = [
        own.mean(axis=-1, keepdims=True) if np.diff(own).max() <= _THIN else own for own in kinds
    ]
    return np.sort(np.concatenate(sheets, axis=-1), axis=-1)


def _depth_range(nodes: Grid, stations: np.ndarray) -> np.ndarray:
    """The least and greatest depth [x, y, 2] of the stations around each node, or the nearest node."""
    inside = nodes.covers(stations, nodes.x.step)
    stations = stations[inside] if inside.any() else stations
    if not np.ptp(stations[:, 2]):
        return np.full((*nodes.shape[:2], 2), stations[0, 2])
    top, bottom = (np.full(nodes.shape[:2], limit) for limit in (np.inf, -np.inf))
    for i, j, _ in _corners(nodes, stations):
        np.minimum.at(top, (i, j), stations[:, 2])
        np.maximum.at(bottom, (i, j), stations[:, 2])
    nearest = ndimage.distance_transform_edt(
        np.isinf(top), return_distances=False, return_indices=True
    )
    return np.stack([top, bottom], axis=-1)[tuple(nearest)]


@dataclass(frozen=True)
class Traveltimes:
    """Mean slownesses (s/m), usually mapped from a file so that the ranks of a node share them.

    ``release`` lets go of the pages that this rank has touched.
    """

    layout: TableLayout
    slowness: np.ndarray
    release: Callable[[], None] = lambda: None

    @property
    def tables(self) -> np.ndarray:
        """By [table, relative x, relative y, depth], as ``TableLayout.tables_of`` numbers them."""
        return self.slowness.reshape(-1, *self.slowness.shape[3:])

    @property
    def step(self) -> float:
        return self.layout.step

    def tables_of(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.tables_of(stations)

    def between(self, stations: np.ndarray, points: np.ndarray) -> np.ndarray:
        """One-way times (s) from stations (n, 3) to points (n, 3), in the nodes' frame."""
        paths, (numbers, weights) = points - stations, self.tables_of(stations)
        x, y = (paths[:, :2] / self.step + np.array(self.tables.shape[1:3]) // 2).T
        z = self.layout.nodes.z.fraction(points[:, 2])
        places = np.broadcast_arrays(numbers.T, x, y, z)
        slowness = ndimage.map_coordinates(self.tables, places, order=1, mode="nearest")
        return (weights.T * slowness).sum(axis=0) * np.linalg.norm(paths, axis=1)


def compute_tables(
    model: Model, layout: TableLayout, done: np.ndarray | None = None
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """This rank's nodes and sheets, each with its table. The model's edges extend. Collective.

    Those that are ``done`` (nonzero, in C order) are left out.
    """
    nodes, half, step = layout.nodes, layout.half, layout.step
    x, y = (Axis(a.start - half * step, step, 2 * (a.count - 1 + half) + 1) for a in nodes.axes[:2])
    z = Axis(
        nodes.z.start, nodes.z.step / _MARCHED_PER_KEPT, (nodes.z.count - 1) * _MARCHED_PER_KEPT + 1
    )
    around = Grid(x, nodes.y if nodes.is_line else y, z, nodes.frame)

    def resampled() -> np.ndarray:
        rock = model.continued_into_air().on(around)
        return np.array([field.T for field in (rock.vp, *rock.symmetry())], order="C")

    fields = parallel.once_per_node(resampled)
    steps, width = eikonal.substeps(step, z.step, nodes.is_line), 2 * half + 1
    every = [
        own for n, own in enumerate(np.ndindex(layout.starts.shape)) if done is None or not done[n]
    ]
    own, seconds = every[parallel.even_share(len(every))], layout.seconds / parallel.size()
    for i, j, sheet in log.progress(own, "traveltimes", seconds):
        window = fields[..., 2 * j : 2 * j + width, 2 * i : 2 * i + width].copy()
        rock = 1 / window[0], *(pair if len(pair) else None for pair in (window[1:3], window[3:]))
        start = float(z.fraction(layout.starts[i, j, sheet]))
        yield (
            (i, j, sheet),
            eikonal.mean_slowness(*rock, step, z.step, steps, _MARCHED_PER_KEPT, start),
        )
