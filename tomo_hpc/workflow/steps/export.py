"""The ``export`` step: any product, in the format that its file's extension names."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from shutil import copyfile

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import ImageGathers, Model, Volume
from tomo_hpc.formats import hdf5, segy, sgt, volumes, vtk
from tomo_hpc.formats.cubes import rsf, traces
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.exports import DESCRIPTIONS
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.model_files import kind_of, read_model_grid, speed_unit
from tomo_hpc.formats.models import embed_model, write_model
from tomo_hpc.formats.picks import text_columns, write_picks
from tomo_hpc.formats.segy import writing
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.datums import Heights
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.units import SPEEDS
from tomo_hpc.workflow.catalogue import REALISATION, ExportOptions, beside, numbered
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context

_TRACES_PER_BATCH = 1024
_READ_TABLES = (
    "first_breaks",
    "statics",
    "stack_picks",
    "rmo_picks",
    "horizons",
    "wells",
    "checkshots",
    "sonic_logs",
)


def run(context: Context, options: ExportOptions) -> None:
    for product, name in options.files():
        path = context.output / name
        parallel.on_root(partial(path.parent.mkdir, parents=True, exist_ok=True))
        if product in context.products.set_aside - {"rmo_picks", "rmo_stack"}:
            log.warn(
                f"the {product} of {name} belong to a round that was left out, not to the model"
            )
        if product == "realisations":
            _write_realisations(context, path)
        else:
            _write(product, context.products, path)
            log.say(f"{product}: {path}")
    context.section.results["files"] = [name for _, name in options.files()]


def _write(product: str, products: Products, path: Path) -> None:
    suffix = path.suffix.lower()
    if product == "gathers":
        _write_gathers(products.trace_file(product), path)
    elif suffix in hdf5.SUFFIXES:
        _write_hdf5(product, products, path)
    elif suffix == ".sgt":
        parallel.on_root(partial(sgt.write_sgt, path, products[product]))
    elif suffix == ".csv" or product in ("horizons", "rays"):
        _write_table(product, products, path)
    elif isinstance(value := products[product], ImageGathers):
        writing.write_image_gathers(path, value, parallel.on_root(products.line_numbers))
    elif isinstance(value, Volume):
        in_depth = product != "stack" and not value.in_time
        volume = _with_cdps(value, products)
        lines = parallel.on_root(products.line_numbers)
        parallel.on_root(
            partial(writing.write_volume, path, volume, in_depth, product, None, lines)
        )
    else:
        _write_fields(product, products, path)


def _write_realisations(context: Context, path: Path) -> None:
    """Each as a model, with its number in its name."""
    section = [step.section for step in context.earlier if step.section.step == "uncertainty"][-1]
    products = context.products.as_now()
    draws = section.options["draws"]
    for number in range(1, draws + 1):
        products.supersede("model", context.output / section.folder / numbered(REALISATION, number))
        with log.quietly():
            _write("model", products, path.with_name(numbered(path.name, number)))
    log.say(f"realisations: {numbered(str(path), 1)} to {numbered(path.name, draws)}")
    if parallel.on_root((stale := path.with_name(numbered(path.name, draws + 1))).exists):
        log.warn(f"{stale.name} and any later ones are from an earlier run; remove them")


def _write_gathers(file: TraceFile, path: Path) -> None:
    own = np.arange(*parallel.even_share(file.count).indices(file.count))
    runs = log.progress(batches(own, _TRACES_PER_BATCH), "exporting")
    write_copy(path, file, ((numbers, file.read(numbers)) for numbers in runs))


def _write_table(product: str, products: Products, path: Path) -> None:
    datum = _table_datum(product, products)
    if product not in _READ_TABLES:
        source = products.path(product)
        if path.suffix.lower() == ".csv":
            parallel.on_root(partial(write_csv, path, hdf5.table_parts(source, product), datum))
        else:
            parallel.on_root(
                lambda: vtk.write_rays(path, hdf5.whole_table(source, product), datum or 0.0)
            )
    elif path.suffix.lower() == ".csv":
        parallel.on_root(partial(write_csv, path, [text_columns(products[product])], datum))
    else:
        horizons = products[product]
        zero = 0.0 if horizons.in_time else products.datum
        parallel.on_root(partial(vtk.write_horizons, path, horizons, zero))


def _table_datum(product: str, products: Products) -> float | None:
    """Depths are on the flow's datum, but horizons left in time count from their own."""
    if product == "horizons" and products[product].in_time:
        return products.stated_in(product)
    return products.reference.stated


