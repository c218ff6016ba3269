"""Text and numbers as people and their spreadsheets save them."""

import codecs
import re
from pathlib import Path

from tomo_hpc.errors import InputError

_LARGEST = 1 << 30  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\x1a": None})


def is_text(path: Path) -> bool:
    """By its first bytes."""
    try:
        read_text(path, 4096)
    except InputError:
        return False
    return True


def read_text(path: Path, most: int | None = None) -> str:
    """The text with plain line ends, from UTF-8, UTF-16 or a Western code page; or its first bytes."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
            encoding = _encoding(path, head)
            if most is None and path.stat().st_size > _LARGEST:
                raise InputError(f"{path}: is over 1 GiB of text. Store it as HDF5, or split it.")
            raw = head + file.read(-1 if most is None else most - len(head))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return re.sub(r"\r+\n?", "\n", text).translate(_LOOKALIKES)


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 0 not in head:
        return "utf-8"
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > 0.45 * len(head) and 0 not in head[others::2]:
            return encoding
    raise InputError(f"{path}: this is a binary file, where text was expected. Check the path.")
