"""The report: one HTML file that needs nothing else."""

import json
import re
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from tomo_hpc import __version__, log
from tomo_hpc.lazy import jinja2
from tomo_hpc.report.layout import GATHERS_PANEL, Panel
from tomo_hpc.report.pictures import Picture, height_of, ticks_across, ticks_upwards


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


def render(
    title: str, overview: Section, inputs: Section, sections: list[Section], output: Path
) -> str:
    """The page, with all text escaped and all pictures inside it.

    It opens with the figures of ``overview``.
    """
    pictures = {
        _key(section, name): Picture.read(output / section.folder / name)
        for section in (overview, inputs, *sections)
        for name in section.figures
    }

    def slices(section: Section, name: str) -> Any:
        return json.loads((output / section.folder / slices_of(name)).read_text(encoding="utf-8"))

    loader = jinja2.PackageLoader("tomo_hpc.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.globals.update(
        height_of=height_of, ticks_across=ticks_across, ticks_upwards=ticks_upwards
    )
    return environment.get_template("page.html").render(
        title=title,
        version=__version__,
        overview=overview,
        inputs=inputs,
        sections=sections,
        gathers=_before_and_after(sections, pictures),
        judged=_judged(sections),
        warnings=all_warnings([inputs, *sections]),
        pictures=pictures,
        key=_key,
        slices=slices,
        has_slices=lambda section, name: slices_of(name) in section.files,
        script=files("tomo_hpc.report").joinpath("viewer.js").read_text(encoding="utf-8"),
    )


def _key(section: Section, figure: str) -> str:
    return f"{section.folder}/{figure}"


def _before_and_after(
    sections: list[Section], pictures: dict[str, Picture]
) -> list[tuple[Section, str, Panel]]:
    """The newest panel of gathers, after the one that its step compares it with, or the oldest."""
    found = [
        (section, _key(section, name), panel)
        for section in sections
        if not section.results.get("left_out")
        for name in section.figures
        for panel in pictures[_key(section, name)].panels
        if panel["name"] == GATHERS_PANEL
    ]
    newest = [each for each in found if each[0] is found[-1][0]]
    return newest if newest[1:] or not found[1:] else [found[0], found[-1]]


def _judged(sections: list[Section]) -> list[Section]:
    """The last tomography or loop, and what later steps have to add."""
    judged: list[Section] = []
    for section in (section for section in sections if section.verdict):
        adds = section.step in ("uncertainty", "migrate")
        judged = [*(other for other in judged if adds and other.step != section.step), section]
    return judged
