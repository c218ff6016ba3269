"""Running flows from Python."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tomo_hpc import parallel
from tomo_hpc.api.loading import load
from tomo_hpc.api.staging import Keys, plain, stored
from tomo_hpc.lazy import mpl, pd, xr
from tomo_hpc.workflow.commands import build as building
from tomo_hpc.workflow.flow.document import Document, read_document
from tomo_hpc.workflow.flow.overrides import override
from tomo_hpc.workflow.flow.reading import checked_flow, output_of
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

    def load(self, product: str = "model") -> xr.Dataset | pd.DataFrame:
        """The newest of a product, such as "image" or "residuals", as ``tomo_hpc.load`` gives it."""
        return load(self.output, product)


def run(
    flow: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Run a flow, or what of it is not done yet.

    Parameters
    ----------
    flow
        Its file, or a mapping like one whose paths are relative to the working folder.
    output
        The run's folder. Default: the flow's `output`.
    overrides
        The keys and values of ``--set``.

    In ``flow`` and ``overrides``, a Dataset or a DataFrame may stand for an input's file. It is
    stored in the folder `inputs` of the run. Under MPI every rank must call this, and an exception
    that any rank leaves uncaught ends them all. Bad input raises ``InputError``.
    """
    parallel.end_job_on_exceptions()
    is_file, overrides = not isinstance(flow, Mapping), overrides or {}
    document = (
        Document(Path("flow"), plain(flow))
        if isinstance(flow, Mapping)
        else read_document(Path(flow))
    )
    folder = None if output is None else Path(output)
    if isinstance(document.values, dict):
        if "output" in overrides:
            override(document, "output", overrides["output"])
        store = partial(stored, folder or output_of(document))
        overrides = _plain_overrides(overrides, store)
        document.values = document.values if is_file else plain(document.values, store)
    checked = checked_flow(document, folder, overrides)
    return _finished(lambda: run_flow(checked))


def run_step(
    step: str, inputs: Mapping[str, Any], output: str | os.PathLike[str], **options: Any
) -> Run:
    """Run one method or other step with its ``options``, as ``run`` does a flow.

    ``inputs`` are as in a flow: for each product a path, a Dataset, a DataFrame or a mapping.
    """
    return run({"inputs": dict(inputs), "steps": [{step: options}]}, output)


def build(
    gathers: Any,
    output: str | os.PathLike[str],
    *,
    depth: float | None = None,
    model: Any = None,
    wells: Any = None,
    horizons: Any = None,
    checkshots: Any = None,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Go from shots to a model and an image, as ``tomo-hpc build`` does.

    Parameters
    ----------
    gathers
        Prestack files: a path, a folder, a pattern, a list, or a mapping with `file` and options.
    output
        The run's folder. The flow that suits the data is written there, as flow.yaml.
    depth
        The z (m) to reach, below the datum. Default: as deep as the signal goes.
    model
        One to start from, in place of NMO velocities.
    wells, horizons, checkshots
        What to tie. Markers need the horizons that they name.
    overrides
        The keys and values of ``--set``, which change the flow that is written.

    Inputs are given as to ``run_step``, and all else is as for ``run``.
    """
    parallel.end_job_on_exceptions()
    given = {"gathers": gathers, "model": model, "wells": wells}
    given |= {"horizons": horizons, "checkshots": checkshots}
    store = partial(stored, Path(output))
    inputs = plain({k: v for k, v in given.items() if v is not None}, store, ("inputs",))
    changes = _plain_overrides(overrides or {}, store)
    return _finished(lambda: building.build(inputs, Path(output), plain(depth), changes))


def _plain_overrides(
    overrides: Mapping[str, Any], store: Callable[[Any, Keys], Any]
) -> dict[str, Any]:
    return {key: plain(value, store, tuple(key.split("."))) for key, value in overrides.items()}


def _finished(work: Callable[[], Path]) -> Run:
    """``work`` returns the report's path."""
    with mpl.rc_context():  # the report's look must not spread to the user's own figures
        folder = work().parent
    text = parallel.on_root(lambda: (folder / "summary.json").read_text(encoding="utf-8"))
    return Run(folder, json.loads(text))
