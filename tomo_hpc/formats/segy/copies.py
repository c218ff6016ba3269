"""Copies of a SEG-Y or SU file, as big-endian SEG-Y with its header values and new IEEE samples."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tomo_hpc import __version__, log, parallel
from tomo_hpc.formats.done_parts import DoneParts
from tomo_hpc.formats.files import partial_path
from tomo_hpc.formats.segy.statics import STAMP_LINE, Stamp
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.formats.segy.traces import (
    LATE_LONG_WORDS,
    LONG_WORDS,
    SHIFTED_MARK,
    TraceFile,
    word_size,
)
from tomo_hpc.formats.segy.writing import FORMAT_VERSION
from tomo_hpc.formats.shared_files import replacing_together, sync, write_at, writing_at_once

_TRACES_PER_WRITE = 512
_TRACES_PER_TALLY = 1 << 22
_LATE_LONG_WORDS = {True: LATE_LONG_WORDS, False: (201, 205)}  # in SEG-Y, and in SU
_SU_FLOATS = range(181, 205, 4)  # its axes and scales
_LONG_BINARY_WORDS = (3201, 3205, 3209, 3261, 3265, 3289, 3293, 3297)


def done_traces(path: Path, original: TraceFile, key: str) -> DoneParts:
    """Those that a stopped ``write_copy`` with this ``key`` has written. Collective."""
    partial, least = partial_path(path), original.count * (HEADER_BYTES + 4 * original.time.count)
    done = DoneParts.of(
        path.with_name(".written_traces"),
        key,
        original.count,
        lambda: partial.exists() and partial.stat().st_size > least,
    )
    if done.share:
        log.say(f"resuming: {done.share:.0%} of the traces are done")
    return done


def _swapping(size: int, words: Iterable[tuple[int, int]]) -> np.ndarray:
    """The order of bytes that reverses each pair, but each of these (byte, length) as a whole."""
    order = np.arange(size) ^ 1
    for byte, length in words:
        order[byte - 1 : byte - 1 + length] = np.arange(byte - 1, byte - 1 + length)[::-1]
    return order


def write_copy(
    path: Path,
    original: TraceFile,
    blocks: Iterable[tuple[np.ndarray, ...]],
    statics: Stamp | None = None,
    samples: int | None = None,
    done: DoneParts | None = None,
) -> None:
    """Each rank gives some trace numbers and their samples. The rest are zero. Collective.

    Traces are on the original's time axis, unless they have ``samples`` values as it stores them.
    Line 38 of the text header is stamped, and says whether the traces were moved to a datum.
    Line 37 says how, if they have new ``statics``; otherwise it stays the original's.
    Traces that are ``done`` stay as they are, and a block may end with its marks for that record.
    """
    is_aligned = samples is None and (
        original.time.count != original.storage.samples or not original.trusts_delays
    )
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
            records = _records(original, numbers[rows], traces[rows], is_aligned)
            breaks = (np.flatnonzero(np.diff(some) != 1) + 1).tolist()
            for first, last in zip([0, *breaks], [*breaks, len(some)]):
                write_at(new, records[first:last].data, len(head) + some[first] * size)

    with replacing_together(path) as partial:
        if not (done and done.share):
            parallel.on_root(lambda: begin(partial))
        with (
            writing_at_once(partial) as new,
            done.marking(lambda: sync(new)) if done else nullcontext() as mark,
        ):
            given = [np.empty(0, np.int32)]
            for numbers, traces, *marks in blocks:
                write(new, numbers, traces)
                given.append(numbers.astype(np.int32))
                if mark:
                    mark(numbers, marks[0] if marks else 1)
            for numbers in _left_out(np.concatenate(given), original.count, done):
                write(new, numbers, np.broadcast_to(np.float32(0), (len(numbers), samples)))
    if done:
        done.remove()


def _records(
    original: TraceFile, numbers: np.ndarray, traces: np.ndarray, is_aligned: bool
) -> np.ndarray:
    """The bytes [trace, byte] of the original's headers, each followed by new samples.

    A trace that ``is_aligned`` starts with the common time axis, whatever its header said.
    """
    storage, (count, samples) = original.storage, traces.shape
    records = np.empty((count, HEADER_BYTES + 4 * samples), np.uint8)
    headers = original.header_bytes(numbers, slice(0, HEADER_BYTES))
    if storage.order == "<":
        words = [(byte, 4) for byte in (*LONG_WORDS, *_LATE_LONG_WORDS[bool(storage.head)])]
        words += [(byte, word_size(kind)) for byte, kind in original.options.headers.values()]
        headers = headers[:, _swapping(HEADER_BYTES, words)]
    records[:, :HEADER_BYTES] = headers
    if not storage.head:
        _clear_su_floats(records, original)
    records[:, HEADER_BYTES:].view(">f4")[...] = traces
    # Some readers take the number of samples and their interval from each trace alone.
    records[:, 114:116] = np.frombuffer(struct.pack(">H", samples), np.uint8)
    unstated = ~records[:, 116:118].any(axis=1)
    records[unstated, 116:118] = np.frombuffer(struct.pack(">H", storage.binary(3217)), np.uint8)
    if is_aligned:
        # The delay (ms), no mute times, and no scalar of times.
        times = struct.pack(">h4x", round(1e3 * original.time.start))
        records[:, 108:114], records[:, 214:216] = np.frombuffer(times, np.uint8), 0
    return records


def _clear_su_floats(records: np.ndarray, original: TraceFile) -> None:
    """In SEG-Y they would be positions and line numbers. Integers there came from SEG-Y, and stay."""
    named = [byte for byte, _ in original.options.headers.values()]
    for byte in _SU_FLOATS:
        if not any(byte <= first < byte + 4 for first in named):
            word = records[:, byte - 1 : byte + 3]
            with np.errstate(invalid="ignore"):
                size = np.abs(word.view(">f4")[:, 0])
                word[(size > 1e-5) & (size < 1e8)] = 0


def _left_out(given: np.ndarray, count: int, done: DoneParts | None) -> Iterator[np.ndarray]:
    """This rank's share of the numbers below ``count`` that no rank has ``given``. Collective."""
    given = np.sort(given)
    for start in range(0, count, _TRACES_PER_TALLY):
        is_given = np.zeros(min(_TRACES_PER_TALLY, count - start), np.uint8)
        first, last = np.searchsorted(given, [start, start + len(is_given)])
        is_given[given[first:last] - start] = 1
        if done:
            is_given |= done.marks[start : start + len(is_given)]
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
