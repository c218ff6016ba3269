"""Shortest paths through a graph whose nodes lie in layers under the ground (Moser, 1991).

No edge passes through the air, and no wave is missed, but times are a percent or two too long.
"""

from functools import cache
from itertools import product
from math import gcd
from typing import NamedTuple

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.rays.anisotropy import along_ray

# On a line, and in 3D.
_COLUMNS_PER_SPREAD = {True: 45, False: 20}
_GROWTH = {True: 1.2, False: 1.4}  # of the layers' thickness
_FIRST_LAYER = 1 / 6  # of the distance between columns
_DEEPEST = 0.4  # of the spread, below the stations
_JUMP = 0.05  # of the velocity, from one sample to the next
_MARGIN = 3  # columns around an origin and its stations, which their paths may use
_UNSEEN, _SETTLED = -1, -2  # in place of a node's position in the heap


@cache
def _edges(is_line: bool) -> np.ndarray:
    """Steps (n, 3) in columns and layers."""
    ways = product(range(-3, 4), [0] if is_line else range(-2, 3), range(-4, 5))
    reach = (
        (lambda i, j, k: abs(i * k) <= 6)
        if is_line
        else (lambda i, j, k: max(abs(i), abs(j)) <= (1 if k else 2) and abs(k) <= 2)
    )
    return np.array([way for way in ways if gcd(*way) == 1 and reach(*way)])


class Graph(NamedTuple):
    """``points`` [x, y, layer, 3] (m), with a halo that no edge enters. Nodes are numbered in C
    order, and edge e takes ``times`` [node, e] (s) to the node ``steps[e]`` further on.
    """

    points: np.ndarray
    times: np.ndarray
    steps: np.ndarray


class Lattice(NamedTuple):
    """The columns of a graph along ``x`` and ``y``, and its layers' ``depths`` (m) below the top."""

    x: Axis
    y: Axis
    depths: np.ndarray

    @classmethod
    def of(cls, model: Model, spread: float, deepest: float) -> "Lattice":
        """For stations up to ``spread`` apart, and ``deepest`` below the top, both in metres."""
        grid, is_line = model.grid, model.grid.is_line
        step = max(spread / _COLUMNS_PER_SPREAD[is_line], min(grid.x.step, spread / 10))
        room = grid.z.end - top_of(model).min()
        depths, thickness, refractors = [0.0], _FIRST_LAYER * step, _refractors(model)
        while depths[-1] < min(deepest + _DEEPEST * spread, room):
            within = refractors[refractors > depths[-1] + grid.z.step / 2] - depths[-1]
            depths.append(
                depths[-1]
                + (within[0] if len(within) and within[0] < 1.3 * thickness else thickness)
            )
            thickness = min(thickness * _GROWTH[is_line], step * (1 if is_line else 2))
        plan = grid.with_steps((step, step, step))
        return cls(plan.x, plan.y, np.array(depths))


def _refractors(model: Model) -> np.ndarray:
    """The depths (m) below the top at which velocity has just jumped, all over the model."""
    grid = model.grid
    plan = grid.thinned().surface_points()[::4, ::4, None]
    below = grid.z.values - grid.z.start
    z = sample(grid, top_of(model)[..., None], plan, grid.starts[2]) + below
    rise = np.diff(np.log(sample(grid, model.vp, plan, z)).mean(axis=(0, 1)), append=0)
    return below[1:][(rise[:-1] > _JUMP) & (rise[1:] < rise[:-1] / 2)]


def top_of(model: Model) -> np.ndarray:
    """The z [x, y] (m) above which no wave goes: the ground, or else the model's top."""
    z = model.grid.z
    top = np.full(model.grid.shape[:2], z.start) if model.surface is None else model.surface
    return np.clip(top, z.start, z.end)


