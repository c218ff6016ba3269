"""Noticing that a file's headers contradict its samples, each other, or the use that it is put to."""

import re
from dataclasses import replace

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.segy.storage import IBM, IEEE
from tomo_hpc.formats.segy.traces import TraceFile

_EXAMPLES = 24  # traces
_ROUGHER = 1.1  # times, for a decoding to be the wrong one
_MANY_VALUES = 300  # of which one in twelve would be no normalised IBM float, if they were IEEE
_LEADING_DIGIT = 0xF00000  # of an IBM float's fraction, which is not 0 if it is normalised
_FARTHEST = 1e8  # of any map coordinate
_FLOAT_WORDS = (0x42000000, 0x4C000000)  # as integers: map coordinates in either kind of float
_DOMAINS = {
    "time": r"DOMAIN\W+(TWO.WAY )?(TIME|TWT)|\bTIME (DOMAIN|SAMPLES)"
    r"|SAMPL\w* ?(RATE|INT\w*)\W+[\d.]+ ?(MS|MSEC)\b",
    "depth": r"DOMAIN\W+DEPTH|\bDEPTH (DOMAIN|SAMPLES)"
    r"|SAMPL\w* ?(RATE|INT\w*)\W+[\d.]+ ?(M|FT|FEET|METERS|METRES)\b",
}
_VELOCITIES = {
    "interval": r"\b(INTERVAL|INSTANTANEOUS) VELOCIT|\bVINT\b",
    "stacking": r"\b(RMS|STACKING|NMO) VELOCIT|\bV(RMS|NMO)\b",
    "average": r"\bAVERAGE VELOCIT|\bVAVG\b",
}
_CORRECTED = r"(?<!NO )(?<!NOT )(?<!NON-)\bNMO\W{1,3}(APPLIED|CORRECTED)\b(?!\W+NO\b)"


def check_samples(file: TraceFile) -> None:
    """Whether 32-bit floats are of the kind that byte 3225 says.

    Programs normalise IBM floats as a rule, and the wrong decoding makes traces jump.
    """
    storage = file.storage
    if storage.code not in (IBM, IEEE) or file.options.sample_format or not storage.head:
        return
    stored = file.stored(file.some[:: 1 + len(file.some) // _EXAMPLES])
    words = np.unique(stored.view(f"{storage.order}u4"))
    words = words[words << 1 != 0]
    is_normalised = (words & _LEADING_DIGIT) != 0

    def is_rougher(code: int, other: int) -> bool:
        own, others = (_roughness(replace(storage, code=c).decoded(stored)) for c in (code, other))
        return own > _ROUGHER * others

    if storage.code == IBM:
        # IEEE floats are mostly normalised, by chance. A program that does not normalise its IBM
        # floats leaves most of them so.
        is_like_ieee = not is_normalised.all() and is_normalised.mean() >= 0.5
        if is_like_ieee and is_rougher(IBM, IEEE):
            raise Unsettled(
                f"{file.path}: byte 3225 says that its samples are IBM floats, but they look like "
                "IEEE floats. Give `sample_format: ieee`, or `ibm` if the byte is right.",
                sample_format="ieee",
            )
        return
    has_both_signs = len(np.unique(words >> 31)) > 1
    is_like_ibm = len(words) > _MANY_VALUES and is_normalised.all() and has_both_signs
    if is_like_ibm and is_rougher(IEEE, IBM):
        log.warn(
            f"{file.path.name}: byte 3225 says that its samples are IEEE floats, but they look like "
            "IBM floats. Give `sample_format: ibm`, or `ieee` to confirm."
        )


def _roughness(traces: np.ndarray) -> float:
    if not np.isfinite(traces).all():
        return np.inf
    traces = traces.astype(float)
    traces = traces / np.maximum(traces.std(axis=1, keepdims=True), 1e-300)
    return float(np.sum(np.diff(traces, axis=1) ** 2))


def check_coordinates(file: TraceFile, points: np.ndarray, fields: tuple[int, ...]) -> None:
    """Refuse ``points`` (n, 2), in the file's unit, that come from floats in any of some x words."""
    some = file.some[file.live(file.some)]
    for field in fields:
        words = np.abs([file.word(field + k, some) for k in (0, 4)])
        is_float = words.size and ((words >= _FLOAT_WORDS[0]) & (words < _FLOAT_WORDS[1])).all()
        smallest = np.abs(points).min() if is_float else 0
        if smallest > _FLOAT_WORDS[0] / 100 or (
            np.median(np.abs(points).max(axis=1)) > _FARTHEST and words.any()
        ):
            byte = file.byte_of(field)
            name = "cdp" if field == TraceField.CDP_X else "source"
            ibm, ieee = (file.raw(byte, kind, some[:1])[0] for kind in ("ibm", "float32"))
            raise InputError(
                f"{file.path}: coordinates such as {points[0, 0]:.0f}, {points[0, 1]:.0f} lie on no "
                f"map. Byte {byte} would be {ibm:.9g} as an IBM float, and {ieee:.9g} as an IEEE "
                f"one. Give each word's type, as in `headers: {{{name}_x: [{byte}, ibm]}}` or with "
                "float32; or give the right `coordinate_scalar`."
            )


def check_domain(file: TraceFile, wanted: str) -> None:
    """Warn unless it may be in time or in depth, as is ``wanted``. Text headers are often stale."""
    if (said := _only(_DOMAINS, file)) not in (None, wanted):
        log.warn(
            f"{file.path.name}: its text header says that it is in {said}, but it is read as in "
            f"{wanted}. Convert it, unless that header is wrong."
        )


def check_velocity_kind(file: TraceFile, wanted: str) -> None:
    """The same for interval and stacking velocities."""
    if (said := _only(_VELOCITIES, file)) not in (None, wanted):
        log.warn(
            f"{file.path.name}: its text header speaks of {said} velocities, but they are read as "
            f"{wanted} velocities. Convert them, unless that header is wrong."
        )


def check_moveout(file: TraceFile) -> None:
    """The same for gathers that say that they are corrected."""
    if re.search(_CORRECTED, file.storage.text.upper()):
        log.warn(
            f"{file.path.name}: its text header says that NMO has been applied. Every step needs "
            "gathers with their moveout, so take it off first."
        )


def _only(patterns: dict[str, str], file: TraceFile) -> str | None:
    """The one kind that the text header names. It names both if one was made from the other."""
    text = file.storage.text.upper()
    named = [name for name, pattern in patterns.items() if re.search(pattern, text)]
    return named[0] if len(named) == 1 else None


def say_left_out(file: TraceFile, live: int) -> None:
    """Count the traces that are not among so many ``live`` ones."""
    if not live:
        raise InputError(f"{file.path}: every trace is flagged dead in header byte 29.")
    if live < file.count:
        log.say(
            f"{file.path.name}: leaving out {file.count - live} traces that byte 29 marks as dead, "
            "as auxiliary or as another component"
        )
