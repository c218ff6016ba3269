"""First arrivals for many pairs of stations, with one search of the graph for each origin."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.rays.first_arrivals.bending import bend
from tomo_hpc.rays.first_arrivals.chain import Ground
from tomo_hpc.rays.first_arrivals.graph import Lattice, further, graph_around, routes, top_of
from tomo_hpc.rays.medium import PATH_BY_EPSILON, PATH_TIME

_BENT = {False: 21, True: 81}  # points of a ray: in a smooth model, and in a sharp one
_KEPT = {True: 21, False: 11}  # of those: on a line, and in 3D
# In a sharp model; and in a smooth one on an isotropic line, and elsewhere, where routes are rougher.
_SHARP_PATIENCE, _PATIENCE = (100, 2e-5, 1), {True: (6, 2e-4, 1), False: (12, 1e-4, 3)}
_JUMP = 1.1  # of the velocity from one sample to the next, and three times the change near it
_DEEPER = 1.6  # times, for a route to be another wave's
_NEAR = 4  # columns


def lattice_for(model: Model, stations: np.ndarray, spread: float) -> Lattice:
    """For all ranks' local ``stations`` (n, 3), which lie up to ``spread`` (m) apart."""
    top = sample(model.grid, top_of(model)[..., None], stations, model.grid.starts[2])
    return Lattice.of(model, spread, max(float((stations[:, 2] - top).max()), 0.0))


def _is_sharp(model: Model) -> bool:
    """Whether velocity jumps anywhere under the ground. A gradient is no jump, however steep."""
    some = slice(0, None, 1 + len(model.vp) // 50)
    for plane, top in zip(model.vp[some], top_of(model)[some]):
        rise = np.abs(np.diff(np.log(plane), axis=-1))
        is_jump = rise[:, 2:-2] > np.maximum(
            np.log(_JUMP), 3 * np.maximum(rise[:, :-4], rise[:, 4:])
        )
        if (is_jump & (model.grid.z.values[:-5] >= top[:, None])).any():
            return True
    return False


def first_arrivals(
    model: Model, ends: np.ndarray, lattice: Lattice | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The times (n,) in s between local ``ends`` (n, 2, 3) in m, and the paths [ray, point, column],
    as ``GridMedium.paths`` has them.

    Pairs that follow each other with the same first end share most of their cost. The model must have
    the rock's values in the air.
    """
    grid, count = model.grid, len(ends)
    columns = 1 + (PATH_BY_EPSILON if model.thomsen else PATH_TIME)
    times, paths = np.zeros(count), np.zeros((count, _KEPT[grid.is_line], columns), np.float32)
    if not count:
        return times, paths
    stations = ends.reshape(-1, 3)
    if lattice is None:
        spread = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max()
        lattice = lattice_for(model, stations, float(spread))
    graph, nodes = graph_around(model, lattice, stations)
    origins, targets = nodes[0::2], nodes[1::2]
    beyond = further(graph, origins, targets)
    vp = np.ascontiguousarray(model.vp, np.float32).view()
    vp.flags.writeable = False  # one type, so that the kernel compiles once
    top = np.ascontiguousarray(top_of(model)[..., None] - grid.z.start, np.float32)
    top.flags.writeable = False
    x, y, z = map(float, grid.samples_per_unit)
    size = float(grid.x.length), float(grid.y.length), float(grid.z.length)
    is_sharp = _is_sharp(model)
    patience = _SHARP_PATIENCE if is_sharp else _PATIENCE[grid.is_line and not model.thomsen]
    ground = Ground(vp, top, (x, y, z), size, is_sharp, patience)
    symmetry = None if model.thomsen is None else np.array(model.symmetry(), np.float32)
    bounds = [0, *(np.flatnonzero(np.diff(origins)) + 1).tolist(), count]
    for number in log.progress(range(len(bounds) - 1), "tracing"):
        own = slice(bounds[number], bounds[number + 1])
        rough = np.empty((2 * (own.stop - own.start), _BENT[ground.is_sharp], 3))
        routes(graph, int(origins[own.start]), np.append(targets[own], beyond[own]), rough)
        local = (ends[own] - grid.starts) * [1, not grid.is_line, 1]
        first, second = np.split(rough, 2)
        bend(ground, symmetry, first, local, times[own], paths[own])
        # The graph puts crossovers too far out, so the deeper route of a further node may win.
        sag = rough[:, rough.shape[1] // 2, 2] - (rough[:, 0, 2] + rough[:, -1, 2]) / 2
        shallow, deep = np.split(sag, 2)
        is_deeper = deep > _DEEPER * shallow.clip(0) + lattice.depths[1] / 2
        # Between stations a few columns apart, the nodes' own offset may be far from theirs.
        # Over a jump, the direct wave is a rival at any offset.
        offset = np.hypot(*(local[:, 1] - local[:, 0])[:, :2].T)
        is_near = (is_sharp | (offset < _NEAR * lattice.x.step)) & (shallow > lattice.depths[1] / 2)
        # A chain may snag on a jump, but seldom does one of half the points too.
        for rivals, route in (
            (is_deeper, second),
            (is_near, np.broadcast_to(0.0, first.shape)),
            (np.full(len(first), is_sharp), first[:, ::2]),
        ):
            if len(rows := own.start + np.flatnonzero(rivals)):
                other_times, other_paths = times[rows], paths[rows]
                bend(
                    ground,
                    symmetry,
                    np.ascontiguousarray(route[rivals]),
                    local[rivals],
                    other_times,
                    other_paths,
                )
                wins = other_times < times[rows]
                times[rows[wins]], paths[rows[wins]] = other_times[wins], other_paths[wins]
    return times, paths
