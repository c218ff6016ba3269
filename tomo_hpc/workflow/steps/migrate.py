"""The ``migrate`` step: Kirchhoff depth migration into common-image gathers."""

from functools import partial
from pathlib import Path

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.models import read_embedded_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.report import verdict
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.migration import (
    GATHERS,
    migrate_into,
    planned,
    work_of,
    write_image,
)
from tomo_hpc.workflow.steps.shared.migration_needs import migration_needs

_DEPTHS_DIFFER = 0.1  # of the depth, at most, between images that are compared


def run(context: Context, options: MigrateOptions) -> None:
    migration = planned(context, options)
    context.used(migration.options)
    y = float(migration.grid.y.values[migration.grid.y.count // 2])
    start, migrations = None, {context.folder: migration}
    if options.compare and not options.for_picking:
        start, pending = _starting_gathers(context, migration, y)
        migrations |= pending
    with log.whole("migrating", sum(map(work_of, migrations.values()))):
        for folder, each in migrations.items():
            migrate_into(context, folder, each)
    flatness, section = write_image(context.folder), context.section
    log.say(f"flatness of the gathers: {flatness.semblance:.3f}, of at most {flatness.limit:.3f}")
    section.results.update(
        flatness=flatness.semblance, flatness_limit=flatness.limit, signal_share=flatness.signal
    )
    section.headline = (
        f"The gathers have a flatness of {flatness.semblance:.3f}, where their noise allows up to "
        f"{flatness.limit:.3f}."
    )
    # A tomography's own verdict cannot know of these gathers. A loop's does.
    makers = [step.section for step in context.earlier if "iterations" in step.section.results]
    is_new = makers and not (section.is_in_loop or makers[-1].is_in_loop)
    if is_new and (finding := verdict.of_gathers(section.results)).doubt:
        verdict.pronounce(section, [finding], "")

    shown = {"Starting model": read_image_gathers(start)} if start else {}
    shown["Current model"] = read_image_gathers(context.file("image_gathers"))
    caption = "Image and gathers. Flatness is the semblance across their traces on this line."
    context.figure("image", caption, lambda: images_and_gathers(shown, y))


def _starting_gathers(
    context: Context, migration: Migration, y: float
) -> tuple[Path | None, dict[Path, Migration]]:
    """The file with gathers of the flow's first model, unless that is the current one.

    If there is none yet, also the folder and the migration of the one line that makes it.
    """
    products = context.products
    if products.first_path("model") == products.path("model"):
        return None, {}
    model = products.first("model")
    if "image_gathers" in products:
        earlier = products.first_path("image_gathers")
        for path in (earlier.parent / "start" / GATHERS, earlier):
            if parallel.on_root(partial(_made_with, path, model, migration)):
                return path, {}
    log.say("one line will also be migrated with the starting model, to compare")
    lines = None if migration.gathers.grid.is_line else [y]
    options = migration.options.model_copy(update={"lines": lines})
    folder = context.folder / "start"
    line = Migration(migration.gathers, model, options, migration.period)
    return folder / GATHERS, {folder: line}


def _made_with(path: Path, model: Model, like: Migration) -> bool:
    """Whether a file holds gathers of this model, and of the same kind as a migration's."""
    own = read_embedded_model(path, "image_gathers") if path.is_file() else None
    if own is None or not own.same_as(model):
        return False
    gathers = read_image_gathers(path)
    # Flatness depends on how much noise lies below the signal.
    as_deep = abs(gathers.grid.z.length / like.grid.z.length - 1) < _DEPTHS_DIFFER
    as_dense = gathers.grid.x.step <= like.grid.x.step
    return (
        as_deep and as_dense and (gathers.in_time, gathers.by_shot) == (like.in_time, like.by_shot)
    )


def estimate(forecast: Forecast, options: MigrateOptions) -> Needs:
    return migration_needs(forecast, options)
