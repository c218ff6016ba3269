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
        velocity, *pairs = _coefficients(model)
        samples = velocity[tuple(slice(1, -1) if n > 1 else slice(None) for n in model.grid.shape)]
        divisions = _divisions(model.grid, samples, step)
        for field in (velocity, divisions, *pairs):
            field.flags.writeable = False  # one type, so that kernels compile once
        return cls(
            model.grid, velocity, pairs[0] if pairs else None, step, divisions, model, *pairs[1:]
        )

    def rock(self, points: np.ndarray) -> Rock:
        samples = np.zeros((3, -(-len(points) // LANES) * LANES), np.float32)
        samples[:, : len(points)] = ((points - self.grid.starts) * self.grid.samples_per_unit).T
        leans = samples if self.lean is None else samples.copy()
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


def _coefficients(model: Model) -> list[np.ndarray]:
    """Those of the velocity, and of each pair of ``Model.symmetry``. Each rank makes a block."""
    counts = model.grid.shape[:2]
    shape = tuple(count + 2 * (count > 1) for count in counts)
    needed, kept = [], []
    for run, count in zip(parallel.even_block(shape), counts):
        # Coefficient i is sample i − 1, and those beyond an edge continue its last two.
        first = max(min(run.start - 1, count - 2), 0)
        needed.append(slice(first, min(max(run.stop - 1, first + 2), count)))
        kept.append(slice(run.start - first, run.stop - first))
    rock, blocks = model.part(*needed).continued_into_air(), []
    for values in (rock.vp, *rock.symmetry()):
        least = parallel.smallest(float(values.min())) / (2 if values is rock.vp else 1)
        blocks.append(spline.coefficients_of(values, least)[tuple(kept)])
    pairs = [np.stack(pair, axis=-1) for pair in zip(blocks[1::2], blocks[2::2])]
    return [parallel.assembled_blocks(block, shape) for block in (blocks[0], *pairs)]


def _divisions(grid: Grid, vp: np.ndarray, step: float) -> np.ndarray:
    """Enough for ``vp`` (x, y, z) to change but a little in each part of a step. Collective."""
    starts = [np.arange(0, count, BLOCK) for count in grid.shape]
    shape = tuple(len(firsts) for firsts in starts)
    xs, ys = parallel.even_block(shape)
    steepest = np.zeros((xs.stop - xs.start, ys.stop - ys.start, shape[2]), np.float32)
    # The jump from the sample before a block counts too.
    low = max(BLOCK * ys.start - 1, 0)
    for own, first in zip(steepest, starts[0][xs]):
        slab = vp[max(first - 1, 0) : first + BLOCK, low : BLOCK * ys.stop]
        for axis, rate in enumerate(grid.samples_per_unit):
            jumps = np.diff(slab, axis=axis, prepend=slab.take([0], axis))
            slopes = np.maximum.reduceat(rate * np.abs(jumps).max(axis=0), starts[1][ys] - low)
            np.maximum(own, np.maximum.reduceat(slopes, starts[2], axis=1), out=own)
    left, front = min(xs.start, 1), min(ys.start, 1)
    near = slice(xs.start - left, xs.stop + 1), slice(ys.start - front, ys.stop + 1)
    around = ndimage.maximum_filter(parallel.assembled_blocks(steepest, shape)[near], 3)
    change = around[left : left + len(steepest), front : front + steepest.shape[1]] * step
    parts = np.ceil(change / _LARGEST_CHANGE).clip(1, _MOST_DIVISIONS).astype(np.uint8)
    if parallel.largest(int(parts.max(initial=1))) == 1:
        return np.ones((1, 1, 1), np.uint8)
    return parallel.assembled_blocks(parts, shape)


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
