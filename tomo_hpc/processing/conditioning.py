"""Making raw traces fit for velocity analysis and migration."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tomo_hpc.data.grid import Axis
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.traces import gain_control, spectrum_length

_MUTE_TAPER = 0.04  # s
_FILTER_ORDER = 8
_OFFSET_CLASSES = 12


@dataclass(frozen=True)
class UsualLevel:
    """The median rms amplitude of live traces against offset."""

    offsets: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, traces: np.ndarray, offsets: np.ndarray) -> "UsualLevel":
        level = traces.std(axis=1, dtype=float)
        live = np.flatnonzero(level > 0)
        groups = np.array_split(live[np.argsort(offsets[live])], _OFFSET_CLASSES)
        medians = [[np.median(offsets[g]), np.median(level[g])] for g in groups if len(g)]
        return cls(*np.array(medians or [[0.0, np.inf]]).T)


def bad_traces(
    traces: np.ndarray, offsets: np.ndarray, usual: UsualLevel, wild: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which traces are dead, and which are wild."""
    level = traces.std(axis=1, dtype=float)
    return level == 0, level > (wild or np.inf) * np.interp(offsets, usual.offsets, usual.levels)


def elevation_statics(elevations: np.ndarray, datum: float, velocity: float) -> np.ndarray:
    """The time (s) to add to traces whose source and receiver have these heights (n, 2)."""
    return (datum - elevations).sum(axis=1) / velocity


def condition(
    traces: np.ndarray,
    time: Axis,
    offsets: np.ndarray,
    statics: np.ndarray,
    options: ConditionOptions,
) -> np.ndarray:
    """Gain, band-pass, statics, mutes and AGC, in that order. Mute times are before statics."""
    assert options.band
    live = traces != 0
    first, last = time.values[live.argmax(axis=1)], time.values[::-1][live[:, ::-1].argmax(axis=1)]
    traces = (
        traces
        - live * (traces.sum(axis=1) / np.maximum(live.sum(axis=1), 1)).astype(np.float32)[:, None]
    )
    traces *= np.maximum(time.values, time.step).astype(np.float32) ** options.gain
    length = spectrum_length(time.count + int(np.abs(statics).max(initial=0) / time.step))
    frequency = np.maximum(fft.rfftfreq(length, time.step), 1e-9)
    low, high = options.band
    response = (
        1 / (1 + (low / frequency) ** _FILTER_ORDER) / (1 + (frequency / high) ** _FILTER_ORDER)
    )
    shift = np.exp(-2j * np.pi * frequency * statics[:, None])
    traces = fft.irfft(fft.rfft(traces, length) * response * shift, length)[:, : time.count]

    recorded = time.values - statics[:, None]
    # What was muted already stays so; AGC would raise what the filter leaks into it.
    keep = (
        (recorded >= first[:, None] - time.step) & (recorded <= last[:, None] + time.step)
    ).astype(float)
    for pairs, side in ((options.mute, 1), (options.inner_mute, -1)):
        if pairs:
            edge = np.interp(offsets, *np.transpose(pairs))[:, None]
            keep *= np.clip(side * (recorded - edge) / _MUTE_TAPER, 0, 1)
    if options.agc:
        traces = gain_control(traces * (keep > 0), options.agc / time.step)
    return (traces * keep).astype(np.float32)
