"""The ``semblance-tomography`` step."""

import shutil
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.imaging.gathers import image_of
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.inversion.grid import defaults
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.method import Data
from tomo_hpc.methods.semblance import Round, Scanner, SemblanceTomography, ratio_section
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report import verdict
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.report.semblance import progress, ratio_sections
from tomo_hpc.report.tomography import show_models
from tomo_hpc.workflow.inputs.frozen import frozen_cells
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.run.migration import GATHERS, migrate_into, model_digest, planned


def run(context: Context, options: SemblanceTomographyOptions) -> None:
    start, migration = context.products["model"], planned(context, options.migration)

    def folder_of(model: Model) -> Path:
        """Each trial has its own, so that a resumed run finds all that was migrated."""
        return context.folder / f"migration-{parallel.on_root(lambda: model_digest(model))}"

    def migrate(model: Model) -> ImageGathers:
        again = Migration(migration.gathers, model, migration.options, migration.period)
        migrate_into(context, folder := folder_of(model), again)
        return read_image_gathers(folder / GATHERS)

    first = migrate(start)
    wavelength = period_of(image_of(first))
    spread, none = migration.longest, np.zeros(0)
    data = Data(none, none, none, spread, options.spacing or 100.0, 0.8 * first.grid.z.end)
    options = defaults.resolve_grid(options, start, data)
    scanner = Scanner(
        first, options.model_copy(update={"migration": migration.options}), wavelength
    )
    options = scanner.options
    context.used(options)
    assert options.grid and options.velocity_bounds and options.scales
    nodes, frozen = start.grid.with_steps(options.grid), frozen_cells(options.frozen, start)
    log.say(
        f"semblance: every {options.spacing:g} m over {options.aperture:g} m, in at most "
        f"{scanner.mebibytes:.0f} of {options.memory:g} MiB"
    )
    defaults.describe(nodes, options)

    parameters = GridParameters(nodes, options.velocity_bounds, frozen)
    loop = SemblanceTomography(migrate, scanner, parameters, data, (start, first))
    ratios = {"Start": ratio_section(loop.space)}
    previews = [start.thinned().vp]
    if saved := context.checkpoints.load():
        loop.resume(Model.of(start.grid, saved.arrays), [Round(**entry) for entry in saved.history])
        previews = list(saved.arrays.get("previews", [*previews, loop.model.thinned().vp]))
    log.say(loop.history[-1].line())
    while not (reason := loop.reason_to_stop()):
        loop.iterate()
        previews.append(loop.model.thinned().vp.copy())
        arrays = loop.model.fields() | {"previews": np.array(previews)}
        context.checkpoints.save([asdict(entry) for entry in loop.history], arrays)
        parallel.on_root(partial(_keep_only, folder_of(start), folder_of(loop.model)))
    log.say(f"stopped because {reason}")

    result, ratios["Result"] = loop.with_coverage(), ratio_section(loop.space)
    parallel.on_root(lambda: write_model(context.file("model"), result))
    gathers = {"Starting model": first, "Result": migrate(loop.model)}
    _summarise(context, loop.history, reason, parameters.at_bounds(result))
    show_models(context.sheet, result, previews)
    _draw(context, loop.history, ratios, gathers)


def _keep_only(start: Path, newest: Path) -> None:
    for folder in set(start.parent.glob("migration-*")) - {start, newest}:
        shutil.rmtree(folder)


def _summarise(context: Context, history: list[Round], reason: str, at_bounds: list[str]) -> None:
    section, (first, *_, last) = context.section, history
    section.results.update(stopped_because=reason, iterations=[asdict(e) for e in history])
    section.headline = (
        f"The mean semblance went from {first.semblance:.3f} to {last.semblance:.3f}."
    )
    converged = verdict.convergence(section.headline, reason, [entry.update for entry in history])
    advice = "Compare the gathers below. `migrate`, `pick-rmo` and `rmo-tomography` add detail."
    verdict.pronounce(section, [converged, verdict.bounds(at_bounds)], advice)


def _draw(
    context: Context,
    history: list[Round],
    ratios: dict[str, np.ndarray],
    gathers: dict[str, ImageGathers],
) -> None:
    grid = gathers["Result"].grid
    y = float(grid.y.values[grid.y.count // 2])
    context.figure(
        "semblance", "Total semblance and update by iteration.", lambda: progress(history)
    )
    context.figure(
        "ratios",
        "The γ of the highest semblance: above 1, the model over that point is too slow.",
        lambda: ratio_sections(ratios, grid),
    )
    context.figure("image", "Images and gathers.", lambda: images_and_gathers(gathers, y))
