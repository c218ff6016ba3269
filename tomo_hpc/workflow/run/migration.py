"""Running a migration into a folder, in parts that a stopped run need not repeat."""

import hashlib
from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.files import partial_path, replacing
from tomo_hpc.formats.shared_files import sync, write_at, writing_at_once
from tomo_hpc.formats.traveltimes import read_traveltimes, write_traveltimes
from tomo_hpc.formats.volumes import filling_image_gathers, filling_volume, read_image_gathers
from tomo_hpc.imaging.defaults import resolve
from tomo_hpc.imaging.gathers import Flatness, flatness_sums, stacked
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.traveltimes import Traveltimes, compute_tables
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.run.context import Context

GATHERS, _TABLES, _PROGRESS = "image_gathers.h5", "traveltimes.h5", ".migrated_planes"
_BYTES_PER_READ = 1 << 25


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
        size = f"{layout.mebibytes:.0f} of {options.memory:g} MiB"
        log.say(f"traveltimes: {size}, every {layout.step:g} m")
    return migration


def migrate_into(context: Context, folder: Path, migration: Migration) -> None:
    """Write the gathers and any tables, unless they are there already. Collective.

    A small file says which migration the folder holds, and then has a byte for each plane that is done.
    """
    key = parallel.on_root(lambda: _key(context, migration))
    done = parallel.on_root(lambda: _planes_done(folder, key, migration))
    if done.all() and parallel.on_root((folder / GATHERS).exists):
        log.spare(work_of(migration))
        return
    if done.any():
        log.say(f"resuming the migration, of which {done.mean():.0%} is done")
    with log.whole("migrating", work_of(migration)):
        log.spare(migration.work() - migration.work(~done))
        _fill(folder, migration, _tables(folder / _TABLES, migration), done, len(key))


def work_of(migration: Migration) -> float:
    """That of each rank, with its tables, in the unit of ``Migration.work``."""
    return migration.work() + (0 if migration.in_time else migration.table_layout().work)


def _fill(
    folder: Path, migration: Migration, tables: Traveltimes | None, done: np.ndarray, key_size: int
) -> None:
    layout = parallel.once_per_node(migration.layout)
    with (
        filling_image_gathers(folder / GATHERS, layout, migration.model, bool(done.any())) as store,
        writing_at_once(folder / _PROGRESS) as progress,
    ):
        for tile in migration.tiles(tables, ~done):
            stored: list[int] = []
            for first, planes in tile:
                for number, plane in enumerate(planes, first):
                    if not done[number]:
                        store((number,), plane)
                    stored.append(number)
            store.sync()
            write_at(progress, b"\1" * len(stored), key_size + stored[0])
            sync(progress)
            if parallel.stop_requested():
                break
        parallel.stop_if_requested()


def _key(context: Context, migration: Migration) -> bytes:
    # Keys that earlier releases stored have neither of these options. The first only sets `grid`.
    unset = {"for_picking"} if migration.options.max_time else {"for_picking", "max_time"}
    text = context.checkpoints.key + migration.options.model_dump_json(exclude=unset)
    return hashlib.sha256((text + model_digest(migration.model)).encode()).hexdigest().encode()


def model_digest(model: Model) -> str:
    """A short name that only a model with the same values has."""
    digest = hashlib.sha256()
    for field in model.fields().values():
        digest.update(np.ascontiguousarray(field).data)
    return digest.hexdigest()[:16]


def _planes_done(folder: Path, key: bytes, migration: Migration) -> np.ndarray:
    path, gathers, count = folder / _PROGRESS, folder / GATHERS, migration.grid.x.count
    saved = path.read_bytes() if path.exists() else b""
    written = next((file for file in (gathers, partial_path(gathers)) if file.exists()), None)
    whole = (
        written
        and written.stat().st_size > 4 * migration.grid.size * migration.classes.weights.size
    )
    if not saved.startswith(key):
        (folder / _TABLES).unlink(missing_ok=True)
    elif whole and len(saved) == len(key) + count:
        return np.frombuffer(saved[len(key) :], np.uint8) == 1
    gathers.unlink(missing_ok=True)
    with replacing(path) as partial:
        partial.write_bytes(key + bytes(count))
    return np.zeros(count, bool)


def _tables(path: Path, migration: Migration) -> Traveltimes | None:
    if migration.in_time:
        return None
    layout = migration.table_layout()
    if parallel.on_root(lambda: path.exists() and path.stat().st_size > layout.mebibytes * 2**20):
        log.spare(layout.work)
    else:
        write_traveltimes(path, layout, compute_tables(migration.model, layout))
    return read_traveltimes(path)


def write_image(folder: Path) -> Flatness:
    """Stack a folder's gathers into its image, and return their flatness. Collective."""
    gathers = read_image_gathers(folder / GATHERS)
    grid, own = gathers.grid, parallel.even_share(gathers.grid.x.count)
    plane_bytes = 4 * grid.y.count * grid.z.count * len(gathers.offsets) * len(gathers.azimuths)
    sums, planes = np.zeros((4, grid.z.count)), max(1, _BYTES_PER_READ // plane_bytes)
    with filling_volume(
        folder / "image.h5", "image", grid, gathers.in_time, surface=gathers.surface
    ) as store:
        for first in range(own.start, own.stop, planes):
            tile = gathers.read(slice(first, min(first + planes, own.stop)), slice(None))
            store((first,), np.array([stacked(plane) for plane in tile]))
            sums += flatness_sums(tile)
    return Flatness.of(parallel.total(sums))
