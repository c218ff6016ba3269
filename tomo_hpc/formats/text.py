"""Text and numbers as people and their spreadsheets save them."""

import codecs
import re
from pathlib import Path

from tomo_hpc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\x1a": None})


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16 or a Western code page."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
            encoding = _encoding(path, head)
            raw = head + file.read()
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
