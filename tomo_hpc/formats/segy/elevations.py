"""The elevations of sources and receivers, from trace headers."""

import numpy as np
from segyio import TraceField

from tomo_hpc.data.stations import Elevations
from tomo_hpc.formats.segy.traces import Rows, TraceFile

_WORDS = (
    TraceField.SourceSurfaceElevation,
    TraceField.SourceDepth,
    TraceField.ReceiverGroupElevation,
    TraceField.SourceWaterDepth,
    TraceField.GroupWaterDepth,
)
_ON_SEABED = 0.9  # of the water depth


def elevation_words(file: TraceFile, rows: Rows) -> np.ndarray:
    """Bytes 45, 49, 41, 61 and 65 of some traces (n, 5), scaled, in the file's unit."""
    return np.column_stack([file.scaled(word, TraceField.ElevationScalar, rows) for word in _WORDS])


def elevations_of(words: np.ndarray) -> Elevations:
    """What those words (n, 5) mean, once they are in metres."""
    surface, depth, receiver, source_water, receiver_water = words.T
    if not words.any():
        return Elevations.unknown(len(words))
    if not (source_water.any() or receiver_water.any()) and (surface.any() or receiver.max() > 0):
        return Elevations(surface - depth, receiver, surface, receiver, "land")
    floors = [np.where(water > 0, -water, np.nan) for water in (source_water, receiver_water)]
    if receiver_water.any() and np.median(-receiver - _ON_SEABED * receiver_water) > 0:
        return Elevations(-depth, receiver, floors[0], receiver, "seabed")
    return Elevations(-depth, receiver, floors[0], floors[1], "marine")
