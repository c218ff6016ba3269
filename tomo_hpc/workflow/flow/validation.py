"""Checking a group of options, with pydantic's complaints put into a user's words."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from tomo_hpc.errors import suggestion
from tomo_hpc.workflow.flow.document import Document, Place

# These stand in an error's place where a value could be of several types.
_UNION_TAGS = ("str", "int", "float", "bool", "constrained-int", "constrained-float")

Checked = TypeVar("Checked", bound=BaseModel)


def validated(document: Document, place: Place, kind: type[Checked], values: Any) -> Checked:
    """The options at a place of a flow, or one error that points at its line."""
    try:
        return kind.model_validate(values, context={"folder": document.path.parent})
    except ValidationError as error:
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location = problem["loc"]
    name = ".".join(
        str(part)
        for part in (next(p for p in place[::-1] if isinstance(p, str)), *location)
        if isinstance(part, str) and part not in _UNION_TAGS and "[" not in part
    )
    if problem["type"] == "extra_forbidden":
        hint = suggestion(str(location[-1]), _fields_at(kind, location[:-1]))
        message = f"unknown option '{location[-1]}' of {name.rpartition('.')[0]}. {hint}"
    elif problem["type"] == "missing":
        message = f"{name} lacks a value. Add it."
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"{name} takes options, as in {{option: value}}."
    elif problem["type"] == "value_error":
        message = f"{name}: {problem['ctx']['error']}."
    else:
        message = f"{name}: {problem['msg'].replace('Input', 'it')}, not {problem['input']!r:.60}."
    raise document.error((*place, *location), message)


def _fields_at(kind: Any, location: Place) -> list[str]:
    """The option names of the group at a place within ``kind``."""
    for part in location:
        if isinstance(part, str) and part in kind.model_fields:
            kind = group_in(kind.model_fields[part].annotation) or kind
    return list(kind.model_fields)


def group_in(annotation: Any) -> Any:
    """The group of options that a field's type holds, if any."""
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(group_in, get_args(annotation))), None)
