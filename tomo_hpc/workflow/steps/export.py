"""The ``export`` step: any product, in the format that its file's extension names."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from shutil import copyfile
from typing import Any

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import THOMSEN_BOUNDS, ImageGathers, Volume
from tomo_hpc.formats import hdf5, segy, volumes
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.models import embed_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.formats.segy import writing
from tomo_hpc.workflow.catalogue import ExportOptions
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.products import Products

# For products that hold fields on a grid: the field, whether it is in depth, and what it is.
_FIELDS = {
    "model": ("vp", True, "interval velocity in m/s"),
    "coverage": ("coverage", True, "ray coverage, relative to its mean"),
    "stacking_velocity": ("vnmo", False, "stacking velocity in m/s"),
}
_READ_TABLES = ("stack_picks", "rmo_picks", "horizons", "wells", "checkshots", "sonic_logs")
_OWN_TABLES = ("residuals", "moveout")


def run(context: Context, options: ExportOptions) -> None:
    products = context.products
    for product, name in options.files():
        path, source = context.output / name, products.path(product)
        suffix = path.suffix.lower()
        parallel.on_root(partial(path.parent.mkdir, parents=True, exist_ok=True))
        if product == "gathers":
            parallel.on_root(partial(_copy, source, path))
        elif suffix in segy.SUFFIXES:
            parallel.on_root(
                partial(_write_segy, product, _numbered(products[product], products), path)
            )
        elif suffix == ".csv" and product in _OWN_TABLES:
            parallel.on_root(partial(write_csv, path, hdf5.table_parts(source, product)))
        elif suffix == ".csv":
            parallel.on_root(partial(write_csv, path, [products[product].columns()]))
        else:
            _write_hdf5(product, products, path)
        log.say(f"{product}: {path}")
    context.section.results["files"] = [name for _, name in options.files()]


def _numbered(value: Any, products: Products) -> Any:
    """A volume on the survey's bins gets their CDP numbers."""
    if isinstance(value, Volume) and value.cdp is None and "gathers" in products:
        survey = products.survey
        pairs = zip(value.grid.axes[:2], survey.grid.axes)
        if survey.cdp.max() > 0 and all(
            a.count == b.count and abs(a.end - b.end) < 0.01 for a, b in pairs
        ):
            return replace(value, cdp=survey.cdp)
    return value


def _copy(source: Path, path: Path) -> None:
    with replacing(path) as partial_path:
        copyfile(source, partial_path)


def _write_segy(product: str, value: Any, path: Path) -> None:
    if isinstance(value, ImageGathers):
        writing.write_image_gathers(path, value)
    elif isinstance(value, Volume):
        writing.write_volume(path, value, product != "stack" and not value.in_time, product)
    else:
        field, in_depth, content = _FIELDS[product]
        writing.write_volume(path, Volume.of(value.grid, getattr(value, field)), in_depth, content)
        for name, values in zip(THOMSEN_BOUNDS, (product == "model" and value.thomsen) or ()):
            beside = path.with_stem(f"{path.stem}_{name}")
            writing.write_volume(beside, Volume.of(value.grid, values), True, f"Thomsen's {name}")
            log.say(f"{name}: {beside}")


def _write_hdf5(product: str, products: Products, path: Path) -> None:
    """Collective. What may have come in another format is written anew; the rest is copied."""
    if product == "stack":
        stack = products[product]
        with volumes.filling_volume(path, product, stack.grid) as store:
            for index in range(stack.grid.x.count)[parallel.even_share(stack.grid.x.count)]:
                store((index,), stack.read(slice(index, index + 1), slice(None)))
    elif product in _READ_TABLES:
        picks = products[product]
        write_picks(path, product, picks[parallel.even_share(len(picks))])
        if product in ("rmo_picks", "horizons") and (model := products.migration_model(product)):
            parallel.on_root(partial(embed_model, path, model))
    elif product in ("model", "stacking_velocity"):
        write = write_model if product == "model" else volumes.write_velocity
        parallel.on_root(partial(write, path, products[product]))
    else:
        parallel.on_root(partial(_copy, products.path(product), path))
