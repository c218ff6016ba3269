"""The dominant period of seismic data, which sets the size of every window."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import Volume
from tomo_hpc.errors import InputError


def period_of(data: Gathers | Volume) -> float:
    """In seconds or metres, as the vertical axis is, from traces all over the data. Collective."""

    def measure() -> float:
        if isinstance(data, Gathers):
            return dominant_period(data.examples(500)[1])
        xs, ys = (slice(0, None, max(1, axis.count // 24)) for axis in data.grid.axes[:2])
        return dominant_period(data.read(xs, ys).reshape(-1, data.grid.z.count))

    return parallel.on_root(measure) * data.grid.z.step


def dominant_period(traces: np.ndarray) -> float:
    """The period in samples at the centre of the power spectrum, above its floor of white noise."""
    live = traces[traces.std(axis=-1) > 0].astype(float)
    if not len(live):
        raise InputError(
            "the seismic data hold nothing but dead traces. Check the input and mutes."
        )
    live = (live - live.mean(axis=-1, keepdims=True)) / live.std(axis=-1, keepdims=True)
    power = (np.abs(np.fft.rfft(live)) ** 2).sum(axis=0)
    power = np.maximum(power - np.median(power), 0) + 1e-9 * power
    return float(power.sum() / (power @ np.fft.rfftfreq(traces.shape[-1])))
