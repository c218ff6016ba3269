"""Shot records over the made-up earth: primaries along rays, and band-limited noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.tables import batches
from tomo_hpc.lazy import fft
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth, reflection_times

_TRACES_PER_BATCH = 2048
_LONGEST_OFFSET_PER_DEPTH = 1.7
_FIRST_ARRIVAL = 3.0  # times as strong as a reflection


def ricker(time: np.ndarray, frequency: float) -> np.ndarray:
    """A zero-phase wavelet with a peak of one."""
    square = (np.pi * frequency * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


@dataclass(frozen=True)
class Acquisition:
    """The ``source`` and ``receiver`` (trace, 2) of each trace in shot order, and the recording."""

    source: np.ndarray
    receiver: np.ndarray
    time: Axis
    frequency: float

    @classmethod
    def line(cls, earth: Earth, density: int = 1) -> "Acquisition":
        """End-on shots every 50 m, with offsets from 100 to 2500 m. ``density`` adds shots."""
        shots, offsets = np.arange(200, earth.width + 1, 50 / density), np.arange(100, 2501, 50)
        source = np.repeat(shots, len(offsets))
        receiver = source - np.tile(offsets, len(shots))
        ends = (np.column_stack([x, 0 * x])[receiver >= 0] for x in (source, receiver))
        return cls(next(ends), next(ends), Axis(0.0, 0.004, 626), 22.0)

    @classmethod
    def fixed_spread(cls, earth: Earth) -> "Acquisition":
        """Receivers every 50 m and shots halfway between them, with offsets up to 2000 m each way."""
        stations = np.arange(100.0, earth.width - 99, 50)
        shot, channel = np.nonzero(np.abs(stations[:-1, None] + 25 - stations) <= 2000)
        source, receiver = (
            np.column_stack([x, 0 * x]) for x in (stations[shot] + 25, stations[channel])
        )
        return cls(source, receiver, Axis(0.0, 0.004, 676), 22.0)

    @classmethod
    def orthogonal(cls, earth: Earth) -> "Acquisition":
        """Receiver lines along x and source lines along y, 420 m apart, with stations every 70 m."""
        stations, lines = np.arange(35, earth.width, 70.0), np.arange(0, earth.width + 1, 420.0)
        receivers = np.array([(x, y) for y in lines for x in stations])
        sources = np.array([(x, y) for x in lines for y in stations])
        shot, channel = np.nonzero(np.linalg.norm(sources[:, None] - receivers, axis=-1) <= 2000)
        return cls(sources[shot], receivers[channel], Axis(0.0, 0.008, 301), 15.0)


def record(
    earth: Earth, acquisition: Acquisition, signal_to_noise: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """This rank's trace numbers and samples. The ratio is in dB over the whole record. Collective."""
    medium, time = GridMedium.of(earth.truth()), acquisition.time.values
    levels = earth.levels
    wavelet = ricker(time - time.mean(), acquisition.frequency)
    # Noise is shaped like the signal's own spectrum, which no filter could then remove.
    shape = np.abs(fft.rfft(wavelet))
    work = batches(np.arange(len(acquisition.source)), _TRACES_PER_BATCH)
    for batch in log.progress(work[parallel.rank() :: parallel.size()], "modelling"):
        source, receiver = acquisition.source[batch], acquisition.receiver[batch]
        traces, offset = np.zeros((len(batch), len(time))), receiver - source
        for number, reflector in enumerate(earth.reflectors):
            seen = np.flatnonzero(np.hypot(*offset.T) < _LONGEST_OFFSET_PER_DEPTH * reflector.depth)
            arrival = reflection_times(
                medium, reflector, (source + receiver)[seen] / 2, offset[seen], levels
            )[0]
            traces[seen] += (-1) ** number * np.nan_to_num(
                ricker(time - arrival[:, None], acquisition.frequency)
            )
        if (breaks := earth.first_breaks(np.stack([source, receiver], axis=1))) is not None:
            traces += _FIRST_ARRIVAL * ricker(time - breaks[:, None], acquisition.frequency)
        if signal_to_noise is not None:
            white = np.random.default_rng(batch[0]).normal(size=traces.shape)
            noise = fft.irfft(fft.rfft(white) * shape, len(time))
            traces += noise * traces.std() / noise.std() * 10 ** (-signal_to_noise / 20)
        yield batch, traces
