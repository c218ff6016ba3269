"""Velocity functions at scattered places, spread onto a grid."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.lattice import principal_direction
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.lazy import interpolate, spatial

_TIME_STEP = 0.02


@dataclass(frozen=True)
class VelocityFunction:
    """NMO velocities (m/s) at rising two-way times (s)."""

    times: np.ndarray
    velocities: np.ndarray


def gridded(
    functions: list[VelocityFunction], positions: np.ndarray, survey: Grid
) -> StackingVelocity:
    """Interpolate linearly between functions at map ``positions``, and hold them beyond."""
    points = survey.frame.to_local(positions)
    resolution = 0.0
    if len(points) > 1:
        resolution = float(np.median(spatial.KDTree(points).query(points, k=2)[0][:, 1]))
    step = max(resolution / 8, survey.x.step) if resolution else max(survey.x.length, 1.0)
    last = max(_TIME_STEP, *(function.times[-1] for function in functions))
    plan = survey.with_steps((step, step, 1.0))
    grid = Grid(plan.x, plan.y, Axis.covering(0, last, _TIME_STEP), survey.frame)
    values = np.array([np.interp(grid.z.values, f.times, f.velocities) for f in functions])
    vnmo = _spread(points, values, grid.surface_points().reshape(-1, 2), grid.is_line)
    return StackingVelocity(grid, vnmo.reshape(grid.shape).astype(np.float32), resolution)


def _spread(points: np.ndarray, values: np.ndarray, wanted: np.ndarray, line: bool) -> np.ndarray:
    if not line and len(points) > 2:
        try:
            inside = interpolate.LinearNDInterpolator(points, values)(wanted)
            return np.where(
                np.isnan(inside), interpolate.NearestNDInterpolator(points, values)(wanted), inside
            )
        except spatial.QhullError:
            pass  # the functions lie in one row
    along = np.array([1.0, 0.0]) if line else principal_direction(points)
    order = np.argsort(points @ along)
    known = (points @ along)[order]
    return np.column_stack([np.interp(wanted @ along, known, level) for level in values[order].T])
