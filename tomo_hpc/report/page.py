"""The report: one HTML file that needs nothing else."""

import base64
import io
import json
import re
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from tomo_hpc import __version__, log
from tomo_hpc.lazy import Image, jinja2


@dataclass
class Section:
    """What one step has to say. ``figures`` maps files in its folder to their captions.

    ``tables`` maps titles to rows of text, the first of which is the heading. ``verdict`` maps
    questions to answers, and ``doubts`` names what to check. ``files`` are any others that it made.
    """

    step: str
    folder: str
    options: dict[str, Any]
    headline: str = ""
    results: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    log: list[str] = field(default_factory=list)
    seconds: float = 0.0
    verdict: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @property
    def is_in_loop(self) -> bool:
        return "/" in self.folder

    @property
    def title(self) -> str:
        """With the number of its place in the flow, and any round."""
        number, *inner = re.findall(r"^\d+|(?<=/round)\d+", self.folder) or [""]
        place = f"{int(number)}. " if number else ""
        return place + "".join(f"round {count}: " for count in inner) + self.step


def all_warnings(sections: list[Section]) -> list[str]:
    """Those in their logs, each once."""
    lines = (line for section in sections for line in section.log if line.startswith(log.WARNING))
    return [line.removeprefix(log.WARNING) for line in dict.fromkeys(lines)]


def slices_of(figure: str) -> str:
    """The name of the file from which the viewer draws a figure."""
    return figure.removesuffix(".png") + ".json"


def render(title: str, inputs: Section, sections: list[Section], output: Path) -> str:
    """The page, with all text escaped and all pictures inside it."""

    def picture(section: Section, name: str) -> str:
        with Image.open(output / section.folder / name) as image:
            image.convert("RGB").save(packed := io.BytesIO(), "webp", quality=80, method=0)
        return f"data:image/webp;base64,{base64.b64encode(packed.getvalue()).decode()}"

    def slices(section: Section, name: str) -> Any:
        return json.loads((output / section.folder / slices_of(name)).read_text(encoding="utf-8"))

    source, script = (
        files("tomo_hpc.report").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "viewer.js")
    )
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        title=title,
        version=__version__,
        inputs=inputs,
        sections=sections,
        judged=_judged(sections),
        warnings=all_warnings([inputs, *sections]),
        picture=picture,
        slices=slices,
        has_slices=lambda section, name: slices_of(name) in section.files,
        script=script,
    )


def _judged(sections: list[Section]) -> list[Section]:
    """The last tomography or loop, and what later steps have to add."""
    judged: list[Section] = []
    for section in (section for section in sections if section.verdict):
        adds = section.step in ("uncertainty", "migrate")
        judged = [*(other for other in judged if adds and other.step != section.step), section]
    return judged
