"""What a file says about the two ends of each trace, before its conventions are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

_SAME_PLACE = 0.1  # m


@dataclass(frozen=True)
class End:
    """The sources, or the receivers, of live traces that stand for the file at ``path``.

    ``traces`` (n,) are their numbers in it, from 0, and ``plan`` (n, 2) their map positions.
    ``elevation``, ``depth`` below it and ``water_depth`` (n,) have the file's own signs, and are
    zero where it has none. All are in metres. ``origin`` says where the elevations were read.
    ``trace_place`` names a trace. All of a shot's traces are here if they are ``in_whole_shots`` (n,).
    """

    kind: str
    path: Path
    traces: np.ndarray
    plan: np.ndarray
    elevation: np.ndarray
    depth: np.ndarray
    water_depth: np.ndarray
    origin: str
    trace_place: Callable[[int], str]
    in_whole_shots: np.ndarray

    @cached_property
    def stations(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row at each distinct position, and the number of each row's position."""
        _, first, station = np.unique(
            np.rint(self.plan / _SAME_PLACE) @ [1, 1j], return_index=True, return_inverse=True
        )
        return first, station

    def by_station(self, values: np.ndarray) -> np.ndarray:
        """The median of ``values`` (n,) at each distinct position."""
        _, station = self.stations
        counts = np.bincount(station)
        return values[np.lexsort((values, station))][np.cumsum(counts) - counts // 2 - 1]

    def place(self, row: int) -> str:
        """The trace and its station, to start a message."""
        x, y = self.plan[row]
        return f"{self.trace_place(self.traces[row])}: the {self.kind} at x {x:.1f}, y {y:.1f}"


def span(values: np.ndarray) -> str:
    """A range of metres, in words."""
    ends = (f"{round(float(value), 1) + 0.0:g}" for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends)) + " m"
