"""Traveltime tables: from any point on the datum to any point below it.

A table holds mean slowness, time over straight distance, around one node of a coarse surface grid.
That varies slowly, and in a layered earth not at all from node to node. So times between nodes are
interpolated at the same *relative* position, and few tables are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import eikonal
from tomo_hpc.kernels import inlined, kernel

_MEBIBYTE = 1 << 20
_COARSENINGS = (1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
_MARCHED_PER_KEPT = 2  # depth samples


@dataclass(frozen=True)
class TableLayout:
    """``nodes`` is the surface grid, with the tables' depth axis.

    Each table reaches ``half`` samples, ``step`` metres apart, to every side of its node.
    """

    nodes: Grid
    step: float
    half: int

    @classmethod
    def within(cls, budget: float, area: Grid, reach: float) -> "TableLayout":
        """The finest tables that fit ``budget`` MiB, for stations in an area, out to a reach (m)."""
        for coarsening in _COARSENINGS:
            step = coarsening * (40.0 if area.is_line else 100.0)
            x, y = (
                Axis(a.start, 2 * step, int(np.ceil(a.length / step / 2)) + 1)
                for a in area.axes[:2]
            )
            layout = cls(Grid(x, y, area.z, area.frame), step, int(np.ceil(reach / step)) + 1)
            if layout.mebibytes <= budget:
                return layout
        raise InputError(
            f"`migrate` needs at least {layout.mebibytes:.0f} MiB for its traveltime tables, but "
            f"`memory` is {budget:g}. Raise it, or lower `aperture`, `max_offset` or `depth`, or "
            "choose some `lines`."
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Node x, node y, relative x, relative y, depth."""
        width = 2 * self.half + 1
        return (
            *self.nodes.shape[:2],
            width,
            1 if self.nodes.is_line else width,
            self.nodes.z.count,
        )

    @property
    def mebibytes(self) -> float:
        return 4 * float(np.prod(self.shape, dtype=float)) / _MEBIBYTE

    @property
    def numbers(self) -> np.ndarray:
        """For kernels: the first node's x and y, and the steps of nodes, samples and depths."""
        return np.array(
            [
                self.nodes.x.start,
                self.nodes.y.start,
                self.nodes.x.step,
                self.step,
                self.nodes.z.step,
            ]
        )


@dataclass(frozen=True)
class Traveltimes:
    """Mean slownesses (s/m), usually mapped from a file so that the ranks of a node share them."""

    layout: TableLayout
    slowness: np.ndarray

    def between(self, stations: np.ndarray, points: np.ndarray) -> np.ndarray:
        """One-way times (s) from stations (n, 2) to points (n, 3), in the nodes' frame."""
        return _between(
            self.slowness, self.layout.numbers, stations.astype(float), points.astype(float)
        )


def compute_tables(
    model: Model, layout: TableLayout
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """This rank's nodes, each with its table. The model's edges extend outwards. Collective."""
    nodes, half, step = layout.nodes, layout.half, layout.step
    x, y = (Axis(a.start - half * step, step, 2 * (a.count - 1 + half) + 1) for a in nodes.axes[:2])
    z = Axis(0.0, nodes.z.step / _MARCHED_PER_KEPT, (nodes.z.count - 1) * _MARCHED_PER_KEPT + 1)
    around = Grid(x, nodes.y if nodes.is_line else y, z, nodes.frame)
    fields = parallel.once_per_node(
        lambda: np.array([field.T for field in model.on(around).fields().values()], order="C")
    )
    steps, width = eikonal.substeps(step, z.step, nodes.is_line), 2 * half + 1
    every = list(np.ndindex(nodes.shape[:2]))
    for i, j in log.progress(every[parallel.even_share(len(every))], "traveltimes"):
        window = fields[..., 2 * j : 2 * j + width, 2 * i : 2 * i + width].copy()
        rock = 1 / window[0], window[1:] if model.thomsen else None
        yield (i, j), eikonal.mean_slowness(*rock, step, z.step, steps, _MARCHED_PER_KEPT)


@inlined
def _bracket(position: float, count: int) -> tuple[int, int, np.float32]:
    """The samples on both sides of a position, and the second one's share."""
    low = max(min(int(position), count - 2), 0)
    return (
        low,
        min(low + 1, count - 1),
        np.float32(min(max(position - low, 0.0), count - 1.0 - low)),
    )


@inlined
def column_slowness(
    tables: np.ndarray,
    numbers: np.ndarray,
    station: np.ndarray,
    x: float,
    y: float,
    first: int,
    result: np.ndarray,
) -> None:
    """Fill ``result`` with mean slowness from a station to (x, y), from depth ``first`` on."""
    west, east, to_east = _bracket((station[0] - numbers[0]) / numbers[2], tables.shape[0])
    south, north, to_north = _bracket((station[1] - numbers[1]) / numbers[2], tables.shape[1])
    left, right, to_right = _bracket(
        (x - station[0]) / numbers[3] + tables.shape[2] // 2, tables.shape[2]
    )
    near, far, to_far = _bracket(
        (y - station[1]) / numbers[3] + tables.shape[3] // 2, tables.shape[3]
    )
    one = np.float32(1)
    result[:] = 0
    for node_y, share_y in ((south, one - to_north), (north, to_north)):
        for across, share in ((near, one - to_far), (far, to_far)):
            weight = share_y * share
            if weight == 0:
                continue
            a = tables[west, node_y, left, across, first:]
            b = tables[west, node_y, right, across, first:]
            c = tables[east, node_y, left, across, first:]
            d = tables[east, node_y, right, across, first:]
            for k in range(len(result)):
                at_west, at_east = a[k] + to_right * (b[k] - a[k]), c[k] + to_right * (d[k] - c[k])
                result[k] += weight * (at_west + to_east * (at_east - at_west))


@kernel
def _between(
    tables: np.ndarray, numbers: np.ndarray, stations: np.ndarray, points: np.ndarray
) -> np.ndarray:
    times, pair = np.empty(len(points)), np.empty(2, np.float32)
    for index in range(len(points)):
        (x, y, z), station = points[index], stations[index]
        upper, _, share = _bracket(z / numbers[4], tables.shape[4])
        column_slowness(tables, numbers, station, x, y, upper, pair)
        distance = np.sqrt((x - station[0]) ** 2 + (y - station[1]) ** 2 + z**2)
        times[index] = distance * (pair[0] + share * (pair[1] - pair[0]))
    return times
