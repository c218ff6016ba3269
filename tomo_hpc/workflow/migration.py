"""Running a migration into a folder, for the steps that need one."""

from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.formats.models import embed_model
from tomo_hpc.formats.traveltimes import read_traveltimes, write_traveltimes
from tomo_hpc.formats.volumes import filling_image_gathers, filling_volume
from tomo_hpc.imaging.gathers import flatness, flatness_sums, stacked
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.traveltimes import compute_tables


def describe(migration: Migration) -> None:
    """Log the image, the gathers and the tables."""
    classes, options = migration.classes, migration.options
    grid = migration.grid.describe("s" if migration.in_time else "m")
    log.say(f"image: {grid}; aperture {options.aperture:.0f} m")
    traces = "distances to the shot" if migration.by_shot else "offsets"
    log.say(f"gathers: {len(classes.offsets)} {traces} in {len(classes.azimuths)} azimuth sectors")
    if not migration.in_time:
        layout = migration.table_layout()
        size = f"{layout.mebibytes:.0f} of {options.memory:g} MiB"
        log.say(f"traveltimes: {size}, every {layout.step:g} m")


def migrate_into(folder: Path, migration: Migration) -> float:
    """Write the gathers, the image and any tables, and return the flatness. Collective."""
    grid, classes, tables = migration.grid, migration.classes, None
    if not migration.in_time:
        layout, path = migration.table_layout(), folder / "traveltimes.h5"
        write_traveltimes(path, layout, compute_tables(migration.model, layout))
        tables = read_traveltimes(path)
    fold, sums = parallel.once_per_node(migration.fold), np.zeros((2, grid.z.count))
    traces = classes.offsets, classes.azimuths, fold, migration.in_time, migration.by_shot
    with (
        filling_image_gathers(folder / "image_gathers.h5", grid, *traces) as store,
        filling_volume(folder / "image.h5", "image", grid, migration.in_time) as store_image,
    ):
        for first, tile in migration.tiles(tables):
            store((first,), tile)
            store_image((first,), np.array([stacked(plane) for plane in tile]))
            sums += flatness_sums(tile)
    parallel.on_root(lambda: embed_model(folder / "image_gathers.h5", migration.model))
    return flatness(parallel.total(sums))
