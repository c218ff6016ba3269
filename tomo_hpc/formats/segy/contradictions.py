"""Noticing that a file's headers contradict each other, or the use that it is put to."""

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.segy import text_header
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.formats.segy.traces import LINE_STEP, TraceFile

_FARTHEST = 1e8  # of any map coordinate
_FLOAT_WORDS = (0x41000000, 0x4C000000)  # as integers: map coordinates in either kind of float
_LEAST_MAPPED = 1e5  # of the larger coordinate in a map projection, as a rule


def check_coordinates(file: TraceFile, points: np.ndarray, fields: tuple[int, ...]) -> None:
    """Notice ``points`` (n, 2), in the file's unit, that come from floats in any of some x words."""
    some, size = file.some[file.live(file.some)], np.median(np.abs(points).max(axis=1))
    for field in fields:
        words = np.array([file.word(field + k, some) for k in (0, 4)]).astype(np.int64)
        sizes = np.abs(file.points(field, some)).max(axis=1)
        if not words.any() or not size / 3 < np.median(sizes) < 3 * size:
            continue  # the points come from elsewhere
        unsigned = words[words != 0] & 0x7FFFFFFF
        is_float = ((unsigned >= _FLOAT_WORDS[0]) & (unsigned < _FLOAT_WORDS[1])).all()
        is_on_no_map = size > (_FLOAT_WORDS[0] / 100 if is_float else _FARTHEST)
        # Millimetres of a true position may look the same.
        if not (is_on_no_map or (is_float and file.options.coordinate_scalar is None)):
            continue
        byte, example = file.byte_of(field), some[np.argmax(words[0] != 0), None]
        name = "cdp" if field == TraceField.CDP_X else "source"
        ibm, ieee = (file.raw(byte, kind, example)[0] for kind in ("ibm", "float32"))
        message = (
            f"coordinates such as {points[0, 0]:.0f}, {points[0, 1]:.0f} "
            f"{'lie on no map' if is_on_no_map else 'may be floats'}. Byte {byte} would be "
            f"{ibm:.9g} as an IBM float, and {ieee:.9g} as an IEEE one. Give each word's type, as "
            f"in `headers: {{{name}_x: [{byte}, ibm]}}` or with float32; or give the right "
            "`coordinate_scalar`."
        )
        if is_on_no_map:
            raise InputError(f"{file.path}: {message}")
        log.warn(f"{file.path.name}: {message}")
        return


def check_line_numbers(file: TraceFile) -> None:
    """Notice line numbers where the positions of a stack or a cube belong."""
    some, named = file.some[file.live(file.some)], file.options.headers
    if file.has_lines_for_positions:
        if "inline" not in named:
            log.warn(
                f"{file.path.name}: bytes 181 and 185 hold line numbers and no positions, so those "
                "come from bytes 73 to 88. To keep the numbers, give "
                "`headers: {inline: 181, crossline: 185}`."
            )
        return
    if "cdp_x" in named or "source_x" in named:
        return
    has_own = np.ptp(file.points(TraceField.CDP_X, some), axis=0).any()
    field = TraceField.CDP_X if has_own else TraceField.SourceX
    step = file.usual_step(field)
    if step <= LINE_STEP and has_own and (byte := _byte_of_positions(file, some)):
        cure = {"cdp_x": byte, "cdp_y": byte + 4, "inline": 181, "crossline": 185}
        raise Unsettled(
            f"{file.path}: bytes 181 and 185 hold line numbers and no positions, which seem to be "
            f"in {byte} and {byte + 4}. Give `headers: {{cdp_x: {byte}, cdp_y: {byte + 4}, "
            "inline: 181, crossline: 185}`, or `headers: {cdp_x: 181}` if they are positions.",
            headers=cure,
        )
    words = np.array([file.word(field + k, some) for k in (0, 4)])
    varying = words[np.ptp(words, axis=1) > 0]
    numbers = (TraceField.CDP, TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
    repeated = sum(any((own == file.word(n, some)).all() for n in numbers) for own in varying)
    is_like_lines = repeated or (len(varying) == 2 and (step == 1 or words.min() > 0))
    is_unscaled = np.abs(file.points(field, some)).max() <= np.abs(words).max() < _LEAST_MAPPED
    if is_unscaled and (repeated == 2 or (step <= LINE_STEP and is_like_lines)):
        name = "cdp_x" if has_own else "source_x"
        log.warn(
            f"{file.path.name}: its coordinates may be line numbers: bytes {field} and {field + 4} "
            f"count from {words[0].min()} and {words[1].min()} in steps of {step:g}. Say where the "
            f"positions are with `headers`, or confirm them with `headers: {{{name}: {field}}}`."
        )


def _byte_of_positions(file: TraceFile, some: np.ndarray) -> int | None:
    """That of two other words that follow bytes 181 and 185 as map positions follow line numbers."""
    own = file.points(TraceField.CDP_X, some)
    design = np.column_stack([own - own.mean(axis=0), np.ones(len(own))])
    scale = np.abs(own).max() / max(np.abs(file.word(byte, some)).max() for byte in (181, 185))
    for byte in range(189, HEADER_BYTES - 6, 4):
        words = np.column_stack([file.raw(byte + k, "int32", some) for k in (0, 4)])
        misfit = np.abs(design @ np.linalg.lstsq(design, words, None)[0] - words).max()
        if (
            np.abs(words).min() > _LEAST_MAPPED / 10
            and np.abs(words).max() > _LEAST_MAPPED
            and misfit < 0.05 * np.ptp(words, axis=0).max()
            and file.counts_lines_of(scale * words, some)
        ):
            return byte
    return None


def check_text(file: TraceFile, domain: str) -> None:
    """Warn if the text header denies the ``domain``, time or depth, or the unit of length."""
    text, name = file.storage.text, file.path.name
    said = text_header.domain(text, file.storage.binary(3217))
    if said not in (None, domain):
        log.warn(
            f"{name}: its text header says that it is in {said}, but it is read as in {domain}. "
            "Convert it, unless that header is wrong."
        )
    units = text_header.length_units(text, domain == "depth" and not file.options.sample_interval)
    other = {"m": "ft", "ft": "m"}.get(file.stated_unit or "")
    if other in units and not file.given_unit:
        log.warn(
            f'{name}: its text header says "{units[other]}", but byte 3255 says '
            f"{file.stated_unit}, which is taken for all its lengths. Give "
            f"`{file.unit_option}: {other}` if the byte is wrong, or {file.stated_unit} to confirm."
        )


def check_velocity_kind(file: TraceFile, wanted: str) -> None:
    """The same for interval and stacking velocities."""
    if (said := text_header.velocity_kind(file.storage.text)) not in (None, wanted):
        log.warn(
            f"{file.path.name}: its text header speaks of {said} velocities, but they are read as "
            f"{wanted} velocities. Convert them, unless that header is wrong."
        )


def check_moveout(file: TraceFile) -> None:
    """The same for gathers that say that they are corrected."""
    if text_header.says_corrected(file.storage.text):
        log.warn(
            f"{file.path.name}: its text header says that NMO has been applied. Every step needs "
            "gathers with their moveout, so take it off first."
        )


def say_left_out(file: TraceFile, live: int) -> None:
    """Count the traces that are not among so many ``live`` ones."""
    if not live:
        raise InputError(f"{file.path}: every trace is flagged dead in header byte 29.")
    if live < file.count:
        log.say(
            f"{file.path.name}: leaving out {file.count - live} traces that byte 29 marks as dead, "
            "as auxiliary or as another component"
        )
