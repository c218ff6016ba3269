"""Times of first arrivals, and the statics that come of them."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Frame
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.tables import Table

_SAME_STATION = 0.005  # m


@dataclass(frozen=True)
class FirstBreaks(Table):
    """The ``time`` (s) from a source to a receiver, each with a map position and an elevation (m).

    ``error`` (s) is one standard deviation. ``delay`` (s) has been taken off the times of a shot
    that triggered early, so its traces show their arrivals that much later.
    """

    sx: np.ndarray
    sy: np.ndarray
    s_elevation: np.ndarray
    gx: np.ndarray
    gy: np.ndarray
    g_elevation: np.ndarray
    time: np.ndarray
    error: np.ndarray | None = None
    delay: np.ndarray | None = None

    @classmethod
    def of_traces(cls, survey: Survey, traces: np.ndarray, time: np.ndarray) -> "FirstBreaks":
        """With the stations of some traces."""
        frame = survey.grid.frame
        source, receiver = (
            (*frame.to_map(own[:, :2]).T, frame.datum - own[:, 2])
            for own in (survey.sources(traces), survey.receivers(traces))
        )
        return cls(source[0], source[1], source[2], receiver[0], receiver[1], receiver[2], time)

    @property
    def offset(self) -> np.ndarray:
        """On the map (m)."""
        return np.hypot(self.gx - self.sx, self.gy - self.sy)

    @property
    def distance(self) -> np.ndarray:
        """Along the straight line (m)."""
        return np.hypot(self.offset, self.g_elevation - self.s_elevation)

    @property
    def x(self) -> np.ndarray:
        """Of the midpoint."""
        return (self.sx + self.gx) / 2

    @property
    def y(self) -> np.ndarray:
        return (self.sy + self.gy) / 2

    def ends(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The local x, y and z (n, 3) of the sources, and of the receivers."""
        source, receiver = (
            np.column_stack([frame.to_local(np.column_stack([x, y])), frame.datum - elevation])
            for x, y, elevation in (
                (self.sx, self.sy, self.s_elevation),
                (self.gx, self.gy, self.g_elevation),
            )
        )
        return source, receiver


def stations_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of points (n, 3) in order of x, and each point's number among them."""
    keys = np.rint(points / _SAME_STATION)
    order = np.lexsort(keys.T[::-1])
    is_new = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
    numbers = np.empty(len(points), np.int32)
    numbers[order] = np.cumsum(is_new) - 1
    return points[order[is_new]], numbers


@dataclass(frozen=True)
class Statics(Table):
    """Times (s) to add to the traces of each station, whose ``kind`` is source or receiver.

    ``weathering`` puts the replacement velocity in place of the near surface, and ``residual`` takes
    out what is too fine for the model. ``static`` is their sum, and the way on to the datum.
    """

    kind: np.ndarray
    x: np.ndarray
    y: np.ndarray
    elevation: np.ndarray
    static: np.ndarray
    weathering: np.ndarray
    residual: np.ndarray
