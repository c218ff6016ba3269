"""Copies of a SEG-Y or SU file, as big-endian SEG-Y with its header values and new IEEE samples."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tomo_hpc import __version__, parallel
from tomo_hpc.formats.segy.statics import STAMP_LINE, Stamp
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.formats.segy.traces import LONG_WORDS, SHIFTED_MARK, TraceFile, word_size
from tomo_hpc.formats.segy.writing import FORMAT_VERSION
from tomo_hpc.formats.shared_files import replacing_together, write_at, writing_at_once

_TRACES_PER_WRITE = 512
_TRACES_PER_TALLY = 1 << 22
_LATE_LONG_WORDS = {True: (205, 219, 225, 233, 237), False: (201, 205)}  # in SEG-Y, and in SU
_LONG_BINARY_WORDS = (3201, 3205, 3209, 3261, 3265, 3289, 3293, 3297)


def is_plain(file: TraceFile) -> bool:
    """Whether other programs read it as it is."""
    storage = file.storage
    has_extras = storage.additional or storage.trailers or file.options.sample_format
    return bool(storage.head) and storage.order == ">" and not has_extras


def _swapping(size: int, words: Iterable[tuple[int, int]]) -> np.ndarray:
    """The order of bytes that reverses each pair, but each of these (byte, length) as a whole."""
    order = np.arange(size) ^ 1
    for byte, length in words:
        order[byte - 1 : byte - 1 + length] = np.arange(byte - 1, byte - 1 + length)[::-1]
    return order


def write_copy(
    path: Path,
    original: TraceFile,
    blocks: Iterable[tuple[np.ndarray, np.ndarray]],
    statics: Stamp | None = None,
    samples: int | None = None,
) -> None:
    """Each rank gives some trace numbers and their samples. The rest are zero. Collective.

    Traces are on the original's time axis, unless they have ``samples`` values as it stores them.
    Line 38 of the text header is stamped, and says whether the traces were moved to a datum.
    Line 37 says how, if they have new ``statics``; otherwise it stays the original's.
    """
    samples = samples or original.time.count
    head, size = _file_header(original, samples, statics), HEADER_BYTES + 4 * samples

    def begin(partial: Path) -> None:
        with partial.open("wb") as new:
            new.write(head)
            new.truncate(len(head) + original.count * size)

    def write(new: BinaryIO, numbers: np.ndarray, traces: np.ndarray) -> None:
        order = np.argsort(numbers, kind="stable")
        for start in range(0, len(order), _TRACES_PER_WRITE):
            rows = order[start : start + _TRACES_PER_WRITE]
            some = numbers[rows].tolist()
            records = _records(original, numbers[rows], traces[rows])
            breaks = (np.flatnonzero(np.diff(some) != 1) + 1).tolist()
            for first, last in zip([0, *breaks], [*breaks, len(some)]):
                write_at(new, records[first:last].data, len(head) + some[first] * size)

    with replacing_together(path) as partial:
        parallel.on_root(lambda: begin(partial))
        with writing_at_once(partial) as new:
            given = [np.empty(0, int)]
            for numbers, traces in blocks:
                write(new, numbers, traces)
                given.append(numbers.astype(int))
            for numbers in _left_out(np.concatenate(given), original.count):
                write(new, numbers, np.broadcast_to(np.float32(0), (len(numbers), samples)))


def _records(original: TraceFile, numbers: np.ndarray, traces: np.ndarray) -> np.ndarray:
    """The bytes [trace, byte] of the original's headers, each followed by new samples."""
    storage, (count, samples) = original.storage, traces.shape
    records = np.empty((count, HEADER_BYTES + 4 * samples), np.uint8)
    headers = original.header_bytes(numbers, slice(0, HEADER_BYTES))
    if storage.order == "<":
        words = [(byte, 4) for byte in (*LONG_WORDS, *_LATE_LONG_WORDS[bool(storage.head)])]
        words += [(byte, word_size(kind)) for byte, kind in original.options.headers.values()]
        headers = headers[:, _swapping(HEADER_BYTES, words)]
    records[:, :HEADER_BYTES] = headers
    records[:, HEADER_BYTES:].view(">f4")[...] = traces
    if samples != storage.samples:
        # The delay (ms), no mute times, the number of samples; and no scalar of times.
        times = struct.pack(">h4xH", round(1e3 * original.time.start), samples)
        records[:, 108:116], records[:, 214:216] = np.frombuffer(times, np.uint8), 0
    return records


def _left_out(given: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """This rank's share of the numbers below ``count`` that no rank has ``given``. Collective."""
    given = np.sort(given)
    for start in range(0, count, _TRACES_PER_TALLY):
        is_given = np.zeros(min(_TRACES_PER_TALLY, count - start), np.uint8)
        first, last = np.searchsorted(given, [start, start + len(is_given)])
        is_given[given[first:last] - start] = 1
        missing = start + np.flatnonzero(parallel.largest(is_given) == 0)
        yield missing[parallel.even_share(len(missing))]


def _file_header(original: TraceFile, samples: int, statics: Stamp | None) -> bytes:
    storage = original.storage
    head = bytearray(storage.head or b"\x40" * 3200 + bytes(400))
    if storage.head and storage.order == "<":
        words = [*((byte, 4) for byte in _LONG_BINARY_WORDS), (3273, 8), (3281, 8)]
        revision = bytes([max(head[3500:3502]), 0])
        head[3200:3600] = np.frombuffer(storage.head, np.uint8)[_swapping(3600, words)[3200:]].data
        head[3500:3502] = revision
    struct.pack_into(">H2xh", head, 3220, samples, 5)
    # The extended text headers that it has, and nothing of revision 2 that would move its traces.
    struct.pack_into(">H26x", head, 3504, (len(head) - 3600) // 3200)
    head[3268:3272] = bytes(4)
    if not storage.head:
        struct.pack_into(">H", head, 3216, int(original.raw(117, "uint16", slice(1))[0]))
        struct.pack_into(">h", head, 3254, {"m": 1, "ft": 2}.get(original.stated_unit or "", 0))
    lines = {38: f"PROCESSED BY TOMO-HPC {__version__}, FORMAT VERSION {FORMAT_VERSION}"}
    lines[38] += f", {SHIFTED_MARK}" * (bool(statics) or original.is_shifted)
    if statics:
        lines[STAMP_LINE] = statics.text
    for number, text in lines.items():
        line = f"C{number} {text}".ljust(80)[:80].encode("cp037" if storage.is_ebcdic else "ascii")
        head[80 * (number - 1) : 80 * number] = line
    return bytes(head)
