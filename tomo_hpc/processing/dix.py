"""A smooth depth model from stacking velocities.

Dix's relation, vnmo²(t) = (1/t) ∫ v² dt, is fitted rather than differentiated: ln(v) minimises the
relative error of vnmo plus a penalty on its bending. So v is always positive, and noise in the
picks cannot grow into spikes.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid, direction
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.volumes import WATER, Model, StackingVelocity, resample

_ROUNDS = 8
_UNMEASURED = 0.003  # the weight of velocities that are only interpolated
_PENALTY = 0.01  # vnmo responds about a tenth as much as v does to a thin layer


def depth_reached(velocity: StackingVelocity, time: float) -> float:
    """Roughly the greatest depth (m) at a two-way time."""
    return float(velocity.vnmo[..., velocity.grid.z.nearest(np.array(time))].max() * time / 2)


def dix_model(
    velocity: StackingVelocity,
    picks: StackPicks | None,
    grid: Grid,
    lateral_smoothing: float,
    time_smoothing: float,
) -> Model:
    """The model on ``grid``. Smoothing is in metres and two-way seconds. Collective.

    Picks, where there are any, take the effect of dip out of the velocities.
    """
    step = max(lateral_smoothing / 4, grid.x.step)
    plan = grid.with_steps((step, step, 1.0))
    times = Axis.covering(0, max(velocity.grid.z.end, time_smoothing), time_smoothing / 4)
    coarse = Grid(plan.x, plan.y, times, grid.frame)
    sigmas = [lateral_smoothing * per_metre for per_metre in coarse.samples_per_unit[:2]]
    vnmo, trust = (f.reshape(-1, times.count) for f in _smoothed(velocity, picks, coarse, sigmas))

    columns = []
    for column in log.progress(range(len(vnmo))[parallel.even_share(len(vnmo))], "converting"):
        interval = interval_velocity(vnmo[column], trust[column], times, time_smoothing)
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


def _smoothed(
    velocity: StackingVelocity, picks: StackPicks | None, onto: Grid, sigmas: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Laterally smooth vnmo on a coarse grid, freed of dip, and how far to trust each sample."""
    grid = velocity.grid
    weight = np.ones(grid.shape) if velocity.confidence is None else velocity.confidence**2
    # Averaging before resampling keeps narrow peaks of confidence from falling between samples.
    widths = [axis.step / own.step / 2 * (own.count > 1) for axis, own in zip(onto.axes, grid.axes)]
    weight = weight + _UNMEASURED * weight.mean()
    total, trust = (
        gaussian_filter(
            resample(grid, gaussian_filter(f, widths, mode="nearest"), onto),
            (*sigmas, 0),
            mode="nearest",
        )
        for f in (weight * np.log(velocity.vnmo), weight)
    )
    logarithm = total / trust + (0 if picks is None else _dip_effect(picks, onto, sigmas))
    return np.exp(logarithm), trust / trust.mean(axis=-1, keepdims=True)


def _dip_effect(picks: StackPicks, onto: Grid, sigmas: list[float]) -> np.ndarray:
    """ln(cos dip): a dipping reflector's vnmo is too high by that, along the dip."""
    picks = picks.in_frame(onto.frame)
    if onto.is_line:
        squared = picks.dtdx**2
    elif picks.azimuth is None:
        squared = (picks.slope**2).sum(axis=1) / 2
    else:
        squared = (picks.slope * direction(picks.azimuth)).sum(axis=1) ** 2
    effect = -np.log1p(squared * (picks.vnmo / 2) ** 2) / 2
    weight = np.ones(len(picks)) if picks.weight is None else picks.weight**2
    where = [axis.nearest(values) for axis, values in zip(onto.axes, (picks.x, picks.y, picks.t0))]
    cells = np.ravel_multi_index(where, onto.shape)
    total, count = (
        gaussian_filter(
            np.bincount(cells, values, onto.size).reshape(onto.shape), (*sigmas, 4), mode="constant"
        )
        for values in (weight * effect, weight)
    )
    return (total + 1e-3 * total.mean()) / (count + 1e-3 * count.mean() + 1e-30)


def interval_velocity(
    vnmo: np.ndarray, trust: np.ndarray, times: Axis, smoothing: float
) -> np.ndarray:
    """Interval velocity at the same two-way times, which start at zero. ``trust`` has a mean of 1."""
    count = times.count
    mean = np.tril(np.ones((count, count)))
    mean[:, 0] -= 0.5
    mean[np.diag_indices(count)] -= 0.5
    mean[0, 0] = 1
    mean /= mean.sum(axis=1, keepdims=True)
    bending = np.diff(np.eye(count), 2, axis=0) * (smoothing / times.step) ** 2
    slope = np.diff(np.eye(count), axis=0) * (smoothing / times.step)
    first = int(np.argmax(trust > 0.25))
    if WATER[0] <= vnmo[first] <= WATER[1]:
        # The first reflection is the sea floor, and the water above it has no gradient.
        slope[:first] *= 30
        bending[:first] = 0
    penalty = _PENALTY * (bending.T @ bending + 0.1 * slope.T @ slope)

    logarithm = np.log(vnmo)
    for _ in range(_ROUNDS):
        shares = mean * np.exp(2 * logarithm)
        squared = shares.sum(axis=1)
        jacobian = shares / squared[:, None]
        gradient = jacobian.T * trust @ (np.log(vnmo) - np.log(squared) / 2) - penalty @ logarithm
        logarithm += np.clip(
            np.linalg.solve(jacobian.T * trust @ jacobian + penalty, gradient), -0.3, 0.3
        )
    return np.exp(logarithm)
