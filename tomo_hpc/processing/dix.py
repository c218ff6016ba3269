"""A smooth depth model from stacking velocities.

Dix's relation, vnmo²(t) = (1/t) ∫ v² dt, is fitted rather than differentiated: ln(v) minimises the
relative error of vnmo plus a penalty on its bending. So v is always positive, and noise in the
picks cannot grow into spikes.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model, StackingVelocity, resample

_ROUNDS = 8
_PENALTY = 0.01  # vnmo responds about a tenth as much as v does to a thin layer


def depth_reached(velocity: StackingVelocity, time: float) -> float:
    """Roughly the greatest depth (m) at a two-way time."""
    return float(velocity.vnmo[..., velocity.grid.z.nearest(np.array(time))].max() * time / 2)


def dix_model(
    velocity: StackingVelocity, grid: Grid, lateral_smoothing: float, time_smoothing: float
) -> Model:
    """The model on ``grid``. Smoothing is in metres and two-way seconds. Collective."""
    step = max(lateral_smoothing / 4, grid.x.step)
    plan = grid.with_steps((step, step, 1.0))
    times = Axis.covering(0, max(velocity.grid.z.end, time_smoothing), time_smoothing / 4)
    coarse = Grid(plan.x, plan.y, times, grid.frame)
    sigmas = [lateral_smoothing * per_metre for per_metre in coarse.samples_per_unit[:2]]
    vnmo = _smoothed(velocity, coarse, sigmas).reshape(-1, times.count)

    columns = []
    for function in vnmo[parallel.even_share(len(vnmo))]:
        interval = interval_velocity(function, times, time_smoothing)
        depths = cumulative_trapezoid(interval / 2, dx=times.step, initial=0)
        columns.append(np.interp(grid.z.values, depths, interval))
    in_depth = Grid(plan.x, plan.y, grid.z, grid.frame)
    vp = parallel.gather_all(np.reshape(columns, (-1, grid.z.count))).reshape(in_depth.shape)

    def refine() -> Model:
        # A last pass of one coarse cell rounds off the corners of the linear interpolation.
        cells = [step / 2 * per_metre for per_metre in grid.samples_per_unit[:2]]
        return Model(
            grid, gaussian_filter(resample(in_depth, vp, grid), (*cells, 0), mode="nearest")
        )

    return parallel.once_per_node(refine)


def _smoothed(velocity: StackingVelocity, onto: Grid, sigmas: list[float]) -> np.ndarray:
    vnmo = resample(velocity.grid, velocity.vnmo, onto).astype(float)
    return gaussian_filter(vnmo, (*sigmas, 0), mode="nearest")


def interval_velocity(vnmo: np.ndarray, times: Axis, smoothing: float) -> np.ndarray:
    """Interval velocity at the same two-way times, which start at zero."""
    count = times.count
    mean = np.tril(np.ones((count, count)))
    mean[:, 0] -= 0.5
    mean[np.diag_indices(count)] -= 0.5
    mean[0, 0] = 1
    mean /= mean.sum(axis=1, keepdims=True)
    bending = np.diff(np.eye(count), 2, axis=0) * (smoothing / times.step) ** 2
    slope = np.diff(np.eye(count), axis=0) * (smoothing / times.step)
    penalty = _PENALTY * (bending.T @ bending + 0.1 * slope.T @ slope)

    logarithm = np.log(vnmo)
    for _ in range(_ROUNDS):
        shares = mean * np.exp(2 * logarithm)
        squared = shares.sum(axis=1)
        jacobian = shares / squared[:, None]
        gradient = jacobian.T @ (np.log(vnmo) - np.log(squared) / 2) - penalty @ logarithm
        logarithm += np.clip(np.linalg.solve(jacobian.T @ jacobian + penalty, gradient), -0.3, 0.3)
    return np.exp(logarithm)
