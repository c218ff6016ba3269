"""SEG-2 files of one shot each (Pullan, 1990), read as if they were one SEG-Y file."""

import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Axis
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.formats.segy.storage import HEADER_BYTES, Storage
from tomo_hpc.formats.segy.traces import Rows, TraceFile
from tomo_hpc.options.inputs import GathersInput

_FILE_MARKS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_MARK = 0x4422
_SAMPLES = {1: "i2", 2: "i4", 3: "i2", 4: "f4", 5: "f8"}
_PACKED = 3  # the code of SEG-D's 20 bits: four exponents in one word, then four mantissas
_UNITS = {"METER": 1, "METERS": 1, "FEET": 2}
_RECEIVER_STATION = 233  # the byte that takes it
_LOUD = 0.7  # of a record's strongest sample


def is_seg2(path: Path) -> bool:
    """By its first two bytes."""
    try:
        with path.open("rb") as file:
            return file.read(2) in _FILE_MARKS
    except OSError:
        return False


@dataclass(frozen=True)
class _Trace:
    """``count`` samples from the byte ``start`` of a file, and the ``words`` of its header."""

    path: Path
    order: str
    code: int
    start: int
    count: int
    words: dict[str, str]

    def numbers(self, key: str) -> list[float]:
        try:
            found = [float(word.replace(",", ".")) for word in self.words.get(key, "").split()]
        except ValueError:
            found = [np.nan]
        if not all(abs(value) < 1e9 for value in found):
            raise InputError(
                f"{self.path}: {key} is '{self.words[key][:40]}', which is no number. Export it again."
            )
        return found

    def number(self, key: str, default: float = 0.0) -> float:
        return next(iter(self.numbers(key)), default)

    @property
    def stored(self) -> int:
        """The values in the file."""
        return -(-self.count // 4) * 5 if self.code == _PACKED else self.count

    def samples(self) -> np.ndarray:
        values = np.fromfile(
            self.path, self.order + _SAMPLES[self.code], self.stored, offset=self.start
        )
        if self.code == _PACKED:
            groups = values.reshape(-1, 5).astype(int)
            exponents = groups[:, :1] >> 4 * np.arange(4) & 15
            values = ((groups[:, 1:] + (groups[:, 1:] < 0)) * 2.0**exponents).ravel()[: self.count]
        return values * (self.number("DESCALING_FACTOR") or 1.0)


def _strings(block: bytes, order: str) -> dict[str, str]:
    words, at = {}, 0
    while at + 2 < len(block) and (size := struct.unpack_from(f"{order}H", block, at)[0]) >= 2:
        key, _, value = (
            block[at + 2 : at + size].split(b"\0")[0].decode("latin-1").strip().partition(" ")
        )
        words[key.upper()], at = value.strip(), at + size
    return words


def _traces_of(path: Path) -> list[_Trace]:
    """The file's own strings count as those of each trace."""
    data, traces = path.read_bytes(), []
    if (order := _FILE_MARKS.get(data[:2])) is None:
        raise InputError(
            f"{path}: is no SEG-2 file, as the first of the `gathers` is. Leave it out."
        )
    try:
        room, count = struct.unpack_from(f"{order}HH", data, 4)
        pointers = struct.unpack_from(f"{order}{count}I", data, 32)
        common = _strings(data[32 + room : min(pointers, default=0)], order)
        for pointer in pointers:
            mark, size, _, samples, code = struct.unpack_from(f"{order}HHIIB", data, pointer)
            words = common | _strings(data[pointer + 32 : pointer + size], order)
            trace = _Trace(path, order, code, pointer + size, samples, words)
            if mark != _TRACE_MARK or code not in _SAMPLES or not 0 < samples < 1 << 16:
                break
            if trace.start + trace.stored * np.dtype(_SAMPLES[code]).itemsize > len(data):
                break
            traces.append(trace)
    except struct.error:
        count = -1
    if not traces or len(traces) != count:
        raise InputError(
            f"{path}: trace {len(traces) + 1} is cut short or damaged. Copy the file again."
        )
    return traces


class Seg2Files(TraceFile):
    """Each file is a field record, numbered from 1 in the order of their names."""

    def __init__(self, source: GathersInput) -> None:
        by_file = [_traces_of(path) for path in (source.file, *source.further_files)]
        self._traces = [trace for own in by_file for trace in own]
        self._records = np.repeat(1 + np.arange(len(by_file)), [len(own) for own in by_file])
        self._source = source
        headers = {"receiver_station": (_RECEIVER_STATION, "int32")} | source.headers
        super().__init__(source.file, source.model_copy(update={"headers": headers}), source.units)

    def _storage(self) -> Storage:
        first, samples = self._traces[0], max(trace.count for trace in self._traces)
        for trace in self._traces:
            if trace.number("SAMPLE_INTERVAL") != first.number("SAMPLE_INTERVAL"):
                raise InputError(
                    f"{trace.path}: has another SAMPLE_INTERVAL than {first.path.name}. Leave it out."
                )
        head = bytearray(b" " * 3200 + bytes(400))
        struct.pack_into(">H2xH2xH", head, 3216, min(round(1e6 * self._step), 0xFFFF), samples, 5)
        struct.pack_into(">H", head, 3254, _UNITS.get(first.words.get("UNITS", "").upper(), 0))
        return Storage(bytes(head), ">", 5, samples, len(self._traces))

    @property
    def _step(self) -> float:
        if (
            not 0
            < (step := self._source.sample_interval or self._traces[0].number("SAMPLE_INTERVAL"))
            <= 0.1
        ):
            raise InputError(
                f"{self.path}: has no SAMPLE_INTERVAL in seconds. Give `sample_interval`."
            )
        return step

    @cached_property
    def _starts(self) -> np.ndarray:
        """The time (s) of each trace's first sample."""
        if self._source.recording_delay is not None:
            return np.full(self.count, self._source.recording_delay)
        delays = np.array([trace.number("DELAY") for trace in self._traces])
        if np.abs(delays).max() > 30:
            raise InputError(
                f"{self.path}: its DELAY is no time in seconds. Give `recording_delay`."
            )
        if delays[0] > 0 and self._is_quiet_for(delays[0]):
            log.warn(
                f"{self.path.name}: its DELAY of {delays[0]:g} s is taken as time before the "
                f"shot, against "
                f"the standard, since the traces are quiet for just that long. Give "
                f"`recording_delay: {-delays[0]:g}` to confirm."
            )
            return -delays
        return delays

    def _is_quiet_for(self, delay: float) -> bool:
        """Whether records first get loud soon after so many seconds."""
        onsets = []
        for record in np.unique(self._records[self.some])[:9]:
            traces = self.samples(np.flatnonzero(self._records == record))
            sizes = np.abs(traces - np.median(traces, axis=1, keepdims=True))
            nearest = sizes[sizes.max(axis=1).argmax()]
            onsets.append(self._step * np.argmax(nearest > _LOUD * nearest.max()))
        return bool(0.9 * delay < np.median(onsets) < 1.1 * delay + 0.02)

    def _delay(self, rows: Rows) -> np.ndarray:
        return self._starts[rows]

    @cached_property
    def time(self) -> Axis:
        return Axis(
            float(self._starts.min()),
            self._step,
            self.storage.samples + round(np.ptp(self._starts) / self._step),
        )

    @cached_property
    def _headers(self) -> np.ndarray:
        """With `stations`, they hold no positions, so that the tables give them by number."""
        names, stations = {trace.path.name for trace in self._traces}, self._source.source_stations
        if unknown := sorted(stations.keys() - names):
            raise InputError(
                f"`source_stations` names {unknown[0]}, which is none of the files. "
                f"{suggestion(unknown[0], names)}"
            )
        places = np.array(
            [
                [[*t.numbers(f"{end}_LOCATION"), 0, 0, 0][:3] for end in ("SOURCE", "RECEIVER")]
                for t in self._traces
            ]
        )
        if self._source.stations:
            places *= 0
        else:
            log.warn(
                f"{self.path.name}: taking SOURCE_LOCATION and RECEIVER_LOCATION as lengths. "
                f"Some recorders "
                "count stations there; give their positions as `stations`."
            )
        scalar = 1000 if np.abs(places).max() < 2e6 else 1
        headers = np.zeros((self.count, HEADER_BYTES), np.uint8)
        for row, trace, record, (source, receiver), start in zip(
            headers, self._traces, self._records, np.rint(scalar * places).astype(int), self._starts
        ):
            channel = round(trace.number("CHANNEL_NUMBER"))
            shot = stations.get(
                trace.path.name, round(trace.number("SOURCE_STATION_NUMBER", record))
            )
            is_seismic = trace.words.get("TRACE_TYPE", "SEISMIC_DATA").upper() == "SEISMIC_DATA"
            struct.pack_into(">3i8xh", row.data, 8, record, channel, shot, 1 if is_seismic else 2)
            struct.pack_into(
                ">2i20x2h4i",
                row.data,
                40,
                receiver[2],
                source[2],
                -scalar,
                -scalar,
                *source[:2],
                *receiver[:2],
            )
            struct.pack_into(
                ">h4x2H",
                row.data,
                108,
                round(1e3 * start),
                self.storage.samples,
                self.storage.binary(3217),
            )
            struct.pack_into(
                ">i",
                row.data,
                _RECEIVER_STATION - 1,
                round(trace.number("RECEIVER_STATION_NUMBER", channel)),
            )
        return headers

    def header_bytes(self, rows: Rows, span: slice) -> np.ndarray:
        return np.ascontiguousarray(self._headers[rows, span])

    def samples(self, numbers: np.ndarray) -> np.ndarray:
        result = np.zeros((len(numbers), self.storage.samples), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for row, trace in zip(result, (self._traces[number] for number in numbers)):
                row[: trace.count] = trace.samples()
        return np.nan_to_num(result, posinf=0, neginf=0)

    def place(self, trace: int) -> str:
        first = int(np.searchsorted(self._records, self._records[trace]))
        return f"{self._traces[trace].path}, trace {trace - first + 1}"

    def record_name(self, trace: int) -> str:
        return self._traces[trace].path.name
