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
from tomo_hpc.inversion import defaults
from tomo_hpc.inversion.method import Data
from tomo_hpc.inversion.parameters import GridParameters
from tomo_hpc.methods.semblance import OuterLoop, Round, Scanner, ratio_section
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.report.models import model_comparison
from tomo_hpc.report.semblance import progress, ratio_sections
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.migration import GATHERS, migrate_into, model_digest, planned
from tomo_hpc.workflow.tomography import frozen_cells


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
    loop = OuterLoop(migrate, scanner, parameters, data, (start, first))
    ratios = {"Start": ratio_section(loop.space)}
    if saved := context.checkpoints.load():
        loop.resume(Model.of(start.grid, saved.arrays), [Round(**entry) for entry in saved.history])
    log.say(loop.history[-1].line())
    while not (reason := loop.reason_to_stop()):
        loop.iterate()
        context.checkpoints.save([asdict(entry) for entry in loop.history], loop.model.fields())
        parallel.on_root(partial(_keep_only, folder_of(start), folder_of(loop.model)))
    log.say(f"stopped because {reason}")

    result, ratios["Result"] = loop.with_coverage(), ratio_section(loop.space)
    parallel.on_root(lambda: write_model(context.file("model"), result))
    gathers = {"Starting model": first, "Result": migrate(loop.model)}
    _report(context, loop.history, reason, (start, result), ratios, gathers)


def _keep_only(start: Path, newest: Path) -> None:
    for folder in set(start.parent.glob("migration-*")) - {start, newest}:
        shutil.rmtree(folder)


def _report(
    context: Context,
    history: list[Round],
    reason: str,
    models: tuple[Model, Model],
    ratios: dict[str, np.ndarray],
    gathers: dict[str, ImageGathers],
) -> None:
    context.section.results.update(stopped_because=reason, iterations=[asdict(e) for e in history])
    context.section.headline = (
        f"The mean semblance went from {history[0].semblance:.3f} to {history[-1].semblance:.3f} in "
        f"{len(history) - 1} iterations. It stopped because {reason}."
    )
    grid = gathers["Result"].grid
    y = float(grid.y.values[grid.y.count // 2])
    context.figure(
        "models",
        "The start and the result on one colour scale, the update, and the ray coverage.",
        lambda: model_comparison(*models),
    )
    context.figure(
        "semblance", "Total semblance and update by iteration.", lambda: progress(history)
    )
    context.figure(
        "ratios",
        "The γ of the highest semblance: above 1, the model over that point is too slow.",
        lambda: ratio_sections(ratios, grid),
    )
    context.figure("image", "Images and gathers.", lambda: images_and_gathers(gathers, y))
