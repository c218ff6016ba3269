"""Running a flow's steps in order, and skipping those that are already done."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from tomo_hpc import __version__, log, parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.models import write_model
from tomo_hpc.options.inputs import Several
from tomo_hpc.report.gathers import survey_maps
from tomo_hpc.report.models import model_sections
from tomo_hpc.report.overview import model_over_image
from tomo_hpc.report.page import Section, all_warnings, render
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.workflow.flow.reading import (
    FORMAT_VERSION,
    OVERVIEW_FIGURE,
    SURVEY_FIGURE,
    Flow,
    Loop,
)
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.loop import run_loop
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.preflight import check_setting, needs_that_fit
from tomo_hpc.workflow.run.progress import Progress
from tomo_hpc.workflow.steps.shared.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@log.each_warning_once()
def run_flow(flow: Flow) -> Path:
    """Run on all ranks, and return the report's path."""
    ranks = f"{parallel.size()} rank{'s' * (parallel.size() > 1)}"
    log.say(f"tomo-hpc {__version__}: {flow.path.name} on {ranks}", indent=0)
    log.take_transcript()
    products, folder = (
        Products(flow.inputs, [task.options for task in flow.tasks], flow.output),
        OutputFolder(flow.output),
    )
    products.open_inputs()
    check_setting(flow, products)
    spare = parallel.smallest(parallel.spare_bytes())
    list(needs_that_fit(flow, Forecast(products, parallel.size(), spare)))
    inputs = Section("inputs", "", {}, log=log.take_transcript())
    progress = Progress(products, flow.output)
    with folder.held(flow.targets):
        for number, entry in enumerate(flow.entries, 1):
            label = f"[{number}/{len(flow.entries)}]"
            with folder.writing(entry.targets):
                if isinstance(entry, Loop):
                    run_loop(entry, progress, label)
                else:
                    log.say(f"{label} {entry.name}", indent=0)
                    progress.run(entry)
        with folder.writing(flow.closing_files):
            _close(flow, products, inputs, progress.sections)
    log.say(f"Report: {flow.output / 'report.html'}", indent=0)
    return flow.output / "report.html"


def _close(flow: Flow, products: Products, inputs: Section, sections: list[Section]) -> None:
    overview = Section("overview", "", {})
    if "gathers" in products:
        caption = "The survey: stations, fold, offsets and any elevations."
        draw = partial(survey_maps, products.survey)
        Sheet(inputs, flow.output).figure(SURVEY_FIGURE, caption, draw)
    if "model" in products:
        model = products["model"]
        parallel.on_root(lambda: write_model(flow.output / "model.h5", model))
        Sheet(overview, flow.output).figure(OVERVIEW_FIGURE, *_overview(products))
    peak = parallel.peak_bytes()
    parallel.communicator().Barrier()  # others may still be drawing
    parallel.on_root(lambda: _write_summaries(flow, inputs, sections, peak))
    page = partial(render, flow.path.stem, overview, inputs, sections, flow.output)
    parallel.on_root(lambda: write_text(flow.output / "report.html", page()))


def _overview(products: Products) -> tuple[str, Callable[[], Figure]]:
    """The caption of the report's first figure, and how to draw it. Collective."""
    model, image = products["model"], products.get("image")
    if image is None or image.in_time:
        return "The final model.", lambda: model_sections(model.thinned())
    caption = "The final model, over the image that was given."
    if "image" not in products.inputs or products.path("image") != products.first_path("image"):
        migrated = products.migration_model("image_gathers")
        is_own = parallel.on_root(lambda: migrated is not None and migrated.same_as(model))
        caption = f"The final model, over the image of {'that' if is_own else 'an earlier'} model."
    return caption, lambda: model_over_image(model, image)


def _dumped(source: Any) -> Any:
    return (
        list(map(_dumped, source.parts))
        if isinstance(source, Several)
        else source.model_dump(mode="json")
    )


def _write_summaries(flow: Flow, inputs: Section, sections: list[Section], peak: int) -> None:
    stamp = {"format_version": FORMAT_VERSION}
    resolved = stamp | {
        "output": str(flow.output),
        "inputs": {name: _dumped(source) for name, source in flow.inputs.items()},
        "steps": [{s.step: s.options} for s in sections if not s.is_in_loop],
    }
    text = yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_text(flow.output / "resolved.yaml", text)
    steps = [
        {"step": s.step, "folder": s.folder, "seconds": s.seconds} | s.results for s in sections
    ]
    usage = {"ranks": parallel.size(), "peak_mebibytes": round(peak / 2**20)}
    warnings = all_warnings([inputs, *sections])
    summary = stamp | {"tomo_hpc": __version__, "warnings": warnings, **usage, "steps": steps}
    write_text(flow.output / "summary.json", json.dumps(summary, indent=1))
