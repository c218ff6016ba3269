"""Storing the Datasets and DataFrames of a flow as files, so that its run can be repeated."""

from __future__ import annotations

import filecmp
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.api import frames, from_dataset
from tomo_hpc.api.from_dataset import Fields
from tomo_hpc.data.volumes import ImageGathers, Volume
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.formats import models, volumes
from tomo_hpc.workflow.catalogue import PRODUCTS
from tomo_hpc.workflow.inputs.migration_models import LOST, MIGRATED, mark_loss
from tomo_hpc.workflow.run.output_folder import OutputFolder

Keys = tuple[str, ...]
"""Those that lead to a value of a flow. The items of a list count from 1."""

_GRIDS = ("model", "stack", "image", "image_gathers", "stacking_velocity")
# What an option takes, by the end of its keys.
_OF_OPTIONS = {
    ("migration_model",): "model",
    ("guide", "file"): "model",
    ("frozen", "file"): "mask",
    ("local-tomography", "picks"): "local_picks",
}


def is_instance(value: Any, module: str, *kinds: str) -> bool:
    """Without importing the module: if nobody has, there can be no such object."""
    loaded = sys.modules.get(module)
    return bool(loaded) and isinstance(value, tuple(getattr(loaded, kind) for kind in kinds))


def plain(value: Any, store: Callable[[Any, Keys], Any] | None = None, keys: Keys = ()) -> Any:
    """A copy as YAML could hold it. ``store`` gives what stands for a Dataset or a DataFrame."""
    is_grid = is_instance(value, "xarray", "Dataset", "DataArray")
    if is_grid or is_instance(value, "pandas", "DataFrame"):  # a Dataset is a Mapping too
        return store(value, keys) if store else value
    if isinstance(value, Mapping):
        if (
            store
            and keys[:1] == ("inputs",)
            and is_instance(value.get("file"), "xarray", "Dataset")
        ):
            if name := next((name for name in value if str(name).endswith("units")), None):
                raise InputError(
                    f"{'.'.join(keys)}: a Dataset has its units in the attribute `units` of each "
                    f"variable. Put them there, and leave out `{name}`."
                )
            options = {key: item for key, item in value.items() if key != "file"}
            return store(value["file"], keys) | plain(options, store, keys)
        return {key: plain(item, store, (*keys, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, store, (*keys, str(number))) for number, item in enumerate(value, 1)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def stored(output: Path, value: Any, keys: Keys) -> str | dict[str, Any]:
    """Write an object into the `inputs` of a run's folder, and return what a flow says in its place.

    The first rank's object is the one that counts. Collective.
    """
    place, product = ".".join(keys), _product_at(keys)
    words = [key for key in keys if key not in ("inputs", "steps", "file")]
    path = output.resolve() / "inputs" / f"{'_'.join(words)}.h5"
    draft, folder = path.with_name(f".new_{path.name}"), OutputFolder(output.resolve())
    with folder.held([path]), folder.writing([path]):
        parallel.on_root(partial(path.parent.mkdir, exist_ok=True))
        options = _write(draft, value, product, place)
        if product in MIGRATED:
            parallel.on_root(partial(_note_any_loss, draft, value.attrs))
        parallel.on_root(partial(_replace_if_changed, draft, path))
    is_whole_input = keys[0] == "inputs" and keys[-1] not in ("file", "migration_model")
    # As a mapping, it also takes the place of the options of any input that it overrides.
    return {"file": str(path), **options} if is_whole_input else str(path)


def _product_at(keys: Keys) -> str:
    for ending, product in _OF_OPTIONS.items():
        if keys[-len(ending) :] == ending:
            return product
    name, *rest = keys[1:] if keys[0] == "inputs" and keys[1:] else [""]
    if name and name not in (inputs := [name for name in PRODUCTS if PRODUCTS[name].options]):
        raise InputError(f"inputs: unknown input '{name}'. {suggestion(name, inputs)}")
    if name == "gathers":
        raise InputError(
            "inputs.gathers: give the path of the traces. A Dataset lacks their headers, so it "
            "serves only for looking at them."
        )
    if not name or not all(key == "file" or key.isdecimal() for key in rest):
        raise InputError(
            f"{'.'.join(keys)}: takes no Dataset or DataFrame. Give a value or a path."
        )
    return name


def _write(path: Path, value: Any, product: str, place: str) -> dict[str, Any]:
    """Returns the options that say what the file cannot."""
    if is_instance(value, "pandas", "DataFrame"):
        if product in (*_GRIDS, "mask"):
            raise InputError(f"{place}: is a grid. Give a Dataset, not a DataFrame.")
        parallel.on_root(partial(frames.write_frame, path, value, product, place))
    elif product not in (*_GRIDS, "mask"):
        raise InputError(f"{place}: is a table. Give a DataFrame, not a {type(value).__name__}.")
    elif product == "image_gathers":
        gathers, model = from_dataset.image_gathers_of(value, place)
        _fill(volumes.filling_image_gathers(path, gathers, model, resume=False), gathers)
    elif product in ("stack", "image"):
        volume = from_dataset.volume_of(Fields(value, place), product)
        extras: dict[str, Any] = {n: getattr(volume, n) for n in ("surface", "floating", "cdp")}
        _fill(volumes.filling_volume(path, product, volume.grid, volume.in_time, **extras), volume)
    else:
        return parallel.on_root(lambda: _write_fields(path, Fields(value, place), product))
    return {}


def _note_any_loss(path: Path, attributes: Mapping[str, Any]) -> None:
    """Without the column `provenance`, only its bare attrs show that an object has lost its model."""
    if LOST in attributes:
        mark_loss(path, attributes[LOST])
    elif "product" not in attributes:
        mark_loss(path, "they came without the attrs that `load` gives")


def _write_fields(path: Path, fields: Fields, product: str) -> dict[str, Any]:
    if product == "stacking_velocity":
        volumes.write_velocity(path, from_dataset.velocity_of(fields))
    elif product == "mask":
        frozen = fields.arrays(["frozen"], "frozen")["frozen"]
        models.write_mask(path, fields.grid, np.nan_to_num(frozen))
    else:
        models.write_model(path, from_dataset.model_of(fields))
        # In a file, a datum of 0 counts as none.
        return {"datum": 0.0} if fields.has_datum and not fields.grid.frame.datum else {}
    return {}


def _fill(filling: volumes.Filling, volume: Volume | ImageGathers) -> None:
    """A plane at a time, as the whole may not fit in memory."""

    def store_planes() -> None:
        for plane in range(volume.grid.x.count):
            store((plane,), volume.read(slice(plane, plane + 1), slice(None)))

    with filling as store:
        parallel.on_root(store_planes)


def _replace_if_changed(draft: Path, path: Path) -> None:
    """A large input counts by its age too, so a new copy would have its steps run again."""
    filecmp.clear_cache()
    if path.is_file() and filecmp.cmp(draft, path, shallow=False):
        draft.unlink()
    else:
        draft.replace(path)
