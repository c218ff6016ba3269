"""A SEG-Y file as traces and header words, in the program's units."""

import struct
import warnings
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from tomo_hpc import log
from tomo_hpc.data.grid import Axis
from tomo_hpc.errors import InputError
from tomo_hpc.formats.picks import LENGTHS

_SAMPLE_FORMATS = {1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}
Rows = slice | np.ndarray

SHIFTED_MARK = "STATICS APPLIED"
"""In the text header of a file that the program moved to a datum."""

_NOT_SEISMIC = range(2, 11)  # identification codes: dead, dummy, time break, uphole, sweep, ...


class TraceFile:
    """An open file. Header words are read when asked for, for some or all traces."""

    def __init__(self, path: Path, units: str | None = None) -> None:
        self.path, self._units = path, units
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.handle = segyio.open(path, ignore_geometry=True, endian=_byte_order(path))
        except (OSError, RuntimeError, IndexError, ValueError) as error:
            raise InputError(
                f"{path}: cannot be read as SEG-Y ({error}). If it was cut short, copy it again."
            ) from error
        self.count = self.handle.tracecount
        self.time = self._time_axis()

    def word(self, field: int, rows: Rows = slice(None)) -> np.ndarray:
        """One header word of some traces."""
        if not len(range(self.count)[rows] if isinstance(rows, slice) else rows):
            return np.zeros(0, np.int64)
        return self.handle.attributes(int(field))[rows].astype(np.int64)

    def scaled(self, field: int, scalar: int, rows: Rows = slice(None)) -> np.ndarray:
        """A header word with its scalar applied: a multiplier, or a divisor if negative."""
        factor = self.word(scalar, rows)
        return self.word(field, rows) * np.maximum(factor, 1) / np.maximum(-factor, 1)

    def points(self, x_field: int, rows: slice = slice(None)) -> np.ndarray:
        """Coordinates (n, 2) in the file's own unit, from an x word and the y word after it."""
        fields = (int(x_field), int(x_field) + 4)
        return np.column_stack([self.scaled(f, TraceField.SourceGroupScalar, rows) for f in fields])

    def live(self, rows: slice = slice(None)) -> np.ndarray:
        """Which traces are not flagged as dead or auxiliary."""
        return ~np.isin(self.word(TraceField.TraceIdentificationCode, rows), _NOT_SEISMIC)

    @property
    def is_shifted(self) -> bool:
        """Whether the program has applied statics to it."""
        with self.path.open("rb") as file:
            text = file.read(3200)
        return any(
            SHIFTED_MARK.encode(code) in text[37 * 80 : 38 * 80] for code in ("ascii", "cp037")
        )

    @property
    def stated_unit(self) -> str | None:
        """The headers' unit of length, by the user's word or the binary header's."""
        return self._units or {1: "m", 2: "ft"}.get(self.handle.bin[BinField.MeasurementSystem])

    def metres_per_unit(self) -> float:
        """The size of the coordinates' unit. It logs what it assumes."""
        if self.word(TraceField.CoordinateUnits, slice(1))[0] in (2, 3, 4) and not self._units:
            raise InputError(
                f"{self.path}: trace header byte 89 says that the coordinates are geographic. "
                "Project them first; if they are lengths after all, give `units: m` or `units: ft`."
            )
        unit = self.stated_unit
        if unit is None:
            log.warn(
                f"{self.path.name} does not say its unit of length: taking metres. "
                "Give `units: ft` if that is wrong, or `units: m` to confirm."
            )
        elif unit == "ft":
            log.say(f"{self.path.name}: lengths are in feet, and are converted to metres")
        return LENGTHS[unit or "m"]

    def read(self, numbers: np.ndarray) -> np.ndarray:
        """The samples of some traces as float32, with anything that is not finite set to zero."""
        result = np.empty((len(numbers), self.time.count), np.float32)
        for row, number in enumerate(numbers.tolist()):
            result[row] = self.handle.trace.raw[number]
        result[~np.isfinite(result)] = 0
        return result

    def _time_axis(self) -> Axis:
        intervals = self.handle.bin[BinField.Interval], self.word(117, slice(1))[0]
        stated = {int(value) & 0xFFFF for value in intervals} - {0}
        if len(stated) != 1:
            raise InputError(
                f"{self.path}: the sample interval is {intervals[0]} in the binary header (byte "
                f"3217) and {intervals[1]} in the first trace (byte 117). Correct the headers."
            )
        some = slice(0, None, max(1, self.count // 256))
        delays = self.scaled(TraceField.DelayRecordingTime, TraceField.ScalarTraceHeader, some)
        if np.ptp(delays) > 0:
            raise InputError(
                f"{self.path}: traces start at different times, from {delays.min():g} to "
                f"{delays.max():g} ms (byte 109). Shift them to one start first."
            )
        return Axis(float(delays[0]) / 1e3, stated.pop() / 1e6, len(self.handle.samples))


def _byte_order(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(3224)
        code = file.read(2).ljust(2, b"\0")
    for order, mark in (("big", ">"), ("little", "<")):
        if struct.unpack(f"{mark}h", code)[0] in _SAMPLE_FORMATS:
            return order
    raise InputError(
        f"{path}: is not SEG-Y: byte 3225 holds no known sample format. Check the path."
    )
