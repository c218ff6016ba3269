"""Any file that the command reads, or any product of a run, as a Dataset or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log
from tomo_hpc.api import frames, to_dataset
from tomo_hpc.api.run_folder import RunFolder, is_run
from tomo_hpc.api.staging import plain
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import Table
from tomo_hpc.data.volumes import ImageGathers, Model, StackingVelocity, Volume
from tomo_hpc.errors import InputError, Unsettled, suggestion
from tomo_hpc.formats import exports, hdf5, picks, volumes, well_paths
from tomo_hpc.formats.model_files import stated_datum
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.text import is_text, read_text
from tomo_hpc.lazy import pd, xr
from tomo_hpc.options.inputs import files_of_shots
from tomo_hpc.workflow.catalogue import PRODUCTS
from tomo_hpc.workflow.flow.document import Document
from tomo_hpc.workflow.flow.reading import checked_inputs, files_in
from tomo_hpc.workflow.inputs.migration_models import LOST, MIGRATED, sign_of_loss
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.inputs.recognition import DEVIATION, product_in, trace_file_of

_IN_MODELS = ("near_surface", "realisations")
_MAY_BE_SUBSEA = ("horizons", "wells", "checkshots", "sonic_logs")


def load(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    product: str | None = None,
    **options: Any,
) -> xr.Dataset | pd.DataFrame:
    """Read a grid as an xarray Dataset, or a table as a pandas DataFrame, in m, s and m/s.

    Parameters
    ----------
    path
        Any file that a flow reads or exports, other than VTK; a folder, a pattern or a list of shot
        files; or a run's folder.
    product
        What it holds, as a flow names it. Default: what ``tomo-hpc info`` takes it for, or a run's
        model. For the export of one field of a model, its name, such as "vp_std".
    **options
        Those of that input in a flow, such as ``units="ft/s"`` or ``headers={"inline": 9}``.

    Returns
    -------
    xarray.Dataset or pandas.DataFrame
        With the names of docs/formats.md. z is positive down from the elevation ``datum``. Each
        variable has the attribute ``units``, and a table has ``attrs["units"]`` by column. Large
        fields are read only as they are used.

    Under MPI every rank must call this. Bad input raises ``InputError``.
    """
    path, *further = _paths(path)
    if product and product not in (known := (*PRODUCTS, DEVIATION, *exports.FIELDS)):
        raise InputError(f"{path}: unknown product '{product}'. {suggestion(product, known)}")
    try:
        if further:
            return _load_shots([path, *further], product, plain(options))
        if not is_run(path):
            return _load_file(path, product, plain(options))
    except Unsettled as error:
        example = ", ".join(f"{name}={value!r}" for name, value in error.examples.items())
        raise InputError(f"{error} `load` takes such options as keywords: {example}.") from None
    _refuse_options(path, options)
    return _load_of_run(RunFolder(path.resolve()), product or "model")


def _paths(given: Any) -> list[Path]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError("load: takes a path, or a list of the paths of one or more shot files.")
    return [Path(name).expanduser() for name in names]


def _load_shots(
    paths: list[Path], product: str | None, options: Mapping[str, Any]
) -> xr.Dataset | pd.DataFrame:
    product = product or (_product_in(paths[0], options) if paths[0].is_file() else "gathers")
    if product != "gathers":
        raise InputError(
            f"{paths[0]}: is taken as {product}, but only shots can be loaded as a list. Load each "
            'file alone, or give product="gathers".'
        )
    return _converted("gathers", Products(_checked("gathers", paths, options)), None)


def _load_of_run(folder: RunFolder, product: str) -> xr.Dataset | pd.DataFrame:
    if product == "realisations":
        draws = [_load_file(path, "model", {}) for path in folder.realisations()]
        numbers = pd.Index(np.arange(1, len(draws) + 1), name="realisation")
        joined = xr.concat(draws, numbers, data_vars="all", coords="minimal", compat="override")
        return joined.assign_attrs(product=product)
    path = folder.newest(product)
    if path and product != "gathers":
        return _load_file(path, product, {})
    # Inputs and their copies are read with the options, and on the datum, that the flow had.
    products = folder.inputs()
    if path:
        products.supersede(product, path)
    with log.quietly():
        value = products.as_given(product)
        in_time = isinstance(value, Table) and getattr(value, "in_time", False)
        datum = products.stated_in(product) if in_time else products.reference.stated
        return _converted(product, products, datum)


def _load_file(
    path: Path, product: str | None, options: Mapping[str, Any]
) -> xr.Dataset | pd.DataFrame:
    if not path.is_file():
        if product not in (None, "gathers") or not files_of_shots(Path(), path):
            raise InputError(f"{path}: there is no such file, nor a finished run, nor any shots.")
        product = "gathers"
    product = product or _product_in(path, options)
    if exports.is_only_exported(path, product):
        return _as_exported(path, product, options)
    if product == "model" and (field := _stated_field(path)):
        raise InputError(f"{path}: holds {field}, not a whole model. Leave out `product`.")
    product = "model" if product in (*_IN_MODELS, *exports.FIELDS) else product
    if product == DEVIATION:
        source = _checked("wells", path, options)["wells"]
        well = well_paths.read_well_path(path, source)
        columns = dict(zip(("md", "x", "y", "tvdss"), (well.measured, *well.points.T)))
        return frames.frame_of(product, columns)
    if product not in PRODUCTS or not PRODUCTS[product].options or _is_large_model(path, options):
        _refuse_options(path, options)
        return _as_stored(path.resolve(), product)
    products = Products(_checked(product, path, options))
    source = products.inputs[product]
    products.as_given(product)
    datum = getattr(source, "datum", None)
    if datum is None and product != "gathers":
        datum = stated_datum(source)
    loaded = _converted(product, products, datum)
    if product in MIGRATED and not source.migration_model and (sign := sign_of_loss(path)):
        loaded.attrs[LOST] = sign
    return loaded


def _stated_field(path: Path) -> str | None:
    """The further field of a model that a file's text header names, if it is SEG-Y and does."""
    with suppress(InputError):  # a model's own reader has better words for any other file
        if (content := exports.stated_content(TraceFile(path))) in exports.FIELDS:
            return content
    return None


