"""The ``migrate`` step."""

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.imaging.migration import Migration, resolve
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.migration import describe, migrate_into
from tomo_hpc.workflow.tomography import check_overlap


def run(context: Context, options: MigrateOptions) -> None:
    gathers, model = context.products["gathers"], context.products["model"]
    survey, period = gathers.survey, period_of(gathers)
    check_overlap(
        context, "gathers", survey.grid.frame.to_map(survey.midpoints(survey.sample)), model.grid
    )
    options = resolve(options, survey, model, period)
    context.used(options)
    migration = Migration(gathers, model, options, period)
    describe(migration)
    value = migrate_into(context.folder, migration)
    log.say(f"flatness of the gathers: {value:.3f}")
    context.section.results["flatness"] = value
    context.section.headline = f"The gathers have a flatness of {value:.3f}, where 1 is the most."

    y = float(migration.grid.y.values[migration.grid.y.count // 2])
    stale = context.folder / "start" / "image_gathers.h5"
    parallel.on_root(lambda: stale.unlink(missing_ok=True))
    start = _starting_gathers(context, migration, y) if options.compare else None
    shown = {"Starting model": start} if start else {}
    shown["Current model"] = read_image_gathers(context.file("image_gathers"))
    caption = "Image and gathers. Flatness is the semblance across their traces on this line."
    context.figure("image", caption, lambda: images_and_gathers(shown, y))


def _starting_gathers(context: Context, migration: Migration, y: float) -> ImageGathers | None:
    """Gathers of the flow's first model, unless that is the current one: one line, if none exist."""
    products = context.products
    if products.first_path("model") == products.path("model"):
        return None
    if "image_gathers" in products:
        earlier = products.first_path("image_gathers")
        reference = earlier.parent / "start" / earlier.name
        found = read_image_gathers(reference if reference.is_file() else earlier)
        if (found.in_time, found.by_shot) == (migration.in_time, migration.by_shot):
            return found
    log.say("migrating one line with the starting model, to compare")
    lines = None if migration.gathers.grid.is_line else [y]
    options = migration.options.model_copy(update={"lines": lines})
    folder = context.folder / "start"
    parallel.on_root(lambda: folder.mkdir(exist_ok=True))
    migrate_into(
        folder, Migration(migration.gathers, products.first("model"), options, migration.period)
    )
    parallel.on_root(lambda: (folder / "traveltimes.h5").unlink(missing_ok=True))
    return read_image_gathers(folder / "image_gathers.h5")
