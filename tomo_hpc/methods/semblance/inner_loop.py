"""The inner loop: the update that raises the stored semblance most, with no migration."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.inversion.grid.defaults import held_out_picks
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.linear.ascent import Climb, Objective, climb
from tomo_hpc.inversion.linear.capacity import check_unknowns, within_capacity
from tomo_hpc.inversion.linear.dip_smoother import dip_field, smoother_for
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.method import Data
from tomo_hpc.methods.semblance.operator import curve_rows
from tomo_hpc.methods.semblance.space import SHIFTS, SemblanceSpace
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Elements

_IDLE = 0.3  # of the mean
_ON_THE_WAY = (np.arange(16) + 0.5) / 16  # shares of a point's depth, where the velocity is sampled
_FADE = 0.1  # of the latest time
_COHERENT = 0.2  # the semblance above which a point's dip guides the smoother
# The held-out points are few, and alone would end an ascent by chance. With this weight, all the
# others have a little less say than they have.
_FITTED_IN_JUDGING = 0.1
# Further steps at a broad scale would fit what a finer one is for, and ring beyond the data's edge.
_STEPS_BEFORE_FINER = 5
_BLURS = (0.04, 0.015, 0.005)  # of ln γ; the broadest scale takes all in turn, and others the last


@dataclass(frozen=True)
class Proposal:
    """This rank's part of an ``update`` of ln(vp), the total semblance that it should give, and the
    iterations that each scale contributed.
    """

    update: np.ndarray
    predicted: float
    iterations: list[int]


def vertical_times(space: SemblanceSpace, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The one-way vertical time (s) of each point from the stations' level, and the velocity there."""
    plan = model.grid.frame.to_local(space.traces.frame.to_map(space.position[:, :2]))
    z, depths = space.position[:, 2:], space.traces.depths(space.position)[:, None]
    above = sample(model.grid, model.vp, plan[:, None], z - depths + depths * _ON_THE_WAY)
    return (depths / above).mean(axis=1), sample(model.grid, model.vp, plan, z[:, 0])


def time_weights(space: SemblanceSpace, model: Model, latest: float | np.ndarray) -> np.ndarray:
    """W per unit of vertical time, which fades out towards the ``latest`` (s) of all points or each.

    A faster model has more image points to each event and fewer events in its image. Neither
    makes it better or worse.
    """
    times, velocity = vertical_times(space, model)
    return space.weight / velocity * np.clip((1 - times / latest) / _FADE, 0, 1)


def total_semblance(space: SemblanceSpace, weight: np.ndarray) -> float:
    """Q of equation 21 at γ = 1. Collective."""
    return parallel.total(float(weight @ space.at(np.zeros((len(space), 2)))[:, 0]))


def propose(
    space: SemblanceSpace,
    weight: np.ndarray,
    model: Model,
    parameters: GridParameters,
    data: Data,
    options: SemblanceTomographyOptions,
    scales: list[tuple[float, float, float]],
) -> Proposal:
    """``weight`` is that of each point in Q, and ``data`` gives the survey's lengths. Collective."""
    # Points whose semblance hardly changes with γ are not worth their rays.
    gain = weight * np.ptp(space.semblance[:, SHIFTS // 2], axis=1)
    total, count = parallel.total([gain.sum(), len(gain)])
    idle = gain <= _IDLE * total / count
    unchanged = total_semblance(space[idle], weight[idle])
    space = space[~idle]
    weight = weight[~idle]
    medium, points = GridMedium.of(model, options.ray_step), space.in_frame_of(model.grid)
    rays, fitted = curve_rows(medium, points)
    held = held_out_picks(
        replace(data, position=points.position), options.holdout, model.grid.starts
    )
    dips = None
    if options.smoother != "triangle":
        dips = dip_field(
            parameters.nodes,
            Elements.dipping(points.position, points.dip)[space.unchanged() > _COHERENT],
        )
    smoothers = [
        parameters.below_floor(smoother_for(parameters.nodes, scale, dips), model)
        for scale in scales
    ]

    def objective(of: SemblanceSpace, weight: np.ndarray) -> Objective:
        def evaluate(product: np.ndarray) -> tuple[float, np.ndarray]:
            """Q, and its gradients of equations 23 and 24, which the matrix takes to 26."""
            semblance, slopes = np.split(of.at(product.reshape(-1, 2)), [1], axis=1)
            gradient = (weight[:, None] * slopes).ravel()
            return parallel.total(float(weight @ semblance.ravel())), gradient

        return evaluate

    reached, counts = Climb(np.zeros(parameters.slabs.local_size), 0, False), [0] * len(scales)
    passes = [(0, blur) for blur in _BLURS] + [
        (number, _BLURS[-1]) for number in range(1, len(scales))
    ]
    check_unknowns(parameters.nodes.size)
    rows = within_capacity(parameters.rows(medium, rays), 2 * len(space), options.matrix)
    with Matrix(rows, parameters.slabs.local_size, options.matrix) as matrix:
        for number, blur in passes:
            blurred = space.blurred(blur)
            climbed, judge = (
                objective(blurred, weight * fitted * share)
                for share in (~held, np.where(held, 1, _FITTED_IN_JUDGING))
            )
            steps = options.inner_iterations
            reached = climb(
                matrix,
                smoothers[number],
                climbed,
                judge,
                reached.update,
                steps if number == len(scales) - 1 else min(steps, _STEPS_BEFORE_FINER),
                options.max_change,
            )
            counts[number] += reached.iterations
            if reached.bounded:
                break
        predicted = unchanged + objective(space, weight)(matrix.apply(reached.update))[0]
    return Proposal(reached.update, predicted, counts)