def _as_exported(path: Path, product: str, options: Mapping[str, Any]) -> xr.Dataset:
    """SEG-Y or RSF of what a flow reads only as HDF5, or only as part of a model."""
    file = trace_file_of(path, {})
    content = file and exports.stated_content(file)
    if content != product and (content or product in exports.IMAGES):
        raise InputError(
            f"{path}: holds {content}, not {product}. Leave out `product`."
            if content
            else f"{path}: {product} can be read only from HDF5, or from the SEG-Y that `export` "
            "writes. docs/formats.md gives the layout."
        )
    if content:
        _refuse_options(path, options)
    source = _checked("model", path, options)["model"]
    has_datum = source.datum is not None or stated_datum(source) is not None
    if product in exports.FIELDS:
        return to_dataset.field_dataset(product, *exports.read_field(product, source), has_datum)
    assert file
    if product != "image_gathers":
        return to_dataset.volume_dataset(product, exports.read_image(file), path, has_datum)
    gathers = to_dataset.image_gathers_dataset(
        exports.read_image_gathers(file), None, path, has_datum
    )
    return gathers.assign_attrs({LOST: "they were exported as SEG-Y, which keeps none"})


def _checked(product: str, path: Path | list[Path], options: Mapping[str, Any]) -> dict[str, Any]:
    return checked_inputs(Document(Path("load"), {"inputs": {product: {**options, "file": path}}}))


def _refuse_options(path: Path, options: Mapping[str, Any]) -> None:
    if options:
        raise InputError(f"{path}: says all about itself. Leave out `{next(iter(options))}`.")


def _product_in(path: Path, options: Mapping[str, Any]) -> str:
    if hdf5.is_hdf5(path):
        with hdf5.reading(path, None) as file:
            if "frozen" in file and "vp" not in file:
                return "mask"
    elif is_text(path):
        headings = read_text(path, 4096).partition("\n")[0].split(",")
        result = frames.result_in(headings) or "local_picks" * ("parameter" in headings)
        if result and headings[-1] == "format_version":
            return result
    return product_in(path, trace_file_of(path, options), options, 'product="horizons"')


