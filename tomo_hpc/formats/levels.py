"""The levels of stations, as groups inside the HDF5 files of what was measured from them."""

import h5py
import numpy as np

from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Frame
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5

STATIONS = "station_levels"
"""The group of the levels at which rays end."""

_FLOATING = "floating_datum"
_ENDS = ("source", "receiver")


def write_levels(file: h5py.Group, name: str, levels: Levels) -> None:
    """As spline coefficients, with their knots and their frame."""
    group = file.create_group(name)
    group.attrs["gap"] = levels.gap
    for end, level in zip(_ENDS, levels.ends):
        write_level(group, end, level)


def write_level(file: h5py.Group, name: str, level: Level) -> None:
    """The same for one surface."""
    knots, frame = level.knots, level.frame
    stored = file.create_dataset(name, data=level.coefficients.reshape(knots.shape))
    stored.attrs.update(origin=frame.origin, angle=frame.angle, datum=frame.datum, units="m")
    stored.attrs["knots"] = [(axis.start, axis.step, axis.count) for axis in (knots.x, knots.y)]
    hdf5.mark_as_version_2(file)


def read_levels(file: h5py.Group, name: str) -> Levels | None:
    """None if the file has none."""
    if name not in file:
        return None
    source, receiver = (read_level(file[name], end) for end in _ENDS)
    return Levels(source, receiver, float(file[name].attrs["gap"]))


def read_level(file: h5py.Group, name: str) -> Level:
    """One surface, which must be there."""
    stored = hdf5.dataset(file, name)
    axes = (Axis(float(start), float(step), int(n)) for start, step, n in stored.attrs["knots"])
    knots, (east, north) = Knots(*axes), stored.attrs["origin"].tolist()
    if stored.shape != knots.shape or not np.isfinite(stored).all():
        raise InputError(f"{file.file.filename}: {stored.name} is damaged. Write the file again.")
    frame = Frame((east, north), float(stored.attrs["angle"]), float(stored.attrs["datum"]))
    return Level(knots, np.asarray(stored, float).ravel(), frame)


def write_floating_datum(file: h5py.Group, floating: FloatingDatum | None) -> None:
    """With the stations' own levels, from which it is reached."""
    if floating:
        write_levels(file, _FLOATING, floating.levels)
        write_levels(file, STATIONS, floating.stations)
        file.attrs["replacement_velocity"] = floating.velocity


def read_floating_datum(file: h5py.Group) -> FloatingDatum | None:
    """None if the file's times count from z = 0."""
    levels, stations = read_levels(file, _FLOATING), read_levels(file, STATIONS)
    if levels is None or stations is None:
        return None
    return FloatingDatum(levels, stations, float(file.attrs["replacement_velocity"]))
