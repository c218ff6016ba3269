"""A gridded model as a medium: cubic B-splines of its samples."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.vectors import LANES, load, store
from tomo_hpc.lazy import ndimage
from tomo_hpc.rays import spline
from tomo_hpc.rays.ending import AT_DATUM, RETRACING, ROW_SLOWNESS, ROW_TIME, Ending
from tomo_hpc.rays.medium import PATH_BY_EPSILON, PATH_TIME, Medium, Rays, Rock
from tomo_hpc.rays.tracing import BLOCK, POINT_SPACING, trace_packets, workspace

_LARGEST_CHANGE = 0.06  # of the velocity, in one step
_MOST_DIVISIONS = 16  # of one step
_SHORTEST_STEP, _LONGEST_STEP = 0.004, 0.025  # s


@dataclass(frozen=True)
class GridMedium(Medium):
    """Spline coefficients of the velocity and of any δ and ε, and the time ``step`` (s) of rays.

    The last axis of ``thomsen`` holds δ and ε, and that of ``lean`` its x and y. Near a sharp
    contrast a step is cut into ``divisions``, which is given for blocks of samples.
    First arrivals use the ``model`` itself.
    """

    grid: Grid
    velocity: np.ndarray
    thomsen: np.ndarray | None
    step: float
    divisions: np.ndarray
    model: Model
    lean: np.ndarray | None = None

    @classmethod
    def of(cls, model: Model, step: float | None = None) -> "GridMedium":
        """With a time ``step`` (s), or the default. Collective: a node's ranks share one copy."""
        step = step or default_step(model)

        def coefficients() -> list[np.ndarray]:
            rock = model.continued_into_air()
            velocity = spline.coefficients_of(rock.vp, float(rock.vp.min()) / 2)
            thomsen = [spline.coefficients_of(v, v.min()) for v in rock.thomsen or ()]
            paired = [np.stack(thomsen, axis=-1)] if thomsen else []
            return [_divisions(rock, step), velocity, *paired]

        divisions, velocity, *thomsen = fields = parallel.once_per_node(coefficients)
        for field in fields:
            field.flags.writeable = False  # one type, so that kernels compile once
        return cls(model.grid, velocity, thomsen[0] if thomsen else None, step, divisions, model)

    def rock(self, points: np.ndarray) -> Rock:
        samples = np.zeros((3, -(-len(points) // LANES) * LANES), np.float32)
        samples[:, : len(points)] = ((points - self.grid.starts) * self.grid.samples_per_unit).T
        leans = samples.copy()
        _sample(self.velocity, self.thomsen, samples, spline.new_scratch())
        velocity, delta, epsilon = samples[:, : len(points)].astype(float)
        if self.lean is None:
            return Rock(velocity, None if self.thomsen is None else (delta, epsilon))
        _sample(self.velocity, self.lean, leans, spline.new_scratch())
        _, x, y = leans[:, : len(points)].astype(float)
        return Rock(velocity, (delta, epsilon), (x, y))

    def trace(self, starts: Rays, ending: Ending = AT_DATUM) -> tuple[Rays, np.ndarray]:
        return self._run(starts, ending, 0)[:2]

    def paths(self, starts: Rays, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Points [ray, point, column] along rays of finite ``time``, and the number (n,) on each.

        A point is x, y and z (m) from the grid's first sample, and the time (s). In an anisotropic
        medium it goes on with ∂G/∂δ and ∂G/∂ε, the shares of its time that a unit of each would
        save. ``rough`` paths take steps twice as long if the
        model has no sharp contrast.
        """
        medium = replace(self, step=2 * self.step) if rough and self.divisions.size == 1 else self
        capacity = int(starts.time.max(initial=0) / medium.step / POINT_SPACING) + 4
        return medium._run(starts, RETRACING, capacity)[2:]

    def _run(
        self, starts: Rays, ending: Ending, capacity: int
    ) -> tuple[Rays, np.ndarray, np.ndarray, np.ndarray]:
        grid, count = self.grid, len(starts)
        rays = np.column_stack([starts.position - grid.starts, starts.slowness, starts.time])
        statuses, lengths = np.empty(count, np.uint8), np.zeros(count, np.int64)
        last_column = PATH_TIME if self.thomsen is None else PATH_BY_EPSILON
        paths = np.empty((count, capacity, last_column + 1), np.float32)
        scale = tuple(grid.samples_per_unit.astype(np.float32))
        ends = ending.arrays(count, grid.reach(), grid.starts)
        trace_packets(
            self.velocity,
            self.thomsen,
            self.lean,
            scale,
            ends,
            float(self.step),
            self.divisions,
            rays,
            statuses,
            paths,
            lengths,
            *workspace(),
        )
        position, slowness = rays[:, :ROW_SLOWNESS], rays[:, ROW_SLOWNESS:ROW_TIME]
        return Rays(position + grid.starts, slowness, rays[:, ROW_TIME]), statuses, paths, lengths


def _divisions(model: Model, step: float) -> np.ndarray:
    """Enough for the velocity to change but a little in each part of a step."""
    starts = [np.arange(0, count, BLOCK) for count in model.grid.shape]
    steepest = np.zeros([len(firsts) for firsts in starts], np.float32)
    for block, first in enumerate(starts[0]):
        slab = model.vp[max(first - 1, 0) : first + BLOCK]
        for axis, rate in enumerate(model.grid.samples_per_unit):
            jumps = np.diff(slab, axis=axis, prepend=slab.take([0], axis))
            slopes = rate * np.abs(jumps).max(axis=0)
            slopes = np.maximum.reduceat(np.maximum.reduceat(slopes, starts[1]), starts[2], axis=1)
            np.maximum(steepest[block], slopes, out=steepest[block])
    change = ndimage.maximum_filter(steepest, 3) * step
    parts = np.ceil(change / _LARGEST_CHANGE).clip(1, _MOST_DIVISIONS).astype(np.uint8)
    return parts if parts.max() > 1 else np.ones((1, 1, 1), np.uint8)


def default_step(model: Model) -> float:
    """Seconds in which a typical ray crosses two of the finest cells, between 4 and 25 ms."""
    finest = 1 / model.grid.samples_per_unit.max()
    return float(np.clip(2 * finest / model.vp.mean(dtype=float), _SHORTEST_STEP, _LONGEST_STEP))


@kernel
def _sample(
    coefficients: np.ndarray, thomsen: np.ndarray | None, rows: np.ndarray, scratch: np.ndarray
) -> None:
    """Replace rows of x, y and z, in samples, by the velocity and any pair of fields there."""
    count, every_lane = rows.shape[1], np.int64(-1)  # a literal would compile the spline anew
    for first in range(0, count, LANES):
        x, y, z = load(rows, first), load(rows, count + first), load(rows, 2 * count + first)
        weights = spline.prepare(coefficients.shape, x, y, z, scratch)
        store(rows, first, spline.evaluate(coefficients, weights, scratch, every_lane)[0])
        if thomsen is not None:
            delta, epsilon = spline.evaluate_two(thomsen, weights, scratch, every_lane)
            store(rows, count + first, delta[0])
            store(rows, 2 * count + first, epsilon[0])
