"""What trace headers say about the heights of sources and receivers."""

import numpy as np
from segyio import TraceField

from tomo_hpc.formats.segy.traces import Rows, TraceFile, with_scalar
from tomo_hpc.formats.stations.recorded import End

_WORDS = (
    TraceField.SourceSurfaceElevation,
    TraceField.SourceDepth,
    TraceField.SourceWaterDepth,
    TraceField.ReceiverGroupElevation,
    TraceField.GroupWaterDepth,
)


def height_words(file: TraceFile, rows: Rows, scalar: int | None) -> np.ndarray:
    """Bytes 45, 49, 61, 41 and 65 of some traces (n, 5), in the file's unit.

    A ``scalar`` takes the place of byte 69's.
    """
    factor = file.word(TraceField.ElevationScalar, rows) if scalar is None else scalar
    return np.column_stack([with_scalar(file.word(word, rows), factor) for word in _WORDS])


def recorded_ends(
    file: TraceFile, traces: np.ndarray, source: np.ndarray, receiver: np.ndarray, words: np.ndarray
) -> tuple[End, End]:
    """Of some traces, from their map positions (n, 2) and ``height_words``, all in metres."""
    surface, hole, source_water, height, receiver_water = words.T
    at_source, at_receiver = (
        f"byte {file.byte_of(word)}"
        for word in (TraceField.SourceSurfaceElevation, TraceField.ReceiverGroupElevation)
    )
    unburied = np.zeros(len(traces))
    return (
        End("source", file.path, traces, source, surface, hole, source_water, at_source),
        End("receiver", file.path, traces, receiver, height, unburied, receiver_water, at_receiver),
    )