def _is_large_model(path: Path, options: Mapping[str, Any]) -> bool:
    """The program's own, which was checked when it was made, and need not be read for that."""
    if options or not (path.is_file() and hdf5.is_hdf5(path)):
        return False
    with hdf5.reading(path, None) as file:
        is_own = file.attrs.get("product") == "model" and "vp" in file
        return is_own and file["vp"].nbytes > to_dataset.LARGEST_IN_MEMORY


def _as_stored(path: Path, product: str) -> xr.Dataset | pd.DataFrame:
    """What no flow takes as an input, or what needs no reader."""
    if product == "local_picks":
        return frames.frame_of(product, picks.read_local_picks(path).columns())
    if not hdf5.is_hdf5(path):
        return frames.result_frame(path, product)
    with hdf5.reading(path, None if product == "mask" else product) as file:
        is_table, has_datum = "columns" in file.attrs, hdf5.stated_datum(file) is not None
    if product == "rmo_stack":
        dataset = to_dataset.volume_dataset(
            product, volumes.read_volume(path, product), path, has_datum
        )
    elif is_table:
        return frames.result_frame(path, product)
    else:
        dataset = to_dataset.stored_dataset(path, product)
    return _with_version(dataset, path)


def _converted(product: str, products: Products, datum: float | None) -> xr.Dataset | pd.DataFrame:
    """``datum`` is the elevation (m) of z = 0, if anything states it."""
    value, path, has_datum = products.as_given(product), products.path(product), datum is not None
    model = _own_migration_model(product, products)
    if isinstance(value, Gathers):
        is_input = path == products.first_path(product)
        files = list(files_in(products.inputs[product])) if is_input else [path]
        return to_dataset.traces_dataset(value, files)
    if isinstance(value, Model):
        dataset = to_dataset.model_dataset(value, has_datum)
    elif isinstance(value, StackingVelocity):
        dataset = to_dataset.velocity_dataset(value, has_datum)
    elif isinstance(value, Volume):
        dataset = to_dataset.volume_dataset(product, value, path, has_datum)
    elif isinstance(value, ImageGathers):
        dataset = to_dataset.image_gathers_dataset(value, model, path, has_datum)
    else:
        columns = value.headed()
        if not has_datum and product in _MAY_BE_SUBSEA and "z" in columns:
            columns = _subsea_columns(product, products) or columns
        levels, resolution = getattr(value, "levels", None), getattr(value, "resolution", 0.0)
        return frames.frame_of(
            product, columns, datum, resolution, levels=levels, migration_model=model
        )
    return _with_version(dataset, path)


def _own_migration_model(product: str, products: Products) -> Model | None:
    """Horizons in time go to depth with whichever model is the newest, so they keep none."""
    if product not in MIGRATED:
        return None
    follows_newest = product == "horizons" and products.as_given(product).in_time
    if follows_newest and not products.inputs[product].migration_model:
        return None
    return products.migration_model(product)


def _subsea_columns(product: str, products: Products) -> dict[str, np.ndarray] | None:
    """Those of a table whose depths count from sea level, and not from whatever datum a flow has.

    Only its depths change with that datum. Under the name tvdss they will do so again.
    """
    if products.inputs.keys() != {product}:
        return None

    def read_on(elevation: float) -> dict[str, np.ndarray]:
        again = Products(products.inputs)
        again.reference = replace(
            products.reference, elevation=elevation, unstated=elevation, known=True
        )
        with log.quietly():
            return again.as_given(product).headed()

    columns, raised = read_on(0.0), read_on(1.0)
    if len(columns["z"]) != len(raised["z"]) or not np.allclose(raised["z"] - columns["z"], 1):
        return None
    if "source_z" in columns:
        columns["source_elevation"] = 0.0 - columns.pop("source_z")
    return {"tvdss" if name == "z" else name: values for name, values in columns.items()}


def _with_version(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    if path.is_file() and hdf5.is_hdf5(path):
        with hdf5.reading(path, None) as file:
            dataset.attrs["format_version"] = int(np.ravel(file.attrs.get("format_version", 1))[0])
    return dataset