def graph_around(model: Model, lattice: Lattice, stations: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The part of a lattice that local ``stations`` (n, 3) need, and the node (n,) nearest to each."""
    grid, edges, top = model.grid, _edges(model.grid.is_line), top_of(model)[..., None]
    columns = [axis.nearest(at) for axis, at in zip((lattice.x, lattice.y), stations.T)]
    firsts = [max(int(own.min()) - _MARGIN - 3, 0) for own in columns]
    x, y = (
        axis.values[first : own.max() + _MARGIN + 4]
        for axis, own, first in zip((lattice.x, lattice.y), columns, firsts)
    )
    plan = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)[:, :, None]
    z = np.minimum(sample(grid, top, plan, grid.starts[2]) + lattice.depths, grid.z.end)
    halo = np.abs(edges).max(axis=0)

    def padded(values: np.ndarray, fill: float) -> np.ndarray:
        return np.pad(
            values.astype(np.float32), np.column_stack([halo, halo]), constant_values=fill
        )

    def beside(values: np.ndarray, way: tuple[int, ...]) -> np.ndarray:
        return values[tuple(slice(h + w, h + w + n) for h, w, n in zip(halo, way, z.shape))]

    slowness, depths = padded(1 / sample(grid, model.vp, plan, z), np.inf), padded(z, 0)
    rock = [sample(grid, values, plan, z) for values in model.symmetry()]
    times = np.full((len(edges), *slowness.shape), np.inf, np.float32)
    for way, own in zip(edges.tolist(), times):
        east, north = way[0] * lattice.x.step, way[1] * lattice.y.step
        down = beside(depths, way) - beside(depths, (0, 0, 0))
        if rock:
            length = along_ray((east, north, down), rock[0], rock[1], rock[2:] or None)[0]
        else:
            length = np.hypot(np.hypot(east, north), down)
        mean = sum(share * beside(slowness, node) for node, share in _shares(tuple(way)).items())
        beside(own, (0, 0, 0))[...] = (length + 1e-6) * mean

    east, north = (
        own[0] + axis.step * np.arange(-h, len(own) + h)
        for own, axis, h in zip((x, y), (lattice.x, lattice.y), halo)
    )
    points = np.stack(np.broadcast_arrays(east[:, None, None], north[:, None], depths), axis=-1)
    strides = np.array([slowness[0].size, slowness.shape[2], 1])
    below = stations[:, 2] - sample(grid, top, stations, grid.starts[2])
    layer = np.rint(np.interp(below, lattice.depths, np.arange(len(lattice.depths)))).astype(int)
    nodes = (
        np.column_stack([columns[0] - firsts[0], columns[1] - firsts[1], layer]) + halo
    ) @ strides
    by_node = np.ascontiguousarray(times.reshape(len(edges), -1).T)
    return Graph(points - grid.starts, by_node, edges @ strides), nodes


@cache
def _shares(way: tuple[int, ...]) -> dict[tuple[int, ...], float]:
    """The nodes along an edge, with their weights in its mean slowness."""
    count, shares = max(map(abs, way)), dict[tuple[int, ...], float]()
    for number in range(count + 1):
        weight = (0.5 if number in (0, count) else 1.0) / count
        sides = [divmod(part * number, count) for part in way]
        around = [
            [(low, 1 - rest / count), (low + 1, rest / count)][: 1 + bool(rest)]
            for low, rest in sides
        ]
        for (i, a), (j, b), (k, c) in product(*around):
            shares[i, j, k] = shares.get((i, j, k), 0.0) + weight * a * b * c
    return shares


def further(graph: Graph, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The nodes (n,) two columns beyond some targets, as seen from their origins, if there are any."""
    shape = graph.points.shape[:3]
    (i, j, _), (x, y, layer) = (np.unravel_index(nodes, shape) for nodes in (origins, targets))
    way = np.array([x - i, y - j])
    steps = np.rint(2 * way / np.maximum(np.abs(way).max(axis=0), 1)).astype(int)
    steps[0, ~way.any(axis=0)] = 2
    nodes = np.ravel_multi_index((x + steps[0], y + steps[1], layer), shape)
    return np.where(np.isfinite(graph.times).any(axis=1)[nodes], nodes, targets)


@inlined
def _sift_up(
    heap: np.ndarray, places: np.ndarray, times: np.ndarray, node: int, place: int
) -> None:
    while place and times[heap[(place - 1) >> 1]] > times[node]:
        heap[place] = heap[(place - 1) >> 1]
        places[heap[place]] = place
        place = (place - 1) >> 1
    heap[place], places[node] = node, place


@inlined
def _pop(heap: np.ndarray, places: np.ndarray, times: np.ndarray, size: int) -> int:
    """The earliest node, from a heap that will then hold ``size``."""
    earliest, place = heap[0], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and times[heap[child + 1]] < times[heap[child]]
        heap[place] = heap[child]
        places[heap[place]] = place
        place = child
    _sift_up(heap, places, times, heap[size], place)
    places[earliest] = _SETTLED
    return earliest


@kernel
def routes(graph: Graph, origin: int, targets: np.ndarray, result: np.ndarray) -> None:
    """Fill ``result`` [target, point, 3] with the shortest paths from the node ``origin``.

    The points are as many cells apart everywhere, so they lie closest in the thinnest layers.
    """
    _, rows, layers, _ = graph.points.shape
    points, plane = graph.points.reshape(-1, 3), rows * layers
    west = east = origin // plane
    south = north = origin // layers % rows
    for node in targets:
        west, east = min(west, node // plane), max(east, node // plane)
        south, north = min(south, node // layers % rows), max(north, node // layers % rows)
    # Only the planes that can be reached get room, so that the cost does not grow with the survey.
    first = max(west - _MARGIN - 3, 0) * plane
    count = min((east + _MARGIN + 4) * plane, len(points)) - first
    times, places = np.full(count, np.inf, np.float32), np.full(count, _UNSEEN, np.int32)
    heap, before = np.zeros(count, np.int32), np.zeros(count, np.int32)
    times[origin - first], heap[0], size = 0, origin - first, 1
    for target in targets:
        while size and places[target - first] != _SETTLED:
            size -= 1
            node = _pop(heap, places, times, size)
            i, j = (node + first) // plane, (node + first) // layers % rows
            if max(west - i, i - east, south - j, j - north) > _MARGIN:
                continue
            now, edges = times[node], graph.times[node + first]
            for edge in range(len(edges)):
                other = np.uint64(node + graph.steps[edge])
                if now + edges[edge] < times[other]:
                    times[other], before[other] = now + edges[edge], node
                    place = places[other]
                    if place < 0:
                        place, size = size, size + 1
                    _sift_up(heap, places, times, np.int64(other), place)

    chain, cells = heap, times  # whose room is free now
    for number in range(len(targets)):
        chain[0], cells[0], last = targets[number] - first, 0, 0
        while chain[last] != origin - first:
            here, there = chain[last] + first, before[chain[last]] + first
            across = (
                abs(here // plane - there // plane),
                abs(here // layers % rows - there // layers % rows),
            )
            down = here % layers - there % layers
            last += 1
            chain[last] = there - first
            cells[last] = cells[last - 1] + np.sqrt(across[0] ** 2 + across[1] ** 2 + down**2)
        route, link = result[number], 0
        for point in range(len(route)):
            wanted = cells[last] * point / (len(route) - 1)
            while link < last - 1 and cells[link + 1] < wanted:
                link += 1
            ahead = min(link + 1, last)
            share = (wanted - cells[link]) / max(cells[ahead] - cells[link], 1e-9)
            for axis in range(3):
                start = points[chain[link] + first, axis]
                route[-1 - point, axis] = start + share * (
                    points[chain[ahead] + first, axis] - start
                )
