"""Stacking velocities in a Seismic Unix parameter file: cdp=, then tnmo= and vnmo= for each."""

import re
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.velocity_functions import VelocityFunction
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import FASTEST, SLOWEST
from tomo_hpc.formats.picks import SPEEDS
from tomo_hpc.formats.text import read_text

_KEY = re.compile(r"(\w+)\s*=")
_LATEST = 30.0  # s


def read_su_velocities(path: Path, units: str | None) -> list[VelocityFunction]:
    """The file's functions in seconds and m/s."""
    lists = _lists(path)
    times, velocities = lists["tnmo"], lists["vnmo"]
    cdps: list[int | None] = [round(cdp) for _, values in lists["cdp"] for cdp in values]
    if not cdps and len(times) == 1:
        cdps = [None]
    if not times or not len(cdps) == len(times) == len(velocities):
        raise InputError(
            f"{path}: found {len(cdps)} CDP numbers, {len(times)} tnmo= lists and "
            f"{len(velocities)} vnmo= lists. Each CDP in cdp= needs one list of each."
        )
    if len(set(cdps)) < len(cdps):
        raise InputError(f"{path}, line {lists['cdp'][0][0]}: a CDP is listed twice. Remove one.")
    factor = SPEEDS[units or _evident_unit(path, np.concatenate([v for _, v in velocities]))]
    functions = []
    for cdp, (time_line, time), (line, velocity) in zip(cdps, times, velocities):
        if len(time) != len(velocity):
            raise InputError(
                f"{path}, line {line}: {len(velocity)} velocities for the {len(time)} times on "
                f"line {time_line}. Make the lists equally long."
            )
        if (np.diff(time) <= 0).any() or time[0] < 0 or time[-1] > _LATEST:
            raise InputError(
                f"{path}, line {time_line}: tnmo must rise, in seconds from 0 to {_LATEST:g}."
            )
        if factor * velocity.min() < SLOWEST or factor * velocity.max() > 2 * FASTEST:
            raise InputError(
                f"{path}, line {line}: velocities from {velocity.min():g} to {velocity.max():g} "
                f"cannot be {units or 'm/s'}. Correct them, or the `units` option."
            )
        functions.append(VelocityFunction(cdp, time, factor * velocity))
    return functions


def _lists(path: Path) -> dict[str, list[tuple[int, np.ndarray]]]:
    """For each key, the line and the numbers of every time that it is given."""
    text = re.sub(r"#.*|\\|[\"']", " ", read_text(path))
    keys = list(_KEY.finditer(text))
    lists: dict[str, list[tuple[int, np.ndarray]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    line, counted = 1, 0
    for key, end in zip(keys, [*(key.start() for key in keys[1:]), len(text)]):
        line, counted = line + text.count("\n", counted, key.start()), key.start()
        if key[1].lower() in lists:
            try:
                values = np.array(text[key.end() : end].replace(",", " ").split(), float)
            except ValueError:
                values = np.array([])
            if not len(values) or not np.isfinite(values).all():
                raise InputError(
                    f"{path}, line {line}: {key[1]}= needs numbers with commas between."
                )
            lists[key[1].lower()].append((line, values))
    return lists


def _evident_unit(path: Path, velocities: np.ndarray) -> str:
    low, high = velocities.min(), velocities.max()
    # In ft/s, these would stay below 1,800 m/s all the way down, and start below 1,100 m/s.
    if SLOWEST <= low < 3500 and high < 6000:
        log.say(f"{path.name}: taking velocities of {low:.0f} to {high:.0f} as m/s")
        return "m/s"
    raise InputError(
        f"{path}: does not say its unit, and velocities of {low:g} to {high:g} do not settle it. "
        f"Give the input as {{file: {path.name}, units: ft/s}}, or with m/s or km/s."
    )
