"""First-arrival times and rays between any points of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.api.frames import frame_of
from tomo_hpc.api.from_dataset import Fields, model_of
from tomo_hpc.data.first_breaks import stations_of
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import pd, xr
from tomo_hpc.rays.first_arrivals import first_arrivals
from tomo_hpc.rays.medium import PATH_TIME

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_SAME_POINT = 1e-3  # m


def traveltimes(model: xr.Dataset, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
    """The one-way times (s) of first qP arrivals, by the tracer of first-arrival tomography.

    Parameters
    ----------
    model
        As ``load`` returns it, with any δ, ε and tilt. No wave goes above its `surface`.
    sources, receivers
        Points (..., 3) in the model: map x and y, and z down from its datum, in metres. They
        broadcast together, so ``sources[:, None]`` gives a table of every pair.

    Returns
    -------
    numpy.ndarray
        Of their common shape, without its last axis.

    Each rank that calls this traces its own points.
    """
    rock = model_of(Fields(model, "model"))
    ends = _local_ends(rock, sources, receivers)
    return _traced(rock, ends.reshape(-1, 2, 3))[0].reshape(ends.shape[:-2])


def ray_paths(model: xr.Dataset, sources: ArrayLike, receivers: ArrayLike) -> pd.DataFrame:
    """The rays behind ``traveltimes``, for the same arguments.

    Returns
    -------
    pandas.DataFrame
        A row for each point along a ray, from its source to its receiver: `ray`, the number of the
        pair from 0 in C order; map `x` and `y`, and `z` down from the datum (m); and the `time` (s)
        since the source.
    """
    fields = Fields(model, "model")
    rock = model_of(fields)
    _, paths = _traced(rock, _local_ends(rock, sources, receivers).reshape(-1, 2, 3))
    points, frame = paths.reshape(-1, paths.shape[-1]), rock.grid.frame
    x, y = frame.to_map(points[:, :2]).T
    ray = np.arange(len(paths)).repeat(paths.shape[1])
    columns = {"ray": ray, "x": x, "y": y, "z": points[:, 2], "time": points[:, PATH_TIME]}
    return frame_of("rays", columns, frame.datum if fields.has_datum else None)


def _local_ends(model: Model, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
    """The two ends (..., 2, 3) of each pair, in the model's frame."""
    first, second = _local(model, sources, "sources"), _local(model, receivers, "receivers")
    try:
        return np.stack(np.broadcast_arrays(first, second), axis=-2)
    except ValueError:
        raise InputError(
            f"sources of shape {first.shape} do not pair with receivers of shape {second.shape}. "
            "Give as many of each, or `sources[:, None]` for every pair."
        ) from None


def _local(model: Model, given: ArrayLike, name: str) -> np.ndarray:
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[-1:] != (3,) or not np.isfinite(points).all():
        raise InputError(f"{name}: give finite x, y and z in metres, along a last axis of 3.")
    grid, flat = model.grid, points.reshape(-1, 3)
    local, (low, high) = (
        np.column_stack([grid.frame.to_local(flat[:, :2]), flat[:, 2]]),
        grid.reach(),
    )
    ground = np.full(len(local), -np.inf)
    if model.surface is not None:
        ground = sample(grid, model.surface[..., None], local, grid.starts[2])
    corners = " to ".join(f"x {x:.0f}, y {y:.0f}" for x, y in grid.corners()[[0, -1]])
    faults = {
        f"outside the model, which runs from {corners}, and from z {grid.z.start:g} to "
        f"{grid.z.end:g} m": ((local < low) | (local > high)).any(axis=1),
        f"over {grid.x.step:g} m beside the line from {corners}": grid.is_line
        & (np.abs(local[:, 1] - grid.y.start) > grid.x.step),
        "above the ground": local[:, 2] < ground - grid.z.step,
    }
    for where, is_bad in faults.items():
        if is_bad.any():
            x, y, z = flat[is_bad.argmax()]
            raise InputError(
                f"{name}: x {x:g}, y {y:g}, z {z:g} lies {where} ({is_bad.sum()} of {len(flat)} "
                "points do). Give map coordinates, and z positive down from the datum."
            )
    if grid.is_line:
        local[:, 1] = grid.y.start
    return local.reshape(points.shape)


def _traced(model: Model, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times (n,), and the paths [ray, point, column] of local x, y, z and time."""
    apart = np.flatnonzero(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > _SAME_POINT)
    # One search serves all rays from an origin, so the fewer kind of ends are the origins.
    (sources, source), (receivers, receiver) = (stations_of(ends[apart, k]) for k in (0, 1))
    is_reversed = len(receivers) < len(sources)
    order = apart[np.argsort(receiver if is_reversed else source, kind="stable")]
    pairs = ends[order, ::-1] if is_reversed else ends[order]
    found, traced = first_arrivals(model.continued_into_air(), np.ascontiguousarray(pairs))
    traced = traced[..., : PATH_TIME + 1] + np.append(model.grid.starts, 0.0)
    if is_reversed:
        traced = traced[:, ::-1]
        traced[..., PATH_TIME] = traced[:, :1, PATH_TIME] - traced[..., PATH_TIME]
    times, paths = np.zeros(len(ends)), np.zeros((len(ends), *traced.shape[1:]))
    paths[..., :3] = ends[:, :1]
    times[order], paths[order] = found, traced
    return times, paths
