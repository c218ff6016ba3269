"""A first look at gathers: how raw they are, and how much signal they hold."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.survey import Gathers
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.conditioning import UsualLevel, bad_traces, condition, with_filters
from tomo_hpc.processing.first_breaks.arrivals import Arrivals
from tomo_hpc.processing.seabed import Seabed, find_seabed
from tomo_hpc.processing.signal_share import signal_share
from tomo_hpc.processing.spectrum import dominant_period

_EXAMPLES = 600  # traces
_WINDOWS = 8  # down a trace
_UNEVEN = 30.0  # times the usual amplitude, in its strongest window


@dataclass(frozen=True)
class Inspection:
    """``faults`` say in words why the traces need ``conditioning``, if they do.

    ``frequency`` (Hz) is the dominant one after that, and ``signal`` the reflections' share of a
    trace's energy where they are. ``seabed`` is one that only the traces show.
    On land it may have ``first_arrivals`` that can be picked.
    """

    faults: list[str]
    conditioning: ConditionOptions
    frequency: float
    signal: float
    seabed: Seabed | None
    first_arrivals: Arrivals | None

    @classmethod
    def of(cls, gathers: Gathers) -> "Inspection":
        """From some traces all over the survey. Not collective."""
        options, time = with_filters(ConditionOptions(statics=False), gathers), gathers.grid.z
        faults = _faults(gathers, options)
        raw = gathers

        def conditioned(numbers: np.ndarray) -> np.ndarray:
            offsets = raw.survey.offsets(numbers)
            return condition(raw.read(numbers), time, offsets, 0 * offsets, options)

        if faults:
            gathers = replace(raw, read=conditioned)
        period = dominant_period(gathers.examples(_EXAMPLES)[1]) * time.step
        seabed = None if gathers.survey.terrain.seabed else find_seabed(gathers, period)
        is_at_sea = bool(seabed) or raw.survey.stations.setting in ("marine", "seabed")
        arrivals = None if is_at_sea else Arrivals.of(raw)
        first_arrivals = None if arrivals and arrivals.doubt else arrivals
        return cls(
            faults, options, 1 / period, signal_share(gathers, period), seabed, first_arrivals
        )


def _faults(gathers: Gathers, options: ConditionOptions) -> list[str]:
    numbers, traces = gathers.examples(_EXAMPLES)
    offsets = gathers.survey.offsets(numbers)
    dead, wild = bad_traces(traces, offsets, UsualLevel.of(traces, offsets), options.wild)
    windows = np.array([part.std(axis=1) for part in np.array_split(traces[~dead], _WINDOWS, 1)])
    usual = np.nanmedian(np.where(windows > 0, windows, np.nan), axis=0)
    levels = np.quantile(windows.max(axis=0), [0.05, 0.95])
    power = (np.abs(np.fft.rfft(traces[~dead] / traces[~dead].std(axis=1)[:, None])) ** 2).sum(0)
    assert options.band
    hum = power[np.fft.rfftfreq(traces.shape[1], gathers.grid.z.step) < options.band[0] / 3].sum()
    found = {
        "ground roll": options.ground_roll,
        "an air wave": options.air_wave,
        "wild traces": wild.any(),
        "strong noise of low frequency": hum > 0.1 * power.sum(),
        "very uneven amplitudes": max(np.median(windows.max(axis=0) / usual), levels[1] / levels[0])
        > _UNEVEN,
    }
    return [fault for fault, is_there in found.items() if is_there]
