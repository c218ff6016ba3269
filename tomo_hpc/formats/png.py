"""Writing PNG pictures. Pillow is slow at it, as it tries every filter on every row."""

import struct
import zlib
from pathlib import Path

import numpy as np

from tomo_hpc.formats.files import replacing

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _WITH_ALPHA = 8, 6
_FROM_ABOVE = 2  # the filter that stores each row as its difference from the one above


def write_png(path: Path, pixels: np.ndarray, note: tuple[str, str] | None = None) -> None:
    """``pixels[row, column]`` are bytes of red, green, blue and opacity.

    A ``note`` is a keyword and its text, both in ASCII.
    """
    height, width, _ = pixels.shape
    rows = pixels.reshape(height, -1)
    filtered = np.full((height, 1 + rows.shape[1]), _FROM_ABOVE, np.uint8)
    filtered[0, 1:], filtered[1:, 1:] = rows[0], rows[1:] - rows[:-1]
    chunks = {
        b"IHDR": struct.pack(">2I5B", width, height, _BITS, _WITH_ALPHA, 0, 0, 0),
        **({b"tEXt": "\0".join(note).encode("ascii")} if note else {}),
        b"IDAT": zlib.compress(filtered.data, 1),
        b"IEND": b"",
    }
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(_SIGNATURE)
        for name, data in chunks.items():
            file.write(struct.pack(">I", len(data)) + name + data)
            file.write(struct.pack(">I", zlib.crc32(name + data)))
