"""Noticing that samples of 32 bits are not what byte 3225 says."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.segy.storage import IBM, IEEE, INTEGERS, from_ibm
from tomo_hpc.formats.segy.traces import TraceFile

_EXAMPLES = 24  # traces
_ROUGHER = 1.1  # times, for a decoding to be the wrong one
_SOME_VALUES = 16
_MANY_VALUES = 300  # of which one in twelve would be no normalised IBM float, if they were IEEE
_LEADING_DIGIT = 0xF00000  # of an IBM float's fraction, which is not 0 if it is normalised
_ROCKS = ((1.4, 9), (1400, 30_000))  # velocities in km/s, and in m/s or ft/s


def check_samples(file: TraceFile) -> None:
    """Programs normalise IBM floats as a rule, and the wrong decoding makes traces jump."""
    storage = file.storage
    if storage.code not in (IBM, IEEE, INTEGERS) or file.options.sample_format or not storage.head:
        return
    stored, words = _examples(file)
    is_normalised = (words & _LEADING_DIGIT) != 0

    def is_rougher(code: int, other: int) -> bool:
        floats = stored.view(f"{storage.order}f4")
        own, others = (_roughness(replace(storage, code=c).decoded(floats)) for c in (code, other))
        return own > _ROUGHER * others

    if storage.code == INTEGERS:
        if _are_floats(words):
            kind = "ibm" if is_normalised.all() else "ieee"
            raise _mislabelled(file, "integers", kind, "")
    elif _are_integers(words):
        raise InputError(
            f"{file.path}: byte 3225 says that its samples are floats, but they look like integers: "
            "as floats they are beyond 1e28 or below 1e-28. Set that word to 2."
        )
    elif storage.code == IBM:
        # IEEE floats are mostly normalised, by chance. A program that does not normalise its IBM
        # floats leaves most of them so.
        is_like_ieee = not is_normalised.all() and is_normalised.mean() >= 0.5
        if is_like_ieee and is_rougher(IBM, IEEE):
            raise _mislabelled(file, "IBM floats", "ieee", ", or `ibm` if the byte is right")
    else:
        # Values of one sign may lie in so narrow a range that all are normalised by chance.
        has_both_signs = len(np.unique(words >> 31)) > 1
        is_like_ibm = len(words) > _MANY_VALUES and is_normalised.all() and has_both_signs
        if is_like_ibm and is_rougher(IEEE, IBM):
            _warn_of_ibm(file, "they look like IBM floats")


def check_velocity_samples(file: TraceFile) -> None:
    """Velocities are smooth as either kind of float, so their size must tell.

    Those of any rock, as IBM floats, are IEEE floats of 9 to 1000.
    """
    if file.storage.code != IEEE or file.options.sample_format or not file.storage.head:
        return
    words = _examples(file)[1]
    words = words[words >> 31 == 0]  # not the negative marks of missing values
    if not len(words) or not (words & _LEADING_DIGIT).all():
        return
    ieee, ibm = words.view(np.float32), from_ibm(words)
    if any(low < ibm.max() < high for low, high in _ROCKS):
        _warn_of_ibm(
            file,
            f"its velocities of {ieee.min():.4g} to {ieee.max():.4g} would be {ibm.min():.5g} to "
            f"{ibm.max():.5g} as IBM floats",
        )


def _examples(file: TraceFile) -> tuple[np.ndarray, np.ndarray]:
    """Some traces as they are stored, and the distinct words among them that are not zero."""
    stored = file.stored(file.some[:: 1 + len(file.some) // _EXAMPLES])
    words = np.unique(stored.view(f"{file.storage.order}u4")).astype(np.uint32)
    return stored, words[words << 1 != 0]


def _are_integers(words: np.ndarray) -> bool:
    """Those below 2²⁸ in size start with a digit of 0, or of 15 if negative."""
    first = words >> 28
    return len(words) > _SOME_VALUES and bool(
        np.isin(first, (0, 15)).mean() > 0.9 or np.mean(first == 15) > 0.1
    )


def _are_floats(words: np.ndarray) -> bool:
    """Their exponents lie in the middle of the range, and none is a small negative integer."""
    is_middling = np.isin(words >> 29, (1, 2, 5, 6))
    return len(words) > _SOME_VALUES and bool(
        is_middling.mean() > 0.5 and np.mean(words >> 29 == 7) < 0.01
    )


def _mislabelled(file: TraceFile, said: str, kind: str, otherwise: str) -> Unsettled:
    return Unsettled(
        f"{file.path}: byte 3225 says that its samples are {said}, but they look like "
        f"{kind.upper()} floats. Give `sample_format: {kind}`{otherwise}.",
        sample_format=kind,
    )


def _warn_of_ibm(file: TraceFile, sign: str) -> None:
    log.warn(
        f"{file.path.name}: byte 3225 says that its samples are IEEE floats, but {sign}. "
        "Give `sample_format: ibm`, or `ieee` to confirm."
    )


def _roughness(traces: np.ndarray) -> float:
    if not np.isfinite(traces).all():
        return np.inf
    traces = traces.astype(float)
    traces = traces / np.maximum(traces.std(axis=1, keepdims=True), 1e-300)
    return float(np.sum(np.diff(traces, axis=1) ** 2))
