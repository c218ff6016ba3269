"""Running a migration into a folder, in parts that a stopped run need not repeat."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.done_parts import DoneParts
from tomo_hpc.formats.files import partial_path
from tomo_hpc.formats.tile_sums import GathersInTheMaking, remove_tile_sums
from tomo_hpc.formats.traveltimes import read_traveltimes, write_traveltimes
from tomo_hpc.formats.volumes import filling_image_gathers, filling_volume, read_image_gathers
from tomo_hpc.imaging.defaults import resolve
from tomo_hpc.imaging.gathers import Flatness, flatness_sums, own_runs, stacked
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.teamwork import migrate
from tomo_hpc.imaging.traveltimes import Traveltimes, compute_tables
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.run.context import Context

GATHERS, _TABLES, _PROGRESS = "image_gathers.h5", "traveltimes.h5", ".migrated_runs"
_PLANES = ".migrated_planes"  # the first release's record: its key, and a byte for each x plane


def planned(context: Context, options: MigrateOptions) -> Migration:
    """The migration of the newest gathers with the newest model, checked and logged. Collective."""
    gathers, model = context.products["gathers"], context.products["model"]
    period = period_of(gathers)
    check_overlap(context.products, "gathers", model)
    migration = Migration(gathers, model, resolve(options, gathers, model, period), period)
    classes, grid = migration.classes, migration.grid.describe("s" if migration.in_time else "m")
    log.say(f"image: {grid}; aperture {migration.aperture:.0f} m")
    traces = "distances to the shot" if migration.by_shot else "offsets"
    log.say(f"gathers: {len(classes.offsets)} {traces} in {len(classes.azimuths)} azimuth sectors")
    if not migration.in_time:
        layout = migration.table_layout()
        log.say(f"traveltimes: {layout.mebibytes:.0f} MiB, every {layout.step:g} m")
    return migration


def migrate_into(context: Context, folder: Path, migration: Migration) -> None:
    """Write the gathers and any tables, unless they are there already. Collective."""
    key = parallel.on_root(lambda: _key(context, migration))
    parallel.on_root(lambda: _prepare(folder, key, migration))
    has_gathers = partial(_has_gathers, folder, migration)
    done = DoneParts.of(folder / _PROGRESS, key, migration.blocks.run_count, has_gathers)
    if done.marks.all() and parallel.on_root((folder / GATHERS).exists):
        log.spare(work_of(migration))
        return
    if done.share:
        log.say(f"resuming the migration, of which {done.share:.0%} is done")
    parallel.on_root(lambda: (folder / GATHERS).unlink(missing_ok=True))
    with log.whole("migrating", work_of(migration)):
        tables = _tables(folder / _TABLES, migration, key)
        layout = parallel.once_per_node(migration.layout)
        with (
            filling_image_gathers(
                folder / GATHERS, layout, migration.model, bool(done.share)
            ) as store,
            done.marking(store.sync, at_once=True) as mark,
        ):
            migrate(migration, tables, done.marks > 0, GathersInTheMaking(folder, key, store, mark))
    parallel.on_root(lambda: remove_tile_sums(folder))


def work_of(migration: Migration) -> float:
    """About how many seconds each rank takes, with its tables."""
    return (float(migration.seconds.sum()) + migration.table_seconds) / parallel.size()


def _key(context: Context, migration: Migration) -> str:
    # Keys that earlier releases stored have neither of these options. The first only sets `grid`.
    unset = {"for_picking"} if migration.options.max_time else {"for_picking", "max_time"}
    options = migration.options.model_copy(update={"memory": migration.memory})
    text = context.checkpoints.key + options.model_dump_json(exclude=unset)
    return hashlib.sha256((text + model_digest(migration.model)).encode()).hexdigest()


def model_digest(model: Model) -> str:
    """A short name that only a model with the same values has."""
    digest = hashlib.sha256()
    for field in model.fields().values():
        digest.update(np.ascontiguousarray(field).data)
    return digest.hexdigest()[:16]


def _prepare(folder: Path, key: str, migration: Migration) -> None:
    """Take over the first release's record, and remove the tables of any other migration."""
    planes, blocks = folder / _PLANES, migration.blocks
    saved = planes.read_bytes() if planes.exists() else b""
    if saved.startswith(key.encode()) and len(saved) == len(key) + migration.grid.x.count:
        marks = np.frombuffer(saved[len(key) :], np.uint8)
        DoneParts.create(folder / _PROGRESS, key, marks.repeat(blocks.shape[1]))
    planes.unlink(missing_ok=True)
    if not DoneParts.is_of(folder / _PROGRESS, key):
        (folder / _TABLES).unlink(missing_ok=True)
        (folder / GATHERS).unlink(missing_ok=True)


def _has_gathers(folder: Path, migration: Migration) -> bool:
    """Whether their file is there at its full size."""
    written = [path for path in (folder / GATHERS, partial_path(folder / GATHERS)) if path.exists()]
    size = 4 * migration.grid.size * migration.classes.weights.size
    return bool(written) and written[0].stat().st_size > size


def _tables(path: Path, migration: Migration, key: str) -> Traveltimes | None:
    if migration.in_time:
        return None
    layout = migration.table_layout()
    if parallel.on_root(lambda: path.exists() and path.stat().st_size > layout.mebibytes * 2**20):
        log.spare(layout.seconds / parallel.size())
    else:
        write_traveltimes(path, layout, partial(compute_tables, migration.model, layout), key)
    return read_traveltimes(path)


def write_image(folder: Path) -> Flatness:
    """Stack a folder's gathers into its image, and return their flatness. Collective."""
    gathers = read_image_gathers(folder / GATHERS)
    grid, sums = gathers.grid, np.zeros((4, gathers.grid.z.count))
    with filling_volume(
        folder / "image.h5", "image", grid, gathers.in_time, surface=gathers.surface
    ) as store:
        for xs, ys in own_runs(gathers):
            run = gathers.read(xs, ys)
            store((xs.start, ys.start), stacked(run))
            sums += flatness_sums(run)
    return Flatness.of(parallel.total(sums))
