"""The ``export`` step: any product, in the format that its file's extension names."""

from functools import partial
from pathlib import Path
from shutil import copyfile
from typing import Any

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Volume
from tomo_hpc.formats import hdf5, models, segy, volumes
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.picks import write_stack_picks
from tomo_hpc.formats.segy.writing import write_volume
from tomo_hpc.workflow.catalogue import ExportOptions
from tomo_hpc.workflow.context import Context

# For products that hold fields on a grid: the field, whether it is in depth, and what it is.
_FIELDS = {
    "model": ("vp", True, "interval velocity in m/s"),
    "coverage": ("coverage", True, "ray coverage, relative to its mean"),
    "stacking_velocity": ("vnmo", False, "stacking velocity in m/s"),
}


def run(context: Context, options: ExportOptions) -> None:
    products = context.products
    for product, name in options.files():
        path = context.output / name
        parallel.on_root(partial(path.parent.mkdir, parents=True, exist_ok=True))
        if product == "residuals":
            parallel.on_root(partial(_copy_table, products.path(product), product, path))
        elif product == "stack_picks":
            _write_picks(products[product], path)
        else:
            parallel.on_root(partial(_write_gridded, product, products[product], path))
        log.say(f"{product}: {path}")
    context.section.results["files"] = [name for _, name in options.files()]


def _copy_table(source: Path, product: str, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(path, hdf5.table_parts(source, product))
    else:
        with replacing(path) as partial_path:
            copyfile(source, partial_path)


def _write_picks(picks: Any, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        parallel.on_root(lambda: write_csv(path, [picks.columns()]))
    else:
        write_stack_picks(path, picks[parallel.even_share(len(picks))])


def _write_gridded(product: str, value: Any, path: Path) -> None:
    as_segy = path.suffix.lower() in segy.SUFFIXES
    if isinstance(value, Volume):
        if as_segy:
            write_volume(path, value, False, product)
        else:
            volumes.write_volume(path, product, value, "t")
    elif as_segy:
        field, in_depth, content = _FIELDS[product]
        write_volume(path, Volume.of(value.grid, getattr(value, field)), in_depth, content)
    elif product == "stacking_velocity":
        volumes.write_velocity(path, value)
    else:
        models.write_model(path, value)
