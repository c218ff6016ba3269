"""The public Python interface. ``tomo_hpc`` exports these names; all other modules are internal."""

import json
import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tomo_hpc import parallel
from tomo_hpc.workflow.flow.document import Document, read_document
from tomo_hpc.workflow.flow.reading import checked_flow
from tomo_hpc.workflow.run.runner import run_flow


@dataclass(frozen=True)
class Run:
    """A finished run in its ``output`` folder. ``summary`` holds its summary.json."""

    output: Path
    summary: dict[str, Any]

    @property
    def model(self) -> Path:
        """The newest model's file, which h5py and xarray open."""
        return self.output / "model.h5"

    @property
    def report(self) -> Path:
        return self.output / "report.html"


def run(
    flow: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Run a flow's file, or a mapping like one whose paths are relative to the working folder.

    ``overrides`` are the keys and values of ``--set``. Under MPI every rank must call this, and an
    exception that any rank leaves uncaught ends them all. Bad input raises ``InputError``.
    """
    parallel.end_job_on_exceptions()
    if isinstance(flow, Mapping):
        document = Document(Path("flow"), deepcopy(dict(flow)))
    else:
        document = read_document(Path(flow))
    checked = checked_flow(document, None if output is None else Path(output), overrides or {})
    folder = run_flow(checked).parent
    text = parallel.on_root(lambda: (folder / "summary.json").read_text(encoding="utf-8"))
    return Run(folder, json.loads(text))


def run_step(
    step: str, inputs: Mapping[str, Any], output: str | os.PathLike[str], **options: Any
) -> Run:
    """Run one method or other step, on ``inputs`` as a flow gives them."""
    return run({"inputs": dict(inputs), "steps": [{step: options}]}, output)
