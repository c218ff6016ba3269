"""Running a flow's steps in order, and skipping those that are already done."""

import json
from pathlib import Path
from typing import Any

import yaml

from tomo_hpc import __version__, log, parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.models import write_model
from tomo_hpc.options.inputs import Several
from tomo_hpc.report.gathers import survey_maps
from tomo_hpc.report.page import Section, all_warnings, render
from tomo_hpc.report.style import save
from tomo_hpc.workflow.flow.reading import FORMAT_VERSION, SURVEY_FIGURE, Flow, Loop
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.loop import run_loop
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.preflight import check_setting, needs_that_fit
from tomo_hpc.workflow.run.progress import Progress
from tomo_hpc.workflow.steps.shared.forecast import Forecast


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
    opening = Section("inputs", "", {}, log=log.take_transcript())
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
            _close(flow, products, opening, progress.sections)
    log.say(f"Report: {flow.output / 'report.html'}", indent=0)
    return flow.output / "report.html"


def _close(flow: Flow, products: Products, opening: Section, sections: list[Section]) -> None:
    if "gathers" in products:
        survey = products.survey
        parallel.on_root(lambda: save(survey_maps(survey), flow.output / SURVEY_FIGURE))
        opening.figures[SURVEY_FIGURE] = "The survey: stations, fold, offsets and any elevations."
    if "model" in products:
        model = products["model"]
        parallel.on_root(lambda: write_model(flow.output / "model.h5", model))
    peak = parallel.peak_bytes()
    parallel.on_root(lambda: _write_summaries(flow, opening, sections, peak))


def _dumped(source: Any) -> Any:
    return (
        list(map(_dumped, source.parts))
        if isinstance(source, Several)
        else source.model_dump(mode="json")
    )


def _write_summaries(flow: Flow, opening: Section, sections: list[Section], peak: int) -> None:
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
    warnings = all_warnings([opening, *sections])
    summary = stamp | {"tomo_hpc": __version__, "warnings": warnings, **usage, "steps": steps}
    write_text(flow.output / "summary.json", json.dumps(summary, indent=1))
    write_text(flow.output / "report.html", render(flow.path.stem, opening, sections, flow.output))
