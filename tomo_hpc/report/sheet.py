"""Where a step's words and pictures go."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tomo_hpc import parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.report.models import still
from tomo_hpc.report.page import Section, slices_of
from tomo_hpc.report.style import save
from tomo_hpc.report.viewer import Slices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICKS_IN_FIGURES = 20000
"""A longer table is sampled before it is drawn."""


@dataclass(frozen=True)
class Sheet:
    """One step's ``section`` of the report, and the ``folder`` that holds its pictures."""

    section: Section
    folder: Path

    def figure(self, name: str, caption: str, draw: Callable[[], Figure]) -> None:
        """Add a picture to the report. Ranks take turns to draw, and do not wait for each other."""
        path = self.folder / f"{name}.png"
        # Turns go out and back, because a step's first figure is usually its slowest.
        turn = len(self.section.figures) % (2 * parallel.size())
        if parallel.rank() in (turn, 2 * parallel.size() - 1 - turn):
            save(draw(), path)
        self.section.figures[path.name] = caption

    def slices(self, name: str, caption: str, make: Callable[[], Slices]) -> None:
        """Add fields that can be stepped through, and a still picture of them."""
        file = slices_of(f"{name}.png")
        self.section.files.append(file)

        def draw() -> Figure:
            slices = make()
            write_text(self.folder / file, json.dumps(slices.described()))
            return still(slices)

        self.figure(name, caption, draw)
