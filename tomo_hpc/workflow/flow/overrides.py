"""Changing a flow's values from the command line, as ``--set KEY=VALUE``."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.workflow.catalogue import REPEAT
from tomo_hpc.workflow.flow.document import Document, Place, parse_value


def parsed(settings: list[str]) -> dict[str, Any]:
    """Each value is YAML."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key:
            raise InputError(
                f"--set {setting}: give KEY=VALUE, as in stack-tomography.iterations=5."
            )
        overrides[key.strip()] = parse_value(text, f"--set {setting}")
    return overrides


def override(document: Document, key: str, value: Any) -> None:
    """Set ``output``, ``inputs.NAME[.OPTION]``, or ``STEP.OPTION`` of every step of that name.

    A number in place of the name counts the steps from 1, as one further on does a list's items.
    """
    first, *rest = key.removeprefix("steps.").split(".")
    values, origin = document.values, f"--set {key}"
    if first == "output" and not rest:
        values["output"] = str(Path(str(value)).expanduser().absolute())
    elif first == "inputs" and rest and isinstance(inputs := values.setdefault("inputs", {}), dict):
        given = inputs.get(rest[0], {})
        inputs[rest[0]] = deepcopy(given) if isinstance(given, dict) else {"file": given}
        path = rest if len(rest) > 1 or isinstance(value, Mapping) else [*rest, "file"]
        document.origins[("inputs", *_put(inputs, path, value, origin))] = origin
    else:
        found = list(_steps_in(values.get("steps"), ("steps",)))
        numbered = [step for step in found if step[0] == ("steps", _position(first))]
        if not (chosen := numbered or [step for step in found if step[2] == first]):
            hint = suggestion(first, {*(name for *_, name in found), "inputs", "output"})
            raise InputError(f"{origin}: the flow has no step '{first}'. {hint}")
        for place, steps, name in chosen:
            entry = steps[place[-1]]
            steps[place[-1]] = step = {name: None} if entry == name else deepcopy(entry)
            document.origins[(*place, *_put(step, [name, *rest], value, origin))] = origin


def _position(number: str) -> int | None:
    return int(number) - 1 if number.isdecimal() else None


def _steps_in(steps: Any, place: Place) -> Iterator[tuple[Place, Any, str]]:
    """Each step's place, the list that holds it, and its name. Those of a loop follow it."""
    for index, entry in enumerate(steps if isinstance(steps, list) else []):
        name = str(next(iter(entry), "") if isinstance(entry, dict) else entry)
        yield (*place, index), steps, name
        if name == REPEAT and isinstance(entry, dict) and isinstance(entry[name], dict):
            yield from _steps_in(entry[name].get("steps"), (*place, index, name, "steps"))


def _put(holder: Any, path: list[str], value: Any, origin: str) -> Place:
    """Set a value deep in mappings and lists, and return its place."""
    key: Any = path[0]
    if isinstance(holder, list):
        with suppress(ValueError):
            key = int(key) - 1
        if key not in range(len(holder)):
            raise InputError(f"{origin}: '{path[0]}' should be a number from 1 to {len(holder)}.")
    if len(path) == 1:
        holder[key] = value
        return (key,)
    inner = holder[key] if isinstance(holder, list) else holder.get(key)
    holder[key] = inner if isinstance(inner, dict | list) else {}
    return (key, *_put(holder[key], path[1:], value, origin))
