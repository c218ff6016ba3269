"""Copies of a SEG-Y or SU file, as SEG-Y with the same headers and new IEEE samples."""

import os
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tomo_hpc import __version__, parallel
from tomo_hpc.formats.files import replacing_together, write_at
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.formats.segy.traces import SHIFTED_MARK, TraceFile
from tomo_hpc.formats.segy.writing import FORMAT_VERSION


def write_copy(
    path: Path,
    original: TraceFile,
    blocks: Iterable[tuple[np.ndarray, np.ndarray]],
    shifted: bool = False,
    samples: int | None = None,
) -> None:
    """Each rank gives some trace numbers and their samples. The rest are zero. Collective.

    Traces are on the original's time axis, unless they have ``samples`` values as it stores them.
    Line 38 of the text header is stamped, and says whether the traces are ``shifted`` to a datum.
    """
    storage, samples = original.storage, samples or original.time.count
    head = _file_header(original, samples, shifted)
    size, order = HEADER_BYTES + 4 * samples, storage.order

    def begin(partial: Path) -> None:
        with partial.open("wb") as new:
            new.write(head)
            new.truncate(len(head) + original.count * size)

    with replacing_together(path) as partial:
        parallel.on_root(lambda: begin(partial))
        with original.path.open("rb") as old, partial.open("r+b", buffering=0) as new:
            for number in range(original.count)[parallel.even_share(original.count)]:
                header = bytearray(
                    os.pread(
                        old.fileno(), HEADER_BYTES, len(storage.head) + number * storage.trace_bytes
                    )
                )
                if samples != storage.samples:
                    struct.pack_into(
                        f"{order}h4xH", header, 108, round(1e3 * original.time.start), samples
                    )
                    header[214:216] = bytes(2)
                write_at(new, bytes(header), len(head) + number * size)
            for numbers, traces in blocks:
                for number, trace in zip(numbers.tolist(), traces.astype(f"{order}f4")):
                    write_at(new, trace.tobytes(), len(head) + number * size + HEADER_BYTES)
            os.fsync(new.fileno())


def _file_header(original: TraceFile, samples: int, shifted: bool) -> bytes:
    storage = original.storage
    head = bytearray(storage.head or b"\x40" * 3200 + bytes(400))
    struct.pack_into(f"{storage.order}H2xh", head, 3220, samples, 5)
    if not storage.head:
        struct.pack_into(
            f"{storage.order}H", head, 3216, int(original.raw(117, "uint16", slice(1))[0])
        )
        struct.pack_into(
            f"{storage.order}h", head, 3254, {"m": 1, "ft": 2}.get(original.stated_unit or "", 0)
        )
    stamp = f"C38 PROCESSED BY TOMO-HPC {__version__}, FORMAT VERSION {FORMAT_VERSION}"
    stamp += f", {SHIFTED_MARK}" * (shifted or original.is_shifted)
    head[37 * 80 : 38 * 80] = stamp.ljust(80).encode("cp037" if storage.is_ebcdic else "ascii")
    return bytes(head)
