"""How a SEG-Y or SU file is laid out in bytes, found from its contents whatever its name."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo_hpc.errors import InputError

HEADER_BYTES = 240

_FILE_HEADER, _TEXT_HEADER = 3600, 3200
_SAMPLES = {
    1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1",
}  # fmt: skip
_MOST_TEXT_HEADERS = 100


@dataclass(frozen=True)
class Storage:
    """Traces of ``samples`` values from byte ``first`` on. ``head`` is all before that: none in SU.

    ``order`` is struct's mark of the byte order, and ``code`` SEG-Y's number of the sample format.
    """

    head: bytes
    order: str
    code: int
    samples: int
    count: int

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(self.order + _SAMPLES[self.code])

    @property
    def trace_bytes(self) -> int:
        return HEADER_BYTES + self.samples * self.sample_type.itemsize

    def binary(self, byte: int) -> int:
        """An unsigned two-byte word of the binary header, or 0 if there is none."""
        return _short(self.head, self.order, byte) if self.head else 0

    @property
    def is_ebcdic(self) -> bool:
        return self.head[:_TEXT_HEADER].count(0x40) >= self.head[:_TEXT_HEADER].count(0x20)

    @property
    def text(self) -> str:
        return self.head[:_TEXT_HEADER].decode("cp037" if self.is_ebcdic else "latin-1")

    def describe(self) -> str:
        kind = {"f": "IEEE floats", "i": "integers", "u": "unsigned integers"}[
            self.sample_type.kind
        ]
        values = "IBM floats" if self.code == 1 else f"{8 * self.sample_type.itemsize}-bit {kind}"
        order = "big" if self.order == ">" else "little"
        name = "SEG-Y" if self.head else "SU"
        return f"{name}, {order}-endian {values}, {self.count} x {self.samples} samples"


def storage_of(path: Path) -> Storage:
    """Refuses a file that is neither, or is cut short."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(_FILE_HEADER + (_MOST_TEXT_HEADERS + 90) * _TEXT_HEADER)
    guesses = [*_as_segy(start, size), *_as_su(start, size)]
    for guess in guesses:
        if guess.count and len(guess.head) + guess.count * guess.trace_bytes == size:
            return guess
    for guess in guesses:
        rest = size - len(guess.head) - guess.count * guess.trace_bytes
        raise InputError(
            f"{path}: ends {max(rest, 0)} bytes into trace {guess.count + 1}, of {guess.trace_bytes} "
            "bytes. If it was cut short, copy it again; its traces must be equally long."
        )
    raise InputError(
        f"{path}: is neither SEG-Y nor SU: byte 3225 holds no sample format, and no trace header "
        "starts the file. Check the path."
    )


def _short(data: bytes, order: str, byte: int) -> int:
    return struct.unpack_from(f"{order}H", data, byte - 1)[0] if len(data) > byte else 0


def _as_segy(start: bytes, size: int) -> list[Storage]:
    guesses = []
    for order in "><":
        if (code := _short(start, order, 3225)) not in _SAMPLES:
            continue
        extended = _short(start, order, 3505)
        if extended == 0xFFFF:  # they go on until one says that it is the last
            ends = (
                start.find("((SEG: EndText))".encode(name), _FILE_HEADER)
                for name in ("ascii", "cp037")
            )
            extended = (max(ends) - _FILE_HEADER) // _TEXT_HEADER + 1
        # Before revision 1, that word could hold anything.
        for count in dict.fromkeys([extended * (0 <= extended <= _MOST_TEXT_HEADERS), 0]):
            first = _FILE_HEADER + count * _TEXT_HEADER
            for samples in filter(
                None, (_short(start, order, 3221), _short(start, order, first + 115))
            ):
                trace = HEADER_BYTES + samples * np.dtype(_SAMPLES[code]).itemsize
                guesses.append(
                    Storage(start[:first], order, code, samples, max(size - first, 0) // trace)
                )
    return guesses


def _as_su(start: bytes, size: int) -> list[Storage]:
    guesses = []
    for order in "><":
        samples = _short(start, order, 115)
        trace = HEADER_BYTES + 4 * samples
        if (
            samples
            and 0 in start[:HEADER_BYTES]
            and (size == trace or _short(start, order, trace + 115) == samples)
        ):
            guesses.append(Storage(b"", order, 5, samples, size // trace))

    def wildness(guess: Storage) -> int:
        """Some counts read the same both ways round. Samples do not."""
        values = np.abs(np.frombuffer(start, guess.sample_type, guess.samples, HEADER_BYTES))
        return int(np.sum(~((values == 0) | ((values > 1e-15) & (values < 1e15)))))

    with np.errstate(invalid="ignore"):
        return sorted(guesses, key=wildness)
