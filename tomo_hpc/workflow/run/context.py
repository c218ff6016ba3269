"""What a step is given, and what it leaves behind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel

from tomo_hpc.formats.journal import FolderJournal
from tomo_hpc.report.page import Section
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.workflow.catalogue import REALISATION, numbered
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.checkpoints import Checkpoints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def file_name(product: str) -> str:
    """That in a step's folder. Coverage and the near surface travel inside the model."""
    names = {
        "coverage": "model.h5",
        "near_surface": "model.h5",
        "gathers": "gathers.sgy",
        "realisations": numbered(REALISATION, 1),
    }
    return names.get(product, f"{product}.h5")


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
        """Where the step writes a product."""
        return self.folder / file_name(product)

    @property
    def journal(self) -> FolderJournal:
        """For the results of a long loop, until the step has finished."""
        return FolderJournal(self.folder, self.checkpoints.key)

    def used(self, options: BaseModel) -> None:
        """Note the options that the step ran with, defaults filled in."""
        self.section.options = options.model_dump(mode="json")

    @property
    def sheet(self) -> Sheet:
        """All that ``report`` needs in order to word and draw the step's results."""
        return Sheet(self.section, self.folder)

    def figure(self, name: str, caption: str, draw: Callable[[], Figure]) -> None:
        """Add a picture to the report."""
        self.sheet.figure(name, caption, draw)
