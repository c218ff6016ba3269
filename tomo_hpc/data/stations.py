"""Where sources and receivers are, and the surfaces through them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.tables import Table

Setting = Literal["unknown", "land", "marine", "seabed"]
"""No elevations at all; stations on or under the ground; in the water; receivers on the sea floor."""

_SAME_STATION = 0.001  # m
_LEVEL_SMOOTHING = 1.0  # bins, of the levels at which rays end
_FLOATING_SMOOTHING = 0.1  # of the longest offset


@dataclass(frozen=True)
class Elevations(Table):
    """For each trace, in metres above sea level: its ``source``, below any shot hole, and its
    ``receiver``; and the ground or the sea floor at each of them, or NaN where that is not known.
    ``water_level`` is the elevation of the water's surface, which is not 0 on a lake.
    """

    source: np.ndarray
    receiver: np.ndarray
    source_floor: np.ndarray
    receiver_floor: np.ndarray
    setting: Setting
    water_level: float = 0.0

    @classmethod
    def unknown(cls, count: int) -> "Elevations":
        floor = np.full(count, np.nan)
        return cls(np.zeros(count), np.zeros(count), floor, floor, "unknown")

    @property
    def default_datum(self) -> float:
        """The elevation (m) of z = 0: the median receiver's on land, and otherwise the water's."""
        on_land = self.setting == "land"
        return float(round(float(np.median(self.receiver)))) if on_land else self.water_level


@dataclass(frozen=True)
class Stations(Table):
    """Sources and receivers: local ``position`` (n, 3), with z (m) down from the datum.

    ``floor`` is the z of the ground or of the sea floor at each, or NaN where that is not known.
    ``water_level`` is the elevation (m) of the water's surface, if they are in water.
    """

    position: np.ndarray
    floor: np.ndarray
    is_source: np.ndarray
    setting: Setting
    water_level: float = 0.0

    @classmethod
    def of_traces(
        cls, source: np.ndarray, receiver: np.ndarray, elevations: Elevations, datum: float
    ) -> tuple["Stations", np.ndarray, np.ndarray]:
        """From each trace's local positions (n, 2): the table, and each trace's two rows in it."""
        sources, source_floor, source_rows = _distinct(
            source, datum - elevations.source, datum - elevations.source_floor
        )
        receivers, receiver_floor, receiver_rows = _distinct(
            receiver, datum - elevations.receiver, datum - elevations.receiver_floor
        )
        position = np.concatenate([sources, receivers])
        floor = np.concatenate([source_floor, receiver_floor])
        is_source = np.arange(len(floor)) < len(sources)
        stations = cls(position, floor, is_source, elevations.setting, elevations.water_level)
        return stations, source_rows, receiver_rows + np.int32(len(sources))

    @property
    def sources(self) -> np.ndarray:
        return self.position[self.is_source]

    @property
    def receivers(self) -> np.ndarray:
        return self.position[~self.is_source]

    def lowered(self, metres: float) -> "Stations":
        return replace(
            self, position=self.position + np.array([0, 0, metres]), floor=self.floor + metres
        )


def _distinct(plan: np.ndarray, z: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct positions, the floor at each, and each trace's row among them."""
    keys = [np.rint(values / _SAME_STATION) for values in (z, plan[:, 1], plan[:, 0])]
    order, new = np.lexsort(keys), np.zeros(len(z), bool)
    for key in keys:
        new |= np.diff(key[order], prepend=np.nan) != 0
    rows, first = np.empty(len(z), np.int32), order[new]
    rows[order] = np.cumsum(new) - 1
    return np.column_stack([plan[first], z[first]]), floor[first], rows


@dataclass(frozen=True)
class Terrain:
    """A survey's surfaces. ``levels`` follow its stations closely, and rays end on them.

    ``floating`` is their smoothed copy, the floating datum from which the time steps count time.
    ``surface`` is the ground on land, and ``seabed`` the sea floor where water depths are known.
    """

    levels: Levels
    floating: Levels
    surface: Level | None = None
    seabed: Level | None = None

    @classmethod
    def of(cls, stations: Stations, bins: Grid, longest_offset: float) -> "Terrain":
        """Fitted to stations in the frame of their CMP ``bins``. The offset is in metres."""
        close = _LEVEL_SMOOTHING * max(axis.step for axis in bins.axes[: 2 - bins.is_line])
        broad = max(_FLOATING_SMOOTHING * longest_offset, close)
        floor = _floor(stations, close, bins)
        return cls(
            _levels(stations, floor, close, bins),
            _levels(stations, _floor(stations, broad, bins), broad, bins),
            floor if stations.setting == "land" else None,
            floor if stations.setting in ("marine", "seabed") else None,
        )

    def on_datum(self, datum: float) -> "Terrain":
        surface, seabed = (own and own.on_datum(datum) for own in (self.surface, self.seabed))
        return Terrain(self.levels.on_datum(datum), self.floating.on_datum(datum), surface, seabed)


def _floor(stations: Stations, smoothing: float, bins: Grid) -> Level | None:
    known = stations[~np.isnan(stations.floor)]
    return (
        Level.through(known.position[:, :2], known.floor, smoothing, bins) if len(known) else None
    )


def _levels(stations: Stations, floor: Level | None, smoothing: float, bins: Grid) -> Levels:
    """Stations on or in the floor take its shape, which those of both kinds know, between them."""
    plan, z = stations.position[:, :2], stations.position[:, 2]
    on_floor = {"land": (True, True), "seabed": (False, True)}.get(stations.setting, (False, False))
    ends = []
    for own, follows in zip((stations.is_source, ~stations.is_source), on_floor):
        if floor is None or not follows or np.isnan(stations.floor[own]).any():
            ends.append(Level.through(plan[own], z[own], smoothing, bins))
            continue
        burial = Level.through(plan[own], (z - stations.floor)[own], smoothing, bins)
        ends.append(_sum(floor, burial))
    return Levels.of(ends[0], ends[1], plan)


def _sum(floor: Level, burial: Level) -> Level:
    if floor.is_flat:
        return replace(burial, coefficients=burial.coefficients + floor.coefficients[0])
    centres = np.stack(np.broadcast_arrays(*floor.knots.centres()), axis=-1)
    return replace(floor, coefficients=floor.coefficients + burial.at(centres).ravel())
