"""Prestack traces, and where they were recorded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tomo_hpc.data.grid import Grid, azimuth_of
from tomo_hpc.data.stations import Stations, Terrain

_SAMPLE = 50_000  # traces that stand for the survey in its statistics


@dataclass(frozen=True)
class Survey:
    """The index of a prestack file: 16 bytes for each trace, and the table of its stations.

    ``grid`` holds the common-midpoint (CMP) bins and the time axis. ``source`` and ``receiver``
    are each trace's rows of ``stations``, which lie in its frame, and ``shot`` numbers each trace's
    source position. ``order`` lists the live traces bin by bin, y fastest, and bin b's start at
    ``starts[b]``. ``cdp[x, y]`` holds the file's CDP numbers, or -1.
    """

    grid: Grid
    stations: Stations
    terrain: Terrain
    source: np.ndarray
    receiver: np.ndarray
    shot: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    cdp: np.ndarray

    @property
    def fold(self) -> np.ndarray:
        return np.diff(self.starts).reshape(self.grid.shape[:2])

    @cached_property
    def typical_fold(self) -> float:
        """The fold of the bin that the median trace is in."""
        fold = np.sort(self.fold.ravel())
        return float(fold[np.searchsorted(np.cumsum(fold), len(self.order) / 2)])

    @cached_property
    def sample(self) -> np.ndarray:
        """Some trace numbers from all over the survey, the same on every rank."""
        if len(self.order) <= _SAMPLE:
            return self.order
        return self.order[np.sort(np.random.default_rng(0).integers(len(self.order), size=_SAMPLE))]

    @cached_property
    def longest_offset(self) -> float:
        return float(self.offsets(self.sample).max())

    @cached_property
    def azimuth(self) -> float | None:
        """The map azimuth of the long offsets, or None if they point in all directions."""
        vectors = self.offset_vectors(self.sample)
        weight = (vectors**2).sum(axis=1) ** 2 + 1e-9
        mean = np.average(np.exp(2j * np.radians(azimuth_of(vectors))), weights=weight)
        local = np.degrees(np.angle(mean)) / 2
        return float(local + self.grid.frame.angle) % 180 if abs(mean) > 0.5 else None

    def traces_in(self, xs: slice, ys: slice) -> np.ndarray:
        """The numbers of the traces in a block of bins, in bin order."""
        count_x, count_y, _ = self.grid.shape
        first, last, _ = ys.indices(count_y)
        rows = count_y * np.arange(count_x)[xs]
        runs = [self.order[self.starts[row + first] : self.starts[row + last]] for row in rows]
        return np.concatenate([self.order[:0], *runs])

    def sources(self, traces: np.ndarray) -> np.ndarray:
        """The local x, y and z (n, 3) of some traces' sources."""
        return self.stations.position.take(self.source[traces], axis=0)

    def receivers(self, traces: np.ndarray) -> np.ndarray:
        """The same for their receivers."""
        return self.stations.position.take(self.receiver[traces], axis=0)

    def offset_vectors(self, traces: np.ndarray) -> np.ndarray:
        """From source to receiver on the map (n, 2), along the grid's axes."""
        return (self.receivers(traces) - self.sources(traces))[:, :2]

    def offsets(self, traces: np.ndarray) -> np.ndarray:
        return np.hypot(*self.offset_vectors(traces).T)

    def midpoints(self, traces: np.ndarray) -> np.ndarray:
        return (self.receivers(traces) + self.sources(traces))[:, :2] / 2

    def station_corners(self) -> np.ndarray:
        """Map positions of two opposite corners of the box around all sources and receivers."""
        plan = self.stations.position[:, :2]
        return self.grid.frame.to_map(np.array([plan.min(axis=0), plan.max(axis=0)]))

    def on_datum(self, datum: float) -> "Survey":
        """With z counted from another elevation (m). Stations of no known elevation stay at z = 0."""
        grid, stations = self.grid.on_datum(datum, in_time=True), self.stations
        if stations.setting == "unknown":
            return replace(self, grid=grid, terrain=Terrain.of(stations, grid, 0.0))
        stations = stations.lowered(datum - self.grid.frame.datum)
        return replace(self, grid=grid, stations=stations, terrain=self.terrain.on_datum(datum))


def no_statics(traces: np.ndarray) -> np.ndarray:
    """Those of traces that are as they were recorded."""
    return np.zeros(len(traces))


@dataclass(frozen=True)
class Gathers:
    """``read(numbers)`` gets those traces from disk, as float32 [trace, sample].

    ``statics(numbers)`` is the time (s) that elevation statics have added to each. Every step takes
    it off again, as it works from the stations themselves.
    """

    survey: Survey
    read: Callable[[np.ndarray], np.ndarray]
    statics: Callable[[np.ndarray], np.ndarray] = no_statics

    @property
    def grid(self) -> Grid:
        return self.survey.grid

    @property
    def cdp(self) -> np.ndarray:
        return self.survey.cdp

    def examples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and samples of about ``count`` traces from all over the survey."""
        sample = self.survey.sample
        numbers = np.random.default_rng(0).choice(sample, min(count, len(sample)), replace=False)
        return numbers, self.read(numbers)
