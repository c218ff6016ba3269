"""Checkerboard and point-spread tests: patterns, and how much of them comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.grid.defaults import Scale
from tomo_hpc.inversion.posterior.contract import Pattern, Posterior
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.options.uncertainty import UncertaintyOptions

_AMPLITUDE = 0.02  # of ln(vp). The tests are linear, so it only has to stay within the bounds

_LEAST_CORRELATION, _LEAST_STRENGTH = 0.6, 0.25  # for a checkerboard to count as having come back


@dataclass(frozen=True)
class Resolution:
    """``fields`` are each pattern and what was found of it, as changes of ln(vp).

    The checkerboard has cells with these ``sides`` (m). Where rays pass, what is found has this
    ``correlation`` with it, and this share of its ``strength``.
    """

    fields: dict[str, np.ndarray]
    sides: Scale
    correlation: float
    strength: float

    @property
    def is_resolved(self) -> bool:
        return self.correlation >= _LEAST_CORRELATION and self.strength >= _LEAST_STRENGTH

    @classmethod
    def of(
        cls, posterior: Posterior, result: Model, top: np.ndarray, options: UncertaintyOptions
    ) -> "Resolution":
        """For resolved options, and rock that begins at the z (m) of ``top[x, y]``. Collective."""
        assert options.scales and options.points
        grid, fields = result.grid, {}

        def test(name: str, pattern: Pattern) -> tuple[float, float]:
            keys = name, f"{name}_found"
            for key, model in zip(keys, posterior.recover(pattern)):
                fields[key] = parallel.once_per_node(partial(_change, result, model))
            given, found = (grid.thin(fields[key])[result.thinned().covered] for key in keys)
            sizes = np.linalg.norm(given) * np.linalg.norm([found, given], axis=1)
            correlation, strength = (given @ found / np.maximum(sizes, 1e-30)).tolist()
            return correlation, strength

        # Narrower cells would be sampled as broader ones, which do come back.
        wanted = [options.checkerboard] if options.checkerboard else options.scales[::-1]
        possible = [tuple(np.maximum(each, posterior.finest).tolist()) for each in wanted]
        for sides in dict.fromkeys(possible):
            correlation, strength = test(
                "checkerboard", _checkerboard(grid, float(top.mean()), sides)
            )
            tests = cls(fields, sides, correlation, strength)
            if tests.is_resolved:
                break
        test("spots", _spots(local_points(grid, options.points), options.scales[-1]))
        return tests


def _checkerboard(grid: Grid, top: float, sides: Scale) -> Pattern:
    """Fast and slow cells in turn below the z of a ``top``, with one under the grid's middle."""
    middle_x, middle_y = (axis.start + axis.length / 2 for axis in grid.axes[:2])

    def pattern(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        plan = np.cos(np.pi * (x - middle_x) / sides[0]) * np.cos(np.pi * (y - middle_y) / sides[1])
        return _AMPLITUDE * plan * np.sin(np.pi * (z - top) / sides[2])

    return pattern


def _spots(points: np.ndarray, widths: Scale) -> Pattern:
    """A Gaussian at each local point (n, 3), which falls to half within these full widths (m)."""

    def pattern(*position: np.ndarray) -> np.ndarray:
        squares = (
            sum(((at - centre) / width) ** 2 for at, centre, width in zip(position, point, widths))
            for point in points
        )
        return _AMPLITUDE * np.sum([16.0**-square for square in squares], axis=0)

    return pattern


def local_points(grid: Grid, points: Sequence[Sequence[float]]) -> np.ndarray:
    """Points (n, 3) of map x, y and depth (m), in the grid's frame and on its line if it is one."""
    given = np.reshape(points, (-1, 3))
    local = np.column_stack([grid.frame.to_local(given[:, :2]), given[:, 2]])
    return np.where([False, grid.is_line, False], grid.y.start, local)


def _change(result: Model, changed: Model) -> np.ndarray:
    return np.log(changed.vp / result.vp) * in_rock(result)


def spread_at(grid: Grid, values: np.ndarray, point: np.ndarray) -> tuple[float, Scale]:
    """The height of a spot in values (x, y, z) at a local point (3,), and its FWHMs (m)."""
    index = tuple(int(axis.nearest(value)) for axis, value in zip(grid.axes, point))

    def width(number: int) -> float:
        line = values[(*index[:number], slice(None), *index[number + 1 :])]
        low = np.flatnonzero(np.pad(line, 1) <= max(values[index] / 2, 0)) - 1
        before, after = low[low <= index[number]][-1], low[low >= index[number]][0]
        return float(max(after - before - 1, 0) * grid.axes[number].step)

    return float(values[index]), (width(0), width(1), width(2))
