"""The ``migrate`` step."""

from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.formats.models import embed_model
from tomo_hpc.formats.traveltimes import read_traveltimes, write_traveltimes
from tomo_hpc.formats.volumes import filling_image_gathers, filling_volume, read_image_gathers
from tomo_hpc.imaging.migration import Migration, flatness, flatness_sums, resolve, stacked
from tomo_hpc.imaging.traveltimes import compute_tables
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.tomography import check_overlap


def run(context: Context, options: MigrateOptions) -> None:
    gathers, model = context.products["gathers"], context.products["model"]
    survey, period = gathers.survey, period_of(gathers)
    check_overlap(
        context, "gathers", survey.grid.frame.to_map(survey.midpoints(survey.sample)), model.grid
    )
    options = resolve(options, survey, model, period)
    context.used(options)
    migration = Migration(gathers, options, period)
    classes, layout = migration.classes, migration.table_layout()
    log.say(f"image: {migration.grid.describe()}; aperture {options.aperture:.0f} m")
    log.say(f"gathers: {len(classes.offsets)} offsets in {len(classes.azimuths)} azimuth sectors")
    log.say(
        f"traveltimes: {layout.mebibytes:.0f} of {options.memory:g} MiB, every {layout.step:g} m"
    )
    value = _migrate(migration, model, context.folder)
    log.say(f"flatness of the gathers: {value:.3f}")
    context.section.results["flatness"] = value
    context.section.headline = f"The gathers have a flatness of {value:.3f}, where 1 is the most."

    y = float(migration.grid.y.values[migration.grid.y.count // 2])
    stale = context.folder / "start" / "image_gathers.h5"
    parallel.on_root(lambda: stale.unlink(missing_ok=True))
    start = _starting_gathers(context, migration, y) if options.compare else None
    shown = {"Starting model": start} if start else {}
    shown["Current model"] = read_image_gathers(context.file("image_gathers"))
    caption = (
        "Image and common-offset gathers. Flatness is the semblance across offsets on this line."
    )
    context.figure("image", caption, lambda: images_and_gathers(shown, y))


def _migrate(migration: Migration, model: Model, folder: Path) -> float:
    """Write the tables, the gathers and the image to a folder, and return the flatness."""
    grid, classes, layout = migration.grid, migration.classes, migration.table_layout()
    write_traveltimes(folder / "traveltimes.h5", layout, compute_tables(model, layout))
    fold = parallel.once_per_node(migration.fold)
    sums = np.zeros((2, grid.z.count))
    with (
        filling_image_gathers(
            folder / "image_gathers.h5", grid, classes.offsets, classes.azimuths, fold
        ) as store,
        filling_volume(folder / "image.h5", "image", grid) as store_image,
    ):
        for first, tile in migration.tiles(read_traveltimes(folder / "traveltimes.h5")):
            store((first,), tile)
            store_image((first,), np.array([stacked(plane) for plane in tile]))
            sums += flatness_sums(tile)
    parallel.on_root(lambda: embed_model(folder / "image_gathers.h5", model))
    return flatness(parallel.total(sums))


def _starting_gathers(context: Context, migration: Migration, y: float) -> ImageGathers | None:
    """Gathers of the flow's first model, unless that is the current one: one line, if none exist."""
    products = context.products
    if products.first_path("model") == products.path("model"):
        return None
    if "image_gathers" in products:
        earlier = products.first_path("image_gathers")
        reference = earlier.parent / "start" / earlier.name
        return read_image_gathers(reference if reference.is_file() else earlier)
    log.say("migrating one line with the starting model, to compare")
    lines = None if migration.gathers.grid.is_line else [y]
    options = migration.options.model_copy(update={"lines": lines})
    folder = context.folder / "start"
    parallel.on_root(lambda: folder.mkdir(exist_ok=True))
    _migrate(
        Migration(migration.gathers, options, migration.period), products.first("model"), folder
    )
    parallel.on_root((folder / "traveltimes.h5").unlink)
    return read_image_gathers(folder / "image_gathers.h5")