def _write_fields(product: str, products: Products, path: Path) -> None:
    """A format of one field gets a file for each, beside the first."""
    value = products[product]
    suffix = path.suffix.lower()
    fields = value.stored_fields() | value.estimates() if product == "model" else {}
    if product != "model":
        name = "vnmo" if product == "stacking_velocity" else product
        fields = {name: getattr(value, name)}
    heights = Heights.of(value)
    if suffix == ".vtk":
        parallel.on_root(partial(vtk.write_grid, path, value.grid, fields, heights.boundaries))
        return
    if heights.floating and suffix not in segy.SUFFIXES:
        log.warn(
            f"{path.name}: its times count from a floating datum, which only .h5 and .sgy keep"
        )
    for number, (name, values) in enumerate(fields.items()):
        if number and name == "coverage":
            continue
        own = beside(path, name) if number else path
        content, unit = DESCRIPTIONS[name]
        if suffix not in segy.SUFFIXES:
            sides = heights.boundaries if name == "vp" else None
            parallel.on_root(
                partial(rsf.write_cube, own, value.grid, values, name != "vnmo", unit, sides)
            )
        elif name == "vnmo" or not _write_on_input(own, products, value, values, unit):
            volume, lines = Volume.of(value.grid, values), parallel.on_root(products.line_numbers)
            parallel.on_root(
                partial(writing.write_volume, own, volume, name != "vnmo", content, heights, lines)
            )
        if number:
            log.say(f"{name}: {own}")


def _write_on_input(
    path: Path, products: Products, model: Model, values: np.ndarray, unit: str
) -> bool:
    """Under the headers of the input model, and in its unit, if that is SEG-Y or SU on this grid."""
    source = products.inputs.get("model")
    if not (source and source.file and kind_of(source.file, source) == "traces"):
        return False
    with log.quietly():
        own = parallel.once_per_node(lambda: read_model_grid(source))
    model = model.on_datum(products.reference.unstated)
    grid = model.grid
    misses = [
        *(own.corners() - grid.corners()).ravel(),
        own.z.start - grid.z.start,
        own.z.end - grid.z.end,
    ]
    if own.shape != grid.shape or np.abs(misses).max() > 0.01:
        return False
    with log.quietly():
        file = TraceFile(source.file, source)
        stored = speed_unit(source, file.samples(file.some)) if unit == "m/s" else unit
    log.say(
        f"{path.name} has the headers of {source.file.name}{f', and is in {stored}' * bool(unit)}"
    )
    if grid.frame.datum != products.datum:
        log.say(f"{path.name} keeps that file's datum, at {grid.frame.datum:g} m")
    traces.write_like(path, source, values / np.float32(SPEEDS.get(stored, 1)), Heights.of(model))
    return True


def _with_cdps(volume: Volume, products: Products) -> Volume:
    """A volume on the survey's bins gets their CDP numbers."""
    if volume.cdp is None and "gathers" in products:
        survey = products.survey
        pairs = zip(volume.grid.axes[:2], survey.grid.axes)
        if survey.cdp.max() > 0 and all(
            a.count == b.count and abs(a.end - b.end) < 0.01 for a, b in pairs
        ):
            return replace(volume, cdp=survey.cdp)
    return volume


def _copy(source: Path, path: Path, datum: float | None = None) -> None:
    with replacing(path) as partial_path:
        copyfile(source, partial_path)
        hdf5.state_datum(partial_path, datum)


def _write_hdf5(product: str, products: Products, path: Path) -> None:
    """Collective. What may have come in another format is written anew; the rest is copied."""
    if product == "stack":
        stack = products[product]
        with volumes.filling_volume(
            path, product, stack.grid, surface=stack.surface, floating=stack.floating
        ) as store:
            for index in range(stack.grid.x.count)[parallel.even_share(stack.grid.x.count)]:
                store((index,), stack.read(slice(index, index + 1), slice(None)))
    elif product in _READ_TABLES:
        picks = products[product]
        write_picks(path, product, picks[parallel.even_share(len(picks))])
        if product in ("rmo_picks", "horizons") and (model := products.migration_model(product)):
            parallel.on_root(partial(embed_model, path, model))
        parallel.on_root(partial(hdf5.state_datum, path, _table_datum(product, products)))
    elif product in ("model", "stacking_velocity"):
        write = write_model if product == "model" else volumes.write_velocity
        parallel.on_root(partial(write, path, products[product]))
    else:
        parallel.on_root(partial(_copy, products.path(product), path, products.stated_in(product)))
