"""Where a ray ends: after a given time, or on the level of its stations.

The caller chooses with an ``Ending``, and ``time_left`` decides it for the tracers of all media.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tomo_hpc.data.levels import Level
from tomo_hpc.kernels import inlined
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.surfaces import knot_numbers, surface

Vector = tuple[float, float, float]

ROW_SLOWNESS, ROW_TIME = 3, 6
"""In kernels a ray is a row of x, y and z, then the three parts of its slowness, then its time."""

_LANDING_DISTANCE = 2.0  # m of path that a straight line finishes well enough
_LANDING_TIME = 1e-5  # s; the same, for a ray that stops at a time
_LONGEST_TIME = 30.0  # s; a ray that has not arrived by then runs horizontally


class EndingArrays(NamedTuple):
    """An ``Ending`` for kernels, with the ``box`` (2, 3) that rays must stay in."""

    knots: np.ndarray
    coefficients: np.ndarray
    deepest: float
    lowered: np.ndarray
    may_turn: bool
    box: np.ndarray


@dataclass(frozen=True, eq=False)
class Ending:
    """Rays whose ``time`` is infinite end where they come up through a ``level``.

    ``lowered`` (n,) moves it down by so many metres for each ray. Unless rays ``may_turn``, one that
    turns from up to down or back is lost, since it can be no leg of a primary reflection.
    """

    level: Level
    lowered: np.ndarray | None = None
    may_turn: bool = False

    def arrays(self, count: int, box: np.ndarray, origin: np.ndarray) -> EndingArrays:
        """For so many rays, whose positions count from an ``origin`` (3,)."""
        knots, depths = knot_numbers(self.level.knots), self.level.coefficients - origin[2]
        knots[:, 0] -= origin[:2]
        lowered = np.zeros(count) if self.lowered is None else np.array(self.lowered, float)
        # A B-spline never exceeds its coefficients.
        return EndingArrays(
            knots, depths, float(depths.max()), lowered, self.may_turn, box - origin
        )


AT_DATUM = Ending(Level.flat(0.0))
"""At the datum, z = 0. It also serves rays that stop at a time."""

RETRACING = Ending(Level.flat(0.0), may_turn=True)
"""For rays of known time that have been traced before."""


@inlined
def clear_of_ending(
    ending: EndingArrays, number: int, start: np.ndarray, step: float
) -> tuple[float, float, float]:
    """Bounds that spare a tracer most calls of ``time_left``, which it needs for the first step.

    While a ray is in the box, its next ``step`` (s) is a whole one if its time (s) is less than
    the first of these, it is deeper than the second (m) by more than it can go in two steps, and
    the third is zero or has the sign of its vertical velocity.
    """
    limit = start[ROW_TIME]
    top = -np.inf if limit < np.inf else ending.deepest + ending.lowered[number]
    heading = 0.0 if ending.may_turn else start[ROW_SLOWNESS + 2]
    return min(limit, _LONGEST_TIME) - step - _LANDING_TIME, top, heading


@inlined
def time_left(
    ending: EndingArrays,
    number: int,
    start: np.ndarray,
    position: Vector,
    velocity: Vector,
    elapsed: float,
    step: float,
) -> tuple[int, float, bool]:
    """A ray's status so far, the time (s) that it still needs, and whether it has as good as ended.

    ``start`` is the ray's row of position, slowness and time, and ``velocity`` its group velocity
    (m/s) now. The time is negative after an overshoot. The tracer takes at most its own ``step`` (s)
    of it, and finishes a ray that has ended along a straight line.
    """
    x, y, z = position
    box, heading, limit = ending.box, start[ROW_SLOWNESS + 2], start[ROW_TIME]
    if not (box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and z <= box[1, 2]):
        return RayStatus.LEFT_MODEL.value, 0.0, True
    if not (ending.may_turn or velocity[2] * heading > 0) or elapsed > _LONGEST_TIME:
        return RayStatus.TURNED.value, 0.0, True
    if limit < np.inf:
        return RayStatus.KEPT.value, limit - elapsed, limit - elapsed < _LANDING_TIME
    if velocity[2] > 0 and not ending.may_turn:
        return RayStatus.TURNED.value, 0.0, True
    speed_squared = velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2
    z -= ending.lowered[number]
    below, closing = z - ending.deepest, -velocity[2]
    if len(ending.coefficients) > 1:
        if below > 0 and below**2 > 2 * speed_squared * step**2:
            return RayStatus.KEPT.value, step, False
        depth, dip_x, dip_y = surface(ending.knots, ending.coefficients, x, y)
        below, closing = z - depth, closing + dip_x * velocity[0] + dip_y * velocity[1]
    if below < -_LANDING_DISTANCE and (elapsed == 0 or closing <= 0):
        return RayStatus.LEFT_MODEL.value, 0.0, True  # it is above its stations
    if closing <= 0:
        return RayStatus.KEPT.value, step, False
    remaining = below / closing
    return RayStatus.KEPT.value, remaining, remaining**2 * speed_squared < _LANDING_DISTANCE**2
