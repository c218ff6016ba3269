"""A smooth depth model from stacking (NMO) velocities.

Dix's relation, vnmo²(t) = (1/t) ∫ v² dt, is fitted rather than differentiated: ln(v) minimises the
relative error of vnmo plus a regularisation of its bending. So v is always positive, and noise in
the picks cannot grow into spikes.

Velocities from a floating datum are first taken to the surface from which the columns hang: the
seabed, with the water stripped off, or else a level as smooth as the model, so that hills leave no
imprint on the rock below them.
"""

from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Grid, direction
from tomo_hpc.data.levels import Level
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.volumes import SEA_WATER, WATER, Model, StackingVelocity, resample
from tomo_hpc.lazy import ndimage
from tomo_hpc.options.base import SLOWEST

_ROUNDS = 8
_UNMEASURED = 0.003  # the weight of velocities that are only interpolated
_REGULARISATION = 0.01  # vnmo responds about a tenth as much as v does to a thin layer
_SLOPE_SHARE = 0.1  # of the regularisation of the slope, against that of the bending
_WATER_STIFFNESS = 30  # times the usual weight against a gradient
_MEASURED = 0.25  # the trust that marks the first reflection
_LARGEST_UPDATE = 0.3  # of ln(v), in one round
_DIP_SMOOTHING = 4  # coarse samples of time
_SEABED_WINDOW = 0.03  # s around the time of the seabed, in which its reflection is looked for
_SEABED_CONFIDENCE = 0.3
_SEABED_SHARE = 0.25  # of the locations, at which that reflection must have been picked


def depth_reached(velocity: StackingVelocity, time: float) -> float:
    """Roughly the greatest depth (m) at a two-way time (s)."""
    return float(velocity.vnmo[..., velocity.grid.z.nearest(np.array(time))].max() * time / 2)


def water_velocity(velocity: StackingVelocity, seabed: Level) -> float:
    """That of the seabed's own reflection (m/s), if it was picked widely, or else the usual one."""
    grid, floating = velocity.grid, velocity.floating
    if velocity.confidence is None or floating is None or not floating.levels.is_reciprocal:
        return SEA_WATER
    time = (2 * seabed.on(grid) - floating.levels.on(grid).sum(axis=-1)) / SEA_WATER
    near = np.abs(grid.z.values - time[..., None]) < _SEABED_WINDOW
    near &= (
        (velocity.confidence > _SEABED_CONFIDENCE)
        & (WATER[0] <= velocity.vnmo)
        & (velocity.vnmo <= WATER[1])
    )
    if near.any(axis=-1).mean() < _SEABED_SHARE:
        return SEA_WATER
    return round(float(np.median(velocity.vnmo[near])))


def dix_model(
    velocity: StackingVelocity,
    picks: StackPicks | None,
    grid: Grid,
    lateral_smoothing: float,
    time_smoothing: float,
    seabed: Level | None = None,
    water: float = SEA_WATER,
) -> Model:
    """The model on ``grid``. Smoothing is in metres and two-way seconds. Collective.

    Picks, where there are any, take the effect of dip out of the velocities. Above a ``seabed``, the
    model has the velocity of the ``water`` (m/s).
    """
    top = seabed or Level.flat(0.0, grid.frame)
    if floating := velocity.floating:
        top = seabed or _smooth_level(floating, velocity.grid, lateral_smoothing)
        between = water if seabed else floating.velocity
        picks = picks and _picks_from(top, picks, floating.in_frame_of(grid), between, grid)
        velocity = parallel.once_per_node(lambda: _velocity_from(top, velocity, between))
    tops = top.on(grid)
    below_top = Axis(
        0.0, grid.z.step, int(np.ceil((grid.z.end - tops.min()) / grid.z.step - 1e-6)) + 1
    )
    step = max(lateral_smoothing / 4, grid.x.step)
    plan = grid.with_steps((step, step, 1.0))
    times = Axis.covering(0, max(velocity.grid.z.end, time_smoothing), time_smoothing / 4)
    coarse = Grid(plan.x, plan.y, times, grid.frame)
    sigmas = [lateral_smoothing * per_metre for per_metre in coarse.samples_per_unit[:2]]
    vnmo, trust = (f.reshape(-1, times.count) for f in _smoothed(velocity, picks, coarse, sigmas))

    columns = []
    for column in log.progress(range(len(vnmo))[parallel.even_share(len(vnmo))], "converting"):
        interval = interval_velocity(vnmo[column], trust[column], times, time_smoothing)
        if seabed:  # stripping the water magnifies errors, and no bed that rays resolve is slower
            interval = np.maximum(interval, water)
        depths = (np.cumsum(interval) - (interval + interval[0]) / 2) * times.step / 2
        columns.append(np.interp(below_top.values, depths, interval))
    in_depth = Grid(plan.x, plan.y, below_top, grid.frame)
    vp = parallel.gather_all(np.reshape(columns, (-1, below_top.count))).reshape(in_depth.shape)

    def refine() -> Model:
        # A last pass of one coarse cell rounds off the corners of the linear interpolation.
        cells = [step / 2 * per_metre for per_metre in grid.samples_per_unit[:2]]
        hung = resample(in_depth, vp, replace(grid, z=below_top))
        hung = ndimage.gaussian_filter(hung, (*cells, 0), mode="nearest")
        model = Model(grid, np.empty(grid.shape, np.float32), seabed=tops if seabed else None)
        for column in np.ndindex(tops.shape):
            model.vp[column] = np.interp(
                grid.z.values - tops[column], below_top.values, hung[column]
            )
        if seabed:
            # A cell that the seabed cuts gets the mean slowness, which keeps vertical times.
            rock = np.clip((grid.z.values - tops[..., None]) / grid.z.step + 0.5, 0, 1)
            model.vp[...] = 1 / (rock / model.vp + (1 - rock) / water)
        return model

    return parallel.once_per_node(refine)


