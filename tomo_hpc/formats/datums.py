"""Referring the depths in a file to the datum of the flow that reads it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Grid
from tomo_hpc.errors import InputError
from tomo_hpc.formats.columns import Rows

_UNSURVEYED = 500.0  # m by which hills with no station on them may rise above the highest one


@dataclass(frozen=True)
class Datum:
    """A flow's z = 0, as an ``elevation``. All elevations are in metres above sea level.

    Depths count from ``unstated`` in files that name no datum. ``ground`` is the highest that the
    inputs reach. The datum is ``known`` if an input other than the wells gives any elevation, and
    ``origin`` says which. The input model ``is_flattened`` if it was made for stations that statics
    or flat ground put on its z = 0.
    """

    elevation: float = 0.0
    unstated: float = 0.0
    ground: float = 0.0
    known: bool = False
    origin: str = ""
    is_flattened: bool = False

    @classmethod
    def at(cls, elevation: float) -> "Datum":
        """For files that were made on it."""
        return cls(elevation, elevation, elevation, known=True)

    @property
    def stated(self) -> float | None:
        """What the flow's tables say of it: nothing, if z = 0 is just where the stations are."""
        return self.elevation if self.known or self.elevation else None

    def of_file(self, path: Path, stated: float | None) -> float:
        """The elevation from which a file's depths count, given the one that it states."""
        if stated is None and self.unstated != self.elevation:
            log.warn(
                f"{path.name} states no datum, so its depths are taken to count from the input "
                f"model's, at {self.unstated:g} m. If they do not, give it a `datum`."
            )
        elif stated is None and self.elevation and self.origin:
            log.say(f"{path.name}: taking its depths from the flow's datum, as it states none")
        elif stated is not None and stated != self.elevation:
            log.say(f"{path.name}: its datum at {stated:g} m is referred to the flow's")
        return self.unstated if stated is None else stated


SEA_LEVEL = Datum()
"""That of a flow with no elevations."""


def counted_from(grid: Grid, datum: float) -> Grid:
    """A grid whose vertical axis, just as it stands, counts from an elevation (m)."""
    return grid.on_datum(datum, in_time=True)


def in_the_air(heights: np.ndarray, datum: Datum) -> bool:
    """Whether elevations (m) all lie at or above the highest ground, as depths of the wrong sign do."""
    return bool(heights.min() >= datum.ground and heights.max() > datum.ground)


def check_underground(rows: Rows, heights: np.ndarray, datum: Datum) -> None:
    """Refuse rows whose elevations (m) lie above the highest ground."""
    if (flying := np.flatnonzero(heights > datum.ground + _UNSURVEYED * datum.known)).size:
        raise InputError(
            f"{rows.place(flying[0])}: z is {rows['z'][flying[0]]:g}, which is "
            f"{heights[flying[0]] - datum.ground:.0f} m above the highest ground ({len(flying)} of "
            f"{len(rows)} rows are above it). Give depths positive down, and check the `datum`."
        )
