"""What a step is given, and what it leaves behind."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from pydantic import BaseModel

from tomo_hpc import parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.report.models import still
from tomo_hpc.report.page import Section, slices_of
from tomo_hpc.report.style import save
from tomo_hpc.report.viewer import Slices
from tomo_hpc.workflow.catalogue import REALISATION, numbered
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.checkpoints import Checkpoints


@dataclass(frozen=True)
class Finished:
    """An earlier step: its options as given, what it had to say, and the products it started from."""

    options: BaseModel
    section: Section
    products: Products


@dataclass(frozen=True)
class Context:
    """``section`` collects what the report and the summary will say about the step."""

    products: Products
    output: Path
    folder: Path
    section: Section
    checkpoints: Checkpoints
    earlier: Sequence[Finished]

    def file(self, product: str) -> Path:
        """Where the step writes a product. Coverage travels inside the model."""
        names = {
            "coverage": "model.h5",
            "gathers": "gathers.sgy",
            "realisations": numbered(REALISATION, 1),
        }
        return self.folder / names.get(product, f"{product}.h5")

    def used(self, options: BaseModel) -> None:
        """Note the options that the step ran with, defaults filled in."""
        self.section.options = options.model_dump(mode="json")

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
