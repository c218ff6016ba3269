"""Units, and what can be told of them from the size of values. Whatever is inferred is logged."""

import re
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import Unsettled
from tomo_hpc.options.base import FASTEST, SLOWEST

FOOT = 0.3048
LENGTHS = {"m": 1.0, "km": 1000.0, "ft": FOOT}
SPEEDS = {"m/s": 1.0, "km/s": 1000.0, "ft/s": FOOT}
TIMES = {"s": 1.0, "ms": 1e-3}
SLOPES = {f"{time}/{length}": a / b for time, a in TIMES.items() for length, b in LENGTHS.items()}
DEGREES = {"deg": 1.0, "rad": 180 / np.pi}

LATEST = 30.0
"""The longest plausible time (s)."""

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "f feet foot ftus usft",
    "s": "sec secs second seconds",
    "ms": "msec msecs millisecond milliseconds",
    "us": "µs μs usec",
    "deg": "° degree degrees dega",
}
# One that follows a number belongs to that number, as in "a 50 ft grid".
_UNIT_IN_PROSE = re.compile(r"(?i)(?<!\d )\b(m|met(?:er|re)s?|ft|ftus|feet|foot)\b(?!/)")
_OF_DEPTHS = re.compile(r"(?i)\b(depths?|z|md|tvd|tvdss|vertical)\b")
_OF_PLANS = re.compile(r"(?i)\b(x|y|xy|coordinates?|horizontal|map)\b")
_STANDARD = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def spelled(unit: str) -> str:
    """The program's spelling of a unit, such as ft/s for FEET/SEC."""
    parts = (part.strip() for part in unit.lower().split("/"))
    return "/".join(_STANDARD.get(part, part) for part in parts)


def mentions_feet(text: str) -> bool:
    """Anywhere, as a length or in a speed."""
    return bool(re.search(r"(?i)(?<![a-z])(ft|ftus|feet|foot)\b", text))


def noted_length_unit(text: str, vertical: bool) -> str | None:
    """The one unit that the prose above a table gives its depths, or its horizontal lengths."""
    own, other = (_OF_DEPTHS, _OF_PLANS) if vertical else (_OF_PLANS, _OF_DEPTHS)
    found = {
        spelled(word)
        for clause in re.split(r"[\n;]|,(?![^(]{0,80}\))", text[:20_000])
        if own.search(clause)
        or (re.search(r"(?i)\bunits?\s*[:=]", clause) and not other.search(clause))
        for word in _UNIT_IN_PROSE.findall(clause)
    }
    return found.pop() if len(found) == 1 else None


def noted_speed_unit(text: str) -> str | None:
    """The one unit of speed that the prose above a table names."""
    text = re.sub(r"(?i) per s(?=ec)", "/s", text)
    words = re.findall(r"(?i)(?<!\d )\b[a-z]{1,10}/s(?:ec(?:ond)?)?\b", text)
    found = {spelled(word) for word in words} & SPEEDS.keys()
    return found.pop() if len(found) == 1 else None


def evident_speed_unit(path: Path, values: np.ndarray, in_feet: bool = False) -> str:
    """The one unit in which these could be an earth's velocities.

    In a file whose lengths are ``in_feet``, slow ground is as likely as metres per second.
    """
    known = values[np.isfinite(values) & (values > 0)]
    low, high = (known.min(), known.max()) if known.size else (SLOWEST, SLOWEST)
    fastest = 4000 if in_feet else FASTEST
    if high < 2 * FASTEST / 1000:
        unit, why = "km/s", "no rock is that slow in any other unit"
    elif low < 3500 and np.median(known if known.size else low) < 6000 and high < fastest:
        unit, why = "m/s", "in ft/s they would start below 1,100 m/s and mostly stay below 1,800"
    elif low > 4500 and high > 10000:
        unit, why = "ft/s", "no rock is that fast in m/s"
    else:
        raise Unsettled(
            f"{path}: does not say its unit, and velocities of {low:g} to {high:g} do not settle "
            f"it. Give the input as {{file: {path.name}, units: ft/s}}, or with m/s or km/s.",
            units="ft/s",
        )
    log.say(f"{path.name}: taking velocities of {low:.5g} to {high:.5g} as {unit}: {why}")
    return unit


def evident_time_unit(path: Path, values: np.ndarray) -> str:
    """Seconds, unless most of the times are too long for that."""
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size or np.median(np.abs(known)) <= LATEST:
        return "s"
    log.say(
        f"{path.name}: taking times of up to {np.abs(known).max():g} as ms: no record is that long in s"
    )
    return "ms"
