"""What the free text of a SEG-Y file says of its contents. It is often stale."""

import re

from tomo_hpc.formats.units import noted_speed_unit, spelled

_CARD = 80  # characters
_LENGTH = r"(?:M|MET(?:ER|RE)S?|FT|FTUS|FEET|FOOT)\b(?!/)"
_STEP = r"\b(?:SAMPL\w* ?(?:RATE|INT\w*|STEP)|(?:DEPTH|TIME|Z) (?:STEP|INCREMENT)|DZ|DT)"
_NUMBER = r"(\d+(?:\.\d+)?)"
_UNITS = {"time": r"(?:MS|MSECS?|MILLISEC\w*)\b", "depth": _LENGTH}
_AXES = {"time": r"(?:(?:TWO.WAY )?TIME|TWTT?)\b", "depth": r"(?:DEPTH|TVD|TVDSS)\b"}
_OTHER_WORDS = {
    "time": rf"TIME[ -](?:DOMAIN|SAMPLES)|(?:VERTICAL|Z)[ -]UNITS?\W+{_UNITS['time']}",
    "depth": r"DEPTH[ -](?:DOMAIN|SAMPLES)",
}
_BEFORE_AN_AXIS = (
    r"(?:DOMAIN|\b(?:VERTICAL|Z)[ -](?:AXIS|SCALE)|\b(?:CONVERTED|STRETCHED|SCALED)(?: BACK)? TO"
    r"|\b(?:STACK|IMAGE|VOLUME|CUBE|MODEL|VELOCIT\w+|SECTION|GATHERS|PS[DT]M|MIGRATION) IN)\W+"
)
_VELOCITIES = {
    "interval": r"\b(INTERVAL|INSTANTANEOUS) VELOCIT|\bVINT\b",
    "stacking": r"\b(RMS|STACKING|NMO) VELOCIT|\bV(RMS|NMO)\b",
    "average": r"\bAVERAGE VELOCIT|\bVAVG\b",
}
_NMO = r"(?:NMO|NORMAL MOVE.?OUT)(?: CORRECTIONS?)?"
_CORRECTED = (
    rf"\b(NO |NOT |NON.|UN.|WITHOUT )?(?:{_NMO}\W{{1,3}}(?:HA\w+ BEEN |WAS |IS )?"
    rf"(?:APPLIED|CORRECTED|YES)|(?:GATHERS (?:WITH|AFTER)|APPLIED\W*) {_NMO}(?! VEL))\b"
    r"([^\w\n]+(?:NO|NONE|FALSE)\b)?"
)
_TAKEN_OFF = rf"\b(?:INVERSE|REVERSE|REMOVED?) {_NMO}|\b{_NMO} (?:REMOV|BACKED|APPLIED AND REMOV)"


def _cards(text: str) -> str:
    """In capitals, one to a line, without their numbers and with single spaces."""
    cards = (text[first : first + _CARD].upper() for first in range(0, len(text), _CARD))
    return "\n".join(" ".join(re.sub(r"^C ?\d\d?\b", "", card).split()) for card in cards)


def domain(text: str, interval: float) -> str | None:
    """Time or depth, if it names just one. ``interval`` is the sample interval in the headers.

    Any other interval is likely that of the recording, and counts only if nothing else does.
    """
    cards, firm, weak = _cards(text), set(), set()
    for name, unit in _UNITS.items():
        pattern = rf"{_STEP}[^\w\n]+(?:{_NUMBER} ?{unit}|(?:IN )?{unit}[^\w\n]+{_NUMBER})"
        steps = [float(before or after) for before, after in re.findall(pattern, cards)]
        is_named = re.search(rf"{_BEFORE_AN_AXIS}{_AXES[name]}|\b(?:{_OTHER_WORDS[name]})", cards)
        if is_named or any(interval in (step, round(1e3 * step)) for step in steps):
            firm.add(name)
        elif steps:
            weak.add(name)
    return _only(firm or weak)


def velocity_kind(text: str) -> str | None:
    """Interval, stacking or average, if it names just one."""
    cards = _cards(text)
    return _only({name for name, pattern in _VELOCITIES.items() if re.search(pattern, cards)})


def _only(named: set[str]) -> str | None:
    """A header names two kinds if one was made from the other."""
    return next(iter(named)) if len(named) == 1 else None


def says_corrected(text: str) -> bool:
    """Whether NMO has been applied, and not taken off again."""
    cards = _cards(text)
    is_applied = any(not any(denials) for denials in re.findall(_CORRECTED, cards))
    return is_applied and not re.search(_TAKEN_OFF, cards)


def speed_unit(text: str) -> str | None:
    """The one that it names."""
    return noted_speed_unit(_cards(text))


def length_units(text: str, with_interval: bool) -> dict[str, str]:
    """Each unit that it gives coordinates, depths or the sample interval, with the words that do.

    A form's choice, such as "1 = metres, 2 = feet", gives none.
    """
    subject = r"\b(?:COORD\w*|XY|UNITS?|MEASUREMENT SYSTEM|DEPTHS? IN)"
    between = r"(?:[^\w\n]|\d|\b(?:ARE|IS|IN|OF|US|SURVEY|INTERNATIONAL)\b){1,30}"
    pattern = (
        rf"(?:{subject}{f'|{_STEP}' * with_interval}){between}(?<![A-Z])({_LENGTH})"
        rf"(?!(?:[^\w\n]|\d|OR){{1,9}}{_LENGTH})"
    )
    return {spelled(found[1]): found[0] for found in re.finditer(pattern, _cards(text))}
