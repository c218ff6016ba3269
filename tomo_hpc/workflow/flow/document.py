"""A YAML file as plain values that remember their lines."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tomo_hpc.errors import InputError
from tomo_hpc.formats.text import read_text

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

_LARGEST_FILE = 1 << 20  # bytes
_MOST_VALUES = 100_000  # with aliases expanded
_DEEPEST = 32


class _Loader(yaml.SafeLoader):
    """Also takes 1e3 for a number, and 0100 for a hundred, as YAML 1.2 does."""

    def construct_yaml_int(self, node: Any) -> int:
        return int(node.value) if node.value.isdigit() else super().construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


@dataclass
class Document:
    """The values of a file, and the line of each. ``origins`` names those that came from elsewhere."""

    path: Path
    values: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    origins: dict[Place, str] = field(default_factory=dict)

    def error(self, place: Place, message: str) -> InputError:
        """An error at a place, or at the nearest enclosing one that is in the file."""
        for changed, origin in self.origins.items():
            if place[: len(changed)] == changed or (
                place == changed[: len(place)] and place not in self.lines
            ):
                return InputError(f"{origin}: {message}")
        if not self.lines and self.values:
            return InputError(f"{self.path}: {message}")
        while place and place not in self.lines:
            place = place[:-1]
        return InputError(f"{self.path}, line {self.lines.get(place, 1)}: {message}")


def read_document(path: Path) -> Document:
    """Parse a file, refusing repeated keys and runaway aliases."""
    if path.is_file() and path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path}: is larger than 1 MiB, so it is not a flow. Check the path.")
    document, text = Document(path), read_text(path)
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is not None:
            _note_lines(document, root, (), root.start_mark.line + 1)
            document.values = loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML: {error.problem}. "
            "Check the brackets and the indentation, which must use spaces."
        ) from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML ({str(error).splitlines()[0]}).") from error
    return document


def parse_value(text: str, origin: str) -> Any:
    """One YAML value, read as those of a file are."""
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{origin}: the value is not valid YAML. Check its brackets.") from error


def _note_lines(document: Document, node: yaml.Node, place: Place, line: int) -> None:
    if place in document.lines:
        first = document.lines[place]
        raise InputError(
            f"{document.path}, line {line}: '{place[-1]}' was already given on line {first}. Keep one."
        )
    document.lines[place] = line
    if len(place) > _DEEPEST or len(document.lines) > _MOST_VALUES:
        raise document.error(
            place, f"a flow may nest {_DEEPEST} deep and hold {_MOST_VALUES} values. Simplify it."
        )
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise document.error(place, "a key must be a plain name.")
            _note_lines(document, value, (*place, key.value), key.start_mark.line + 1)
    elif isinstance(node, yaml.SequenceNode):
        for index, value in enumerate(node.value):
            _note_lines(document, value, (*place, index), value.start_mark.line + 1)