def _smooth_level(floating: FloatingDatum, grid: Grid, smoothing: float) -> Level:
    depths = floating.levels.on(grid).mean(axis=-1)
    return Level.of_map(
        grid, ndimage.gaussian_filter(depths, smoothing * grid.samples_per_unit[:2], mode="nearest")
    )


def _velocity_from(top: Level, velocity: StackingVelocity, between: float) -> StackingVelocity:
    """With times from another surface, through a slab of the velocity ``between`` (m/s)."""
    assert velocity.floating
    grid, times = velocity.grid, velocity.grid.z.values
    delays = (velocity.floating.levels.on(grid).sum(axis=-1) - 2 * top.on(grid)) / between
    confidence = (
        np.ones(grid.shape, np.float32) if velocity.confidence is None else velocity.confidence
    )
    vnmo, trust = np.empty((2, *grid.shape), np.float32)
    for column in np.ndindex(delays.shape):
        later = times + delays[column]
        own = (later > grid.z.step) & (times > 0)
        own[-1] = True
        t0, later = times[own], np.maximum(later[own], grid.z.step)
        # By Dix's relation, vnmo² t adds up over slabs.
        squared = (velocity.vnmo[column][own] ** 2 * t0 + between**2 * delays[column]) / later
        slowest = max(0.9 * min(between, velocity.vnmo[column].min()), SLOWEST)
        vnmo[column] = np.interp(times, later, np.sqrt(np.maximum(squared, slowest**2)))
        # Stripping a slab magnifies the errors of what lies just below it.
        trust[column] = np.interp(
            times, later, confidence[column][own] * np.minimum(later / t0, 1), 0, 0
        )
    return StackingVelocity(grid, vnmo, confidence=trust)


def _picks_from(
    top: Level, picks: StackPicks, floating: FloatingDatum, between: float, grid: Grid
) -> StackPicks:
    """With times from another surface, and slopes that are the reflectors' alone."""
    points = grid.frame.to_local(picks.position)
    heights = floating.levels.at(points).sum(axis=-1) - 2 * top.in_frame_of(grid).at(points)
    descent = floating.levels.source.gradient(points) + floating.levels.receiver.gradient(points)
    dtdx, dtdy = (picks.slope + descent @ grid.frame.rotation / floating.velocity).T
    return replace(picks, t0=picks.t0 + heights / between, dtdx=dtdx, dtdy=dtdy)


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
        ndimage.gaussian_filter(
            resample(grid, ndimage.gaussian_filter(f, widths, mode="nearest"), onto),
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
        ndimage.gaussian_filter(
            np.bincount(cells, values, onto.size).reshape(onto.shape),
            (*sigmas, _DIP_SMOOTHING),
            mode="constant",
        )
        for values in (weight * effect, weight)
    )
    return (total + 1e-3 * total.mean()) / (count + 1e-3 * count.mean() + 1e-30)


def interval_velocity(
    vnmo: np.ndarray, trust: np.ndarray, times: Axis, smoothing: float
) -> np.ndarray:
    """Interval velocity (m/s) from ``vnmo`` (m/s), at the same two-way ``times``, which start at 0.

    ``trust`` weighs each time, and has a mean of 1. ``smoothing`` is in two-way seconds.
    """
    count = times.count
    mean = np.tril(np.ones((count, count)))
    mean[:, 0] -= 0.5
    mean[np.diag_indices(count)] -= 0.5
    mean[0, 0] = 1
    mean /= mean.sum(axis=1, keepdims=True)
    bending = np.diff(np.eye(count), 2, axis=0) * (smoothing / times.step) ** 2
    slope = np.diff(np.eye(count), axis=0) * (smoothing / times.step)
    first = int(np.argmax(trust > _MEASURED))
    if WATER[0] <= vnmo[first] <= WATER[1]:
        # The first reflection is the sea floor, and the water above it has no gradient.
        slope[:first] *= _WATER_STIFFNESS
        bending[:first] = 0
    regularisation = _REGULARISATION * (bending.T @ bending + _SLOPE_SHARE * slope.T @ slope)

    logarithm = np.log(vnmo)
    for _ in range(_ROUNDS):
        shares = mean * np.exp(2 * logarithm)
        squared = shares.sum(axis=1)  # vnmo², by Dix's relation
        jacobian = shares / squared[:, None]
        gradient = (
            jacobian.T * trust @ (np.log(vnmo) - np.log(squared) / 2) - regularisation @ logarithm
        )
        update = np.linalg.solve(jacobian.T * trust @ jacobian + regularisation, gradient)
        logarithm += np.clip(update, -_LARGEST_UPDATE, _LARGEST_UPDATE)
    return np.exp(logarithm)
