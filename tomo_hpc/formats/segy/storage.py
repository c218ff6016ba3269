"""How a SEG-Y or SU file is laid out in bytes, found from its contents whatever its name."""

import struct
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from tomo_hpc.errors import InputError

HEADER_BYTES = 240

_FILE_HEADER, _TEXT_HEADER = 3600, 3200
_SAMPLES = {
    1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1", 7: "V3", 15: "V3",
}  # fmt: skip
IBM, INTEGERS, IEEE, _SIGNED_TRIPLES = 1, 2, 5, 7
_MOST_TEXT_HEADERS = 100
_MOST_SAMPLES = 0xFFFF
# What the fraction of an IBM float is multiplied by, for each first byte.
_IBM_SCALES = np.outer([1, -1], 16.0 ** (np.arange(128) - 70)).ravel()


def from_ibm(words: np.ndarray) -> np.ndarray:
    """The values of unsigned 32-bit words. segyio misreads those whose fraction starts with zeros."""
    return _IBM_SCALES[words >> 24] * (words & 0xFFFFFF)


@dataclass(frozen=True)
class Storage:
    """Traces of ``samples`` values from byte ``first`` on. ``head`` is all before that: none in SU.

    ``order`` is struct's mark of the byte order, and ``code`` SEG-Y's number of the sample format.
    In revision 2 each trace may have ``additional`` headers, and so many ``trailers`` may end the file.
    """

    head: bytes
    order: str
    code: int
    samples: int
    count: int
    additional: int = 0
    trailers: int = 0

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(self.order + _SAMPLES[self.code])

    @property
    def header_bytes(self) -> int:
        return HEADER_BYTES * (1 + self.additional)

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * self.sample_type.itemsize

    def left_over(self, size: int) -> int:
        """The bytes of a file of this ``size`` that belong to nothing."""
        return size - len(self.head) - self.count * self.trace_bytes - self.trailers * _TEXT_HEADER

    @property
    def exact_interval(self) -> float:
        """The sample interval that revision 2 may hold as a float, or 0."""
        if not _is_revision_2(self.head):
            return 0.0
        value = struct.unpack_from(f"{self.order}d", self.head, 3272)[0]
        return value if 1e-3 < value < 1e6 else 0.0

    def decoded(self, stored: np.ndarray) -> np.ndarray:
        """Samples of the ``sample_type``, as float32."""
        if self.code == IBM:
            stored = from_ibm(stored.view(f"{self.order}u4").astype(np.uint32))
        elif stored.dtype.kind == "V":
            places = 256 ** np.arange(3)[:: 1 if self.order == "<" else -1]
            stored = stored.view(np.uint8).reshape(*stored.shape, 3) @ places
            stored -= (stored >> 23 << 24) * (self.code == _SIGNED_TRIPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            return stored.astype(np.float32)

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
        kind = {"f": "IEEE floats", "u": "unsigned integers"}.get(self.sample_type.kind, "integers")
        values = "IBM floats" if self.code == IBM else f"{8 * self.sample_type.itemsize}-bit {kind}"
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
        if guess.count and not guess.left_over(size):
            return guess
    for guess in guesses:
        rest = guess.left_over(size)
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


def _is_revision_2(head: bytes) -> bool:
    """Little-endian writers disagree on whether the revision is one word or two bytes."""
    return len(head) >= _FILE_HEADER and head[3500:3502] in (b"\2\0", b"\2\1", b"\0\2")


def _revision_2(start: bytes, order: str) -> tuple[int, list[tuple[int, int]]]:
    """Its own count of samples or 0, and the numbers of additional headers and trailers to try."""
    if not _is_revision_2(start):
        return 0, [(0, 0)]
    samples, additional, trailers = (
        struct.unpack_from(f"{order}I", start, byte - 1)[0] for byte in (3269, 3507, 3529)
    )
    # Revision 2.1 has cut the count of additional headers to two bytes.
    counts = [n for n in (additional, _short(start, order, 3507)) if n <= _MOST_TEXT_HEADERS]
    trailers *= trailers <= _MOST_TEXT_HEADERS
    return samples * (samples <= _MOST_SAMPLES), [(n, trailers) for n in counts or [0]]


def _as_segy(start: bytes, size: int) -> list[Storage]:
    guesses = []
    for order in "><":
        if (code := _short(start, order, 3225)) not in _SAMPLES:
            continue
        extended, (stated, extras) = _short(start, order, 3505), _revision_2(start, order)
        if extended == 0xFFFF:  # they go on until one says that it is the last
            ends = (
                start.find("((SEG: EndText))".encode(name), _FILE_HEADER)
                for name in ("ascii", "cp037")
            )
            extended = (max(ends) - _FILE_HEADER) // _TEXT_HEADER + 1
        # Before revision 1, that word could hold anything.
        for count in dict.fromkeys([extended * (0 <= extended <= _MOST_TEXT_HEADERS), 0]):
            first = _FILE_HEADER + count * _TEXT_HEADER
            counts = stated, _short(start, order, 3221), _short(start, order, first + 115)
            for samples, (additional, trailers) in product(filter(None, counts), extras):
                empty = Storage(start[:first], order, code, samples, 0, additional, trailers)
                traces = max(empty.left_over(size), 0) // empty.trace_bytes
                guesses.append(replace(empty, count=traces))
    return guesses


def _as_su(start: bytes, size: int) -> list[Storage]:
    guesses = []
    for order in "><":
        samples = _short(start, order, 115)
        trace = HEADER_BYTES + 4 * samples
        if (
            samples
            and len(start) >= trace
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
