"""Making raw traces fit for velocity analysis and migration."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.tables import batches
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import fft
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.statics import ElevationStatics
from tomo_hpc.processing.traces import gain_control, spectrum_length

_BAND = (8.0, 70.0)  # Hz, by default
_OF_NYQUIST = 0.7
_EXAMPLES = 600  # traces
_TRACES_PER_BATCH = 512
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


def resolved(options: ConditionOptions, survey: Survey, has_statics: bool) -> ConditionOptions:
    """With the defaults that suit a survey, whose traces may have statics already. It logs them."""
    nyquist = 0.5 / survey.grid.z.step
    band = options.band or (_BAND[0], min(_BAND[1], _OF_NYQUIST * nyquist))
    if band[0] >= nyquist:
        raise InputError(
            f"`band` starts above the data's Nyquist frequency, {nyquist:g} Hz. Lower it."
        )
    log.say(
        f"band {band[0]:g} to {band[1]:g} Hz" + (f", AGC {options.agc:g} s" if options.agc else "")
    )
    statics, datum = options.statics, options.datum
    if statics is None:
        in_water = survey.stations.setting in ("marine", "seabed")
        has_relief = bool(np.ptp(survey.stations.receivers[:, 2]))
        statics = (has_relief or datum is not None) and not (has_statics or in_water)
        if has_statics:
            log.say("statics: none, since some were applied already")
        elif in_water:
            log.say("statics: none, since these are marine data")
    if statics:
        datum = survey.grid.frame.datum if datum is None else datum
        shifts = ElevationStatics(datum, options.replacement_velocity).of(survey, survey.sample)
        log.say(
            f"statics: {1e3 * shifts.min():.0f} to {1e3 * shifts.max():.0f} ms, to a datum at "
            f"{datum:g} m with {options.replacement_velocity:g} m/s"
        )
    return options.model_copy(update={"band": band, "statics": statics, "datum": datum})


class Conditioning:
    """Conditions gathers by ``resolved`` options, and counts this rank's dead and wild traces.

    ``statics`` are those that the traces get, in place of any elevation statics that they have.
    """

    def __init__(self, gathers: Gathers, options: ConditionOptions) -> None:
        self._gathers, self._options = gathers, options
        self.killed = np.zeros(2, int)
        self.statics: ElevationStatics | None = None
        if options.statics and options.datum is not None:
            self.statics = ElevationStatics(options.datum, options.replacement_velocity)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """This rank's trace numbers and their samples [trace, sample], a batch at a time."""
        gathers, survey = self._gathers, self._gathers.survey
        numbers, examples = gathers.examples(_EXAMPLES)
        usual = UsualLevel.of(examples, survey.offsets(numbers))
        own = np.sort(survey.order)[parallel.even_share(len(survey.order))]
        for batch in log.progress(batches(own, _TRACES_PER_BATCH), "conditioning"):
            traces, offsets = gathers.read(batch), survey.offsets(batch)
            dead, wild = bad_traces(traces, offsets, usual, self._options.wild)
            self.killed += dead.sum(), wild.sum()
            traces[dead | wild] = 0
            had = gathers.statics(batch)
            shifts = self.statics.of(survey, batch) - had if self.statics else np.zeros(len(batch))
            yield batch, condition(traces, survey.grid.z, offsets, shifts, self._options)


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
