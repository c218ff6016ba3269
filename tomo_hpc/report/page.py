"""The report: one HTML file that needs nothing else."""

import base64
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from tomo_hpc import __version__


@dataclass
class Section:
    """What one step has to say. ``figures`` maps files in its folder to their captions.

    ``tables`` maps titles to rows of text, the first of which is the heading.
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


def render(title: str, inputs: Section, sections: list[Section], output: Path) -> str:
    """The page, with all text escaped and all pictures inside it."""

    def picture(section: Section, name: str) -> str:
        data = base64.b64encode((output / section.folder / name).read_bytes())
        return f"data:image/png;base64,{data.decode()}"

    source = files("tomo_hpc.report").joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        title=title, version=__version__, inputs=inputs, sections=sections, picture=picture
    )
