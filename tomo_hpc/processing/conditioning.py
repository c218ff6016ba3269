"""Making raw traces fit for velocity analysis and migration."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.sizes import frequency_factor
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import fft
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing import slow_noise
from tomo_hpc.processing.spectrum import dominant_period
from tomo_hpc.processing.statics import ElevationStatics
from tomo_hpc.processing.traces import delayed, gain_control, spectrum_length

_BAND, _AGC = (8.0, 70.0), 0.5  # Hz and s, at usual frequencies
_MUTE_TAPER = 0.04  # s, at most
_ABOVE_GROUND_ROLL, _BELOW_SIGNAL = 2.2, 0.8  # the lower corner, in their dominant frequencies
_OF_NYQUIST = 0.7
_EXAMPLES = 600  # traces
_TRACES_PER_BATCH = 512
_FILTER_ORDER = 8
_OFFSET_CLASSES = 12
_SOUND, _DEAD, _WILD = 1, 2, 3  # the marks of traces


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


def with_filters(options: ConditionOptions, gathers: Gathers) -> ConditionOptions:
    """With the band, the AGC and the mutes of slow noise that some of the traces call for."""
    (numbers, traces), time = gathers.examples(_EXAMPLES), gathers.grid.z
    offsets, fan = gathers.survey.offsets(numbers), options.ground_roll
    traces = delayed(traces, -gathers.statics(numbers) / time.step)
    if fan is None:
        fan = slow_noise.find_ground_roll(traces, offsets, time) or False
    period, lowest = dominant_period(traces) * time.step, 0.0
    ahead = traces * (time.values < offsets[:, None] / fan[1] - period / 2) if fan else traces
    if fan and ahead.any():
        roll, period = period, dominant_period(ahead) * time.step
        lowest = (
            _ABOVE_GROUND_ROLL / roll * (_ABOVE_GROUND_ROLL / 2 / roll < _BELOW_SIGNAL / period)
        )
    factor, nyquist = frequency_factor(period), 0.5 / time.step
    low = max(_BAND[0] * factor, min(lowest, _BELOW_SIGNAL / period))
    high = min(_BAND[1] * factor, _OF_NYQUIST * nyquist)
    defaults = {
        "band": (float(f"{low:.2g}"), float(f"{high:.3g}")),
        "agc": float(f"{_AGC / factor:.2g}"),
        "ground_roll": fan,
        "air_wave": slow_noise.has_air_wave(traces, offsets, time, period),
    }
    return options.with_defaults(defaults)


def check_band(options: ConditionOptions, interval: float) -> None:
    """Refuse a band that would leave nothing of traces with this sample ``interval`` (s)."""
    if options.band and options.band[0] >= 0.5 / interval:
        raise InputError(
            f"`band` starts above the data's Nyquist frequency, {0.5 / interval:g} Hz. Lower it."
        )


def resolved(options: ConditionOptions, gathers: Gathers, has_statics: bool) -> ConditionOptions:
    """With the defaults that suit gathers, which may have statics already. It logs them. Collective."""
    survey, given = gathers.survey, options
    options = parallel.on_root(lambda: with_filters(given, gathers))
    assert options.band
    agc = f", AGC {options.agc:g} s" if options.agc else ""
    log.say(f"band {' to '.join(f'{corner:g}' for corner in options.band)} Hz{agc}")
    if options.ground_roll:
        log.say("muting ground roll from {:g} to {:g} m/s".format(*options.ground_roll))
    if options.air_wave:
        log.say("muting the air wave")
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
    return options.model_copy(update={"statics": statics, "datum": datum})


class Conditioning:
    """Conditions gathers by ``resolved`` options, and counts this rank's dead and wild traces.

    ``statics`` are those that the traces get, in place of any elevation statics that they have.
    For good, each station's traces are first made earlier by its ``delays`` (s), and after the mutes
    later by its ``shifts`` (s).
    """

    def __init__(
        self,
        gathers: Gathers,
        options: ConditionOptions,
        delays: np.ndarray | None = None,
        shifts: np.ndarray | None = None,
    ) -> None:
        self._gathers, self._options, self._delays, self._shifts = gathers, options, delays, shifts
        self.killed = np.zeros(2, int)
        self.statics: ElevationStatics | None = None
        if options.statics and options.datum is not None:
            self.statics = ElevationStatics(options.datum, options.replacement_velocity)

    def blocks(self, marks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """This rank's trace numbers, their samples [trace, sample] and their marks, in batches.

        Traces that have ``marks`` from an earlier run are left out, but counted. Collective.
        """
        gathers, survey = self._gathers, self._gathers.survey
        numbers, examples = gathers.examples(_EXAMPLES)
        usual = UsualLevel.of(examples, survey.offsets(numbers))
        self.killed += [np.sum(marks[parallel.even_share(len(marks))] == m) for m in (_DEAD, _WILD)]
        left = parallel.once_per_node(lambda: np.sort(survey.order[marks[survey.order] == 0]))
        own = left[parallel.even_share(len(left))]
        for batch in log.progress(batches(own, _TRACES_PER_BATCH), "conditioning"):
            traces, offsets = gathers.read(batch), survey.offsets(batch)
            dead, wild = bad_traces(traces, offsets, usual, self._options.wild)
            self.killed += dead.sum(), wild.sum()
            traces[dead | wild | (offsets < self._options.min_offset)] = 0
            had = gathers.statics(batch)
            shifts = self.statics.of(survey, batch) - had if self.statics else np.zeros(len(batch))
            if self._delays is not None and (late := self._delays[survey.source[batch]]).any():
                traces = delayed(traces, -late / survey.grid.z.step)
            if self._shifts is not None:
                shifts += self._shifts[survey.source[batch]] + self._shifts[survey.receiver[batch]]
            conditioned = condition(traces, survey.grid.z, offsets, shifts, self._options)
            yield batch, conditioned, np.select([dead, wild], [_DEAD, _WILD], _SOUND)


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
    # Between spikes, zeros are silence and no mute.
    live[live.any(axis=1) & ~(live[:, 1:] & live[:, :-1]).any(axis=1)] = True
    first, last = time.values[live.argmax(axis=1)], time.values[::-1][live[:, ::-1].argmax(axis=1)]
    traces = (
        traces
        - live * (traces.sum(axis=1) / np.maximum(live.sum(axis=1), 1)).astype(np.float32)[:, None]
    )
    traces *= np.maximum(time.values, time.step).astype(np.float32) ** options.gain
    length = spectrum_length(time.count + int(np.abs(statics).max(initial=0) / time.step))
    frequency = np.maximum(fft.rfftfreq(length, time.step), 1e-9)
    low, high = np.reshape(options.band, (2, -1)).mean(axis=1)
    if len(options.band) == 4:
        response = np.interp(frequency, options.band, [0, 1, 1, 0])
    else:
        response = 1 / (1 + (low / frequency) ** _FILTER_ORDER)
        response /= 1 + (frequency / high) ** _FILTER_ORDER
    shift = np.exp(-2j * np.pi * frequency * statics[:, None])
    traces = fft.irfft(fft.rfft(traces, length) * response * shift, length)[:, : time.count]

    recorded = time.values - statics[:, None]
    # What was muted already stays so; AGC would raise what the filter leaks into it.
    keep = (
        (recorded >= first[:, None] - time.step) & (recorded <= last[:, None] + time.step)
    ).astype(float)
    period = 1 / np.sqrt(max(low, high / 10) * high)
    for fan in (options.ground_roll, options.air_wave and slow_noise.AIR_WAVE):
        if fan:
            keep *= slow_noise.outside(fan, offsets, recorded, period)
    for pairs, side in ((options.mute, 1), (options.inner_mute, -1)):
        if pairs:
            edge = np.interp(offsets, *np.transpose(pairs))[:, None]
            keep *= np.clip(side * (recorded - edge) / min(_MUTE_TAPER, period), 0, 1)
    if options.agc:
        traces = gain_control(traces * (keep > 0), options.agc / time.step)
    return (traces * keep).astype(np.float32)
