"""A SEG-Y or SU file as traces and header words, in the program's units."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.data.grid import Axis
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.segy.storage import (
    HEADER_BYTES,
    IBM,
    IEEE,
    INTEGERS,
    Storage,
    from_ibm,
    storage_of,
)
from tomo_hpc.formats.units import LENGTHS
from tomo_hpc.options.inputs import HeaderOptions

Rows = slice | np.ndarray

SHIFTED_MARK = "STATICS APPLIED"
"""In the text header of a file that the program moved to a datum."""

LONG_WORDS = (*range(1, 29, 4), *range(37, 69, 4), *range(73, 89, 4), *range(181, 201, 4))
"""The first bytes, up to 200, of the header words that have four. The others have two."""

LATE_LONG_WORDS = (205, 219, 225, 233, 237)
"""Those beyond byte 200, in SEG-Y."""

LINE_STEP = 4
"""The most by which line numbers usually step. Few bins are so small."""

_NOWHERE = 0  # in place of the byte of a word that the standard does not have
_NAMED = {
    "cdp": TraceField.CDP,
    "offset": TraceField.offset,
    "source_x": TraceField.SourceX,
    "source_y": TraceField.SourceY,
    "receiver_x": TraceField.GroupX,
    "receiver_y": TraceField.GroupY,
    "cdp_x": TraceField.CDP_X,
    "cdp_y": TraceField.CDP_Y,
    "inline": TraceField.INLINE_3D,
    "crossline": TraceField.CROSSLINE_3D,
    "source_elevation": TraceField.SourceSurfaceElevation,
    "source_depth": TraceField.SourceDepth,
    "receiver_elevation": TraceField.ReceiverGroupElevation,
    "source_water_depth": TraceField.SourceWaterDepth,
    "receiver_water_depth": TraceField.GroupWaterDepth,
    "source_static": TraceField.SourceStaticCorrection,
    "receiver_static": TraceField.GroupStaticCorrection,
    "total_static": TraceField.TotalStaticApplied,
    "record": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
    "source_station": TraceField.EnergySourcePoint,
    "receiver_station": _NOWHERE,
}
# Identification codes: dead, dummy, time break, uphole, sweep and the like, and a vibrator's signals.
_NOT_SEISMIC = (*range(2, 11), *range(18, 23))
_SEISMIC = (0, 1, 25)  # unknown, in time and in depth
_INTERPOLATED = 16384  # added to a code
_UPRIGHT, _SIDEWAYS = (11, 12, 15), (14, 17, 13, 16)  # sensors, the best for P waves first
_SHARED_WITH_SU = 180  # bytes of a trace header
_MAPPED_BYTES = 1 << 24
_MOST_LATER = 10  # lengths of a trace, by which one may start after another


def with_scalar(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """A scalar is a multiplier, or a divisor if negative. Zero stands for 1."""
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def word_size(kind: str) -> int:
    """The bytes of a type of word under `headers`."""
    return 2 if kind.endswith("16") else 4


class TraceFile:
    """Header words are read when asked for. ``unit`` is the user's word on the unit of length."""

    def __init__(
        self, path: Path, options: HeaderOptions | None = None, unit: str | None = None
    ) -> None:
        self.path, self.options, self.given_unit = path, options or HeaderOptions(), unit
        try:
            self.storage = self._storage()
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
        self.count = self.storage.count
        self._held: tuple[slice, np.ndarray] | None = None
        self._moved = {int(_NAMED[name]): word for name, word in self.options.headers.items()}
        for byte, kind in self._moved.values():
            if byte + word_size(kind) > HEADER_BYTES + 1:
                raise InputError(
                    f"{path}: `headers` has an {kind} at byte {byte}, past the header's end."
                )

    def _storage(self) -> Storage:
        storage = storage_of(self.path)
        if not self.options.sample_format:
            return storage
        if storage.code not in (IBM, IEEE, INTEGERS):
            raise InputError(
                f"{self.path}: `sample_format` is for 32-bit floats, but this is "
                f"{storage.describe()}. Remove it."
            )
        return replace(storage, code=IBM if self.options.sample_format == "ibm" else IEEE)

    def word(self, field: int, rows: Rows = slice(None)) -> np.ndarray:
        """One of the standard's words for some traces, from wherever the options say that it is."""
        if moved := self._moved.get(int(field)):
            return self.raw(*moved, rows)
        values = self.raw(int(field), "int32" if int(field) in LONG_WORDS else "int16", rows)
        return values * (bool(self.storage.head) or int(field) <= _SHARED_WITH_SU)

    def named(self, name: str, rows: Rows) -> np.ndarray:
        """A word by its name under `headers`; zeros if it has no byte."""
        if self.byte_of(_NAMED[name]) == _NOWHERE:
            return np.zeros_like(self.word(TraceField.FieldRecord, rows))
        return self.word(_NAMED[name], rows)

    def byte_of(self, field: int) -> int:
        """Where one of the standard's words is read, counted from 1."""
        return self._moved.get(int(field), (int(field),))[0]

    def raw(self, byte: int, kind: str, rows: Rows = slice(None)) -> np.ndarray:
        """The word of a numpy type, or an IBM float, at a byte that is counted from 1."""
        if kind == "ibm":
            return from_ibm(self.raw(byte, "uint32", rows))
        stored = np.dtype(kind).newbyteorder(self.storage.order)  # type: ignore[arg-type]
        words = self.header_bytes(rows, slice(byte - 1, byte - 1 + stored.itemsize))
        with np.errstate(invalid="ignore"):
            result = words.view(stored)[:, 0].astype(float if stored.kind == "f" else np.int64)
        return np.nan_to_num(result, posinf=0, neginf=0)

    @contextmanager
    def holding(self, rows: slice) -> Iterator[None]:
        """Keep the headers of a run of traces in memory, while many of their words are read."""
        self._held = rows, self.header_bytes(rows, slice(0, HEADER_BYTES))
        try:
            yield
        finally:
            self._held = None

    def header_bytes(self, rows: Rows, span: slice) -> np.ndarray:
        """A ``span`` of the headers of some traces, as [trace, byte]."""
        if self._held and rows is self._held[0]:
            return self._held[1][:, span]
        numbers = np.arange(*rows.indices(self.count)) if isinstance(rows, slice) else rows
        if len(self.some) / 2 < len(numbers) <= len(self.some):
            among = np.searchsorted(self.some, numbers).clip(max=len(self.some) - 1)
            if (self.some[among] == numbers).all() and self.count > len(self.some):
                return self._some_headers[among, span]
        return self._read_headers(numbers, span)

    @cached_property
    def _some_headers(self) -> np.ndarray:
        """Many of their words are asked for, and they lie all over the file."""
        return self._read_headers(self.some, slice(0, HEADER_BYTES))

    def _read_headers(self, numbers: np.ndarray, span: slice) -> np.ndarray:
        storage = self.storage
        result = np.empty((len(numbers), span.stop - span.start), np.uint8)
        # Mapping a part at a time keeps a large file out of the process's memory.
        parts = numbers // max(_MAPPED_BYTES // storage.trace_bytes, 1)
        order = np.argsort(parts, kind="stable")
        for chosen in (
            np.split(order, np.flatnonzero(np.diff(parts[order])) + 1) if len(numbers) else ()
        ):
            first, count = int(numbers[chosen].min()), int(np.ptp(numbers[chosen])) + 1
            start = len(storage.head) + first * storage.trace_bytes
            data = np.memmap(self.path, np.uint8, "r", start, (count, storage.trace_bytes))
            result[chosen] = data[numbers[chosen] - first, span]
        return result

    def scaled(self, field: int, scalar: int, rows: Rows = slice(None)) -> np.ndarray:
        """A header word with its scalar applied: a multiplier, or a divisor if negative."""
        factor = self.word(scalar, rows)
        if scalar == TraceField.SourceGroupScalar and self.options.coordinate_scalar is not None:
            factor[:] = self.options.coordinate_scalar
        elif scalar == TraceField.ScalarTraceHeader:  # older files keep other things there
            factor[~np.isin(np.abs(factor), 10 ** np.arange(5))] = 1
        return with_scalar(self.word(field, rows), factor)

    def points(self, x_field: int, rows: Rows = slice(None)) -> np.ndarray:
        """Coordinates (n, 2) in the file's own unit, from an x word and the y word after it."""
        fields = (int(x_field), int(x_field) + 4)
        return np.column_stack([self.scaled(f, TraceField.SourceGroupScalar, rows) for f in fields])

    def live(self, rows: Rows = slice(None)) -> np.ndarray:
        """Which traces are not flagged as dead, as auxiliary or as another component."""
        codes, (listed, are_wanted) = self._codes(rows), self._choice_of_codes
        return np.isin(codes, listed) == are_wanted

    def _codes(self, rows: Rows) -> np.ndarray:
        codes = self.word(TraceField.TraceIdentificationCode, rows)
        return np.where(codes > _INTERPOLATED, codes - _INTERPOLATED, codes)

    @cached_property
    def _choice_of_codes(self) -> tuple[list[int], bool]:
        """Identification codes, and whether they are the wanted ones or the others.

        Of several components, only the best for P waves is wanted. Codes that the standard does not
        give to seismic data are auxiliary, unless the file has little else or its headers are junk.
        """
        rows = np.union1d(self.some, np.arange(min(self.count, 1000)))
        codes = self._codes(rows)
        codes, sensors = codes[~np.isin(codes, _NOT_SEISMIC)], (*_UPRIGHT, *_SIDEWAYS)
        is_odd = ~np.isin(codes, (*_SEISMIC, *sensors))
        is_private = is_odd.any() and (is_odd.mean() > 0.75 or self._lengths_differ(rows))
        has_plain = is_private or np.isin(codes, _SEISMIC).any()
        choices = [code for code in (_UPRIGHT if has_plain else sensors) if code in codes]
        kept = choices[:1] or _UPRIGHT
        if is_private:
            return [*_NOT_SEISMIC, *(set(sensors) - set(kept))], False
        return [*_SEISMIC, *kept], True

    @cached_property
    def some(self) -> np.ndarray:
        """The numbers of a few thousand traces from all over the file."""
        return np.unique(np.linspace(0, self.count - 1, min(self.count, 2003)).astype(int))

    @property
    def is_shifted(self) -> bool:
        """Whether the program has applied statics to it."""
        return SHIFTED_MARK in self.storage.text[37 * 80 : 38 * 80]

    @property
    def is_correlated(self) -> bool:
        """Whether it says that its traces are correlated vibroseis."""
        return self.storage.binary(3249) == 2

    @property
    def parts(self) -> list["TraceFile"]:
        """The files that it is made of."""
        return [self]

    def place(self, trace: int) -> str:
        """The file and the number of a trace, to start a message."""
        return f"{self.path}, trace {trace + 1}"

    def record_name(self, trace: int) -> str:
        """What a message calls the field record that a trace belongs to."""
        record = int(self.word(TraceField.FieldRecord, np.array([trace]))[0])
        return f"record {record}" if record else f"the shot of trace {trace + 1}"

    @property
    def stated_unit(self) -> str | None:
        """The headers' unit of length, by the user's word or the binary header's."""
        return self.given_unit or {1: "m", 2: "ft"}.get(self.storage.binary(3255))

    @property
    def unit_option(self) -> str:
        """The option that gives its unit of length."""
        is_seismic = hasattr(self.options, "units") and not hasattr(self.options, "length_units")
        return "units" if is_seismic else "length_units"

    def metres_per_unit(self) -> float:
        """The size of the coordinates' unit. It logs what it assumes."""
        option = self.unit_option
        if self.word(TraceField.CoordinateUnits, slice(1))[0] in (2, 3, 4) and not self.given_unit:
            raise InputError(
                f"{self.path}: trace header byte 89 says that the coordinates are geographic. Project "
                f"them first; if they are lengths after all, give `{option}: m` or `{option}: ft`."
            )
        if (unit := self.stated_unit) == "ft":
            log.say(f"{self.path.name}: lengths are in feet, and are converted to metres")
        elif unit is None and (sign := self._sign_of_feet()):
            raise Unsettled(
                f"{self.path}: does not say its unit of length, but {sign}. Give the input as "
                f"{{file: {self.path.name}, {option}: ft}}, or with m.",
                **{option: "ft"},
            )
        elif unit is None:
            log.warn(
                f"{self.path.name} does not say its unit of length: taking metres. "
                f"Give `{option}: ft` if that is wrong, or `{option}: m` to confirm."
            )
        return LENGTHS[unit or "m"]

    def _sign_of_feet(self) -> str | None:
        if re.search(r"(?i)\b(feet|ft)\b", self.storage.text):
            return "its text header speaks of feet"
        steps = np.abs(np.diff(self.word(TraceField.offset, slice(200))))
        step = np.mean(steps[np.abs(steps - np.median(steps)) <= 1]) if len(steps) > 2 else 0
        if (np.abs(step - np.array([55, 82, 82.5, 110, 165, 220, 330, 440])) < 0.3).any():
            return f"stations {step:.1f} apart are usual in feet"
        longest = np.abs(self.word(TraceField.offset, self.some)).max()
        if longest > 6000 and longest > 1500 * self.time.end:
            return (
                f"offsets of {longest:.0f} m would be very long for {self.time.end:.1f} s of record"
            )
        return None

    @property
    def _delay_examples(self) -> np.ndarray:
        return self._live_or_all(self.some)

    def _live_or_all(self, numbers: np.ndarray) -> np.ndarray:
        return numbers[live] if (live := self.live(numbers)).any() else numbers

    def _lengths_differ(self, numbers: np.ndarray) -> bool:
        return bool(np.ptp(self.word(TraceField.TRACE_SAMPLE_COUNT, numbers)))

    @cached_property
    def trusts_delays(self) -> bool:
        """Not if they differ, in headers that also disagree on the number of samples."""
        rows = self._delay_examples
        return not (np.ptp(self._delay(rows)) and self._lengths_differ(rows))

    @cached_property
    def _delays(self) -> np.ndarray:
        """The earliest and the latest (s)."""
        delays = self._delay(self._delay_examples)
        if not self.trusts_delays:
            log.warn(
                f"{self.path.name}: its trace headers disagree on the number of samples, so their "
                f"delays are not trusted; all traces start at the first's {delays[0]:g} s"
            )
            delays = delays[:1]
        elif np.ptp(delays):
            delays = self._delay(slice(None))[self.live()]
        return np.array([delays.min(), delays.max()])

    def _delay(self, rows: Rows) -> np.ndarray:
        return self.scaled(TraceField.DelayRecordingTime, TraceField.ScalarTraceHeader, rows) / 1e3

    @cached_property
    def interval(self) -> float:
        """The sample interval as the headers have it."""
        if self.storage.exact_interval:
            return self.storage.exact_interval
        intervals = self.storage.binary(3217), int(self.raw(117, "uint16", slice(1))[0])
        if len(stated := set(intervals) - {0}) != 1:
            said = (
                "is 0 in its headers"
                if not stated
                else "is {} in byte 3217 but {} in byte 117".format(*intervals)
            )
            raise Unsettled(
                f"{self.path}: the sample interval {said}. Give `sample_interval`, in seconds for "
                "seismic data.",
                sample_interval=max(*intervals, 4000 * (not stated)) / 1e6,
            )
        interval, rows = stated.pop(), self._live_or_all(self.some)
        own = self.raw(117, "uint16", rows)
        if (odd := np.flatnonzero((own != 0) & (own != interval))).size:
            log.warn(
                f"{self.place(rows[odd[0]])}: has a sample interval of {own[odd[0]]} in byte 117, "
                f"but all traces are read at {interval}. Resample those that differ, or give "
                "`sample_interval` if only their headers do."
            )
        return interval

    @cached_property
    def time(self) -> Axis:
        """One axis for all traces, which may start at different times."""
        step = self.options.sample_interval or self.interval / 1e6
        if step > 0.1:
            raise InputError(f"{self.path}: `sample_interval` is in seconds, as in 0.004.")
        if (later := round(np.ptp(self._delays) / step)) > _MOST_LATER * self.storage.samples:
            raise InputError(
                f"{self.path}: its traces start from {self._delays[0]:g} to {self._delays[1]:g} s, "
                "far more than they last. Correct the delays in byte 109, or their scalar in 215."
            )
        return Axis(float(self._delays[0]), step, self.storage.samples + later)

    def samples(self, numbers: np.ndarray) -> np.ndarray:
        """Some traces on their own time axes, as float32."""
        return self.storage.decoded(self.stored(numbers))

    def stored(self, numbers: np.ndarray) -> np.ndarray:
        """The same, not yet decoded."""
        storage = self.storage
        result = np.empty((len(numbers), storage.samples), storage.sample_type)
        first = len(storage.head) + storage.header_bytes
        starts = first + storage.trace_bytes * numbers.astype(np.int64)
        with self.path.open("rb", buffering=0) as file:
            descriptor = file.fileno()
            for row, start, number in zip(result.view(np.uint8), starts.tolist(), numbers):
                if os.preadv(descriptor, (row,), start) < len(row):
                    raise InputError(
                        f"{self.place(number)}: is cut short, so the file has changed since it was "
                        "opened. Wait until it is whole, and run again."
                    )
        return result

    def read(self, numbers: np.ndarray) -> np.ndarray:
        """Some traces on the common time axis, with anything that is not finite set to zero."""
        traces = self.samples(numbers)
        if not (finite := np.isfinite(traces)).all():
            traces[~finite] = 0
        if self.time.count == traces.shape[1]:
            return traces
        shifts = np.rint((self._delay(numbers) - self.time.start) / self.time.step).astype(int)
        columns = shifts.clip(0, self.time.count - traces.shape[1])[:, None] + np.arange(
            traces.shape[1]
        )
        aligned = np.zeros((len(traces), self.time.count), np.float32)
        np.put_along_axis(aligned, columns, traces, axis=1)
        return aligned

    def line_numbers(self) -> np.ndarray | None:
        """Rows of inline, crossline and map position (m) for some traces, if they have those."""
        some = self.some[self.live(self.some)]
        lines = [
            self.word(field, some) for field in (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
        ]
        points = self.midpoints(some)
        if points is None or not np.ptp(lines, axis=1).any():
            return None
        return np.column_stack([*lines, points * LENGTHS[self.stated_unit or "m"]])

    def midpoints(self, rows: np.ndarray) -> np.ndarray | None:
        """Map positions in the file's unit, from the first words that differ between the traces."""
        choices = [self.points(TraceField.CDP_X, rows), self._between_stations(rows)]
        choices = choices[self.has_lines_for_positions :]
        return next(
            (points for points in choices if len(points) and np.ptp(points, axis=0).any()), None
        )

    def _between_stations(self, rows: np.ndarray) -> np.ndarray:
        source, receiver = (self.points(f, rows) for f in (TraceField.SourceX, TraceField.GroupX))
        return (source + receiver) / 2 if source.any() and receiver.any() else source + receiver

    @cached_property
    def has_lines_for_positions(self) -> bool:
        """Whether bytes 181 and 185 count lines or CDPs, as they did for many before revision 1,
        while the stations' words have the positions.
        """
        some = self.some[self.live(self.some)]
        stations = self._between_stations(some)
        is_placed = stations.any(axis=1)
        # One trace may lie at the origin.
        if is_placed.sum() < max(len(some) - 1, 1) or int(TraceField.CDP_X) in self._moved:
            return False
        if self.byte_of(TraceField.INLINE_3D) in (TraceField.CDP_X, TraceField.CDP_Y):
            return True
        return self.counts_lines_of(stations[is_placed], some[is_placed])

    def counts_lines_of(self, points: np.ndarray, rows: np.ndarray) -> bool:
        """Whether bytes 181 and 185 of some traces are no positions, if these ``points`` (n, 2) are.

        They then spread less, and either step as numbers do or lie far from the points.
        """
        own = self.points(TraceField.CDP_X, rows)
        extent, spread = (
            np.hypot(*np.ptp(np.quantile(each, [0.1, 0.9], axis=0), axis=0))
            for each in (own, points)
        )
        if not extent or np.abs(own).max() >= 1e5:
            return False
        if self.usual_step(TraceField.CDP_X) <= LINE_STEP:
            return bool(1.2 * extent < spread)
        apart = np.abs(np.median(own - points, axis=0)).max()
        return bool(3 * extent < spread and apart > 5 * extent)

    def usual_step(self, x_field: int) -> float:
        """By how much an x word or the y word after it changes between traces, without the scalar."""
        rows = self._live_or_all(np.arange(min(self.count, 200)))
        steps = np.abs(np.diff([self.word(x_field + k, rows) for k in (0, 4)])).max(axis=0)
        return float(np.median(steps[steps > 0])) if steps.any() else np.inf
