"""Saying what a file is taken to be, and how to give it as an input."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import (
    first_breaks,
    hdf5,
    horizons,
    picks,
    sgt,
    stacking_velocities,
    well_paths,
    wells,
)
from tomo_hpc.formats.cubes import arrays, rsf
from tomo_hpc.formats.delimited import first_row, has_header
from tomo_hpc.formats.numerals import is_number
from tomo_hpc.formats.seg2 import Seg2Files, is_seg2
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.text import is_text
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.report.inputs import picture_of, picture_of_traces
from tomo_hpc.report.style import save
from tomo_hpc.workflow.flow.document import Document
from tomo_hpc.workflow.flow.reading import checked_inputs
from tomo_hpc.workflow.inputs.products import Products

DEVIATION = "deviation"

# In the order in which to try them: the more columns a layout needs, the earlier.
_LAYOUTS = {
    "first_breaks": first_breaks.LAYOUT,
    "statics": first_breaks.STATICS,
    "stack_picks": picks.LAYOUTS["stack_picks"],
    "rmo_picks": picks.LAYOUTS["rmo_picks"],
    "stacking_velocity": stacking_velocities.LAYOUT,
    "horizons": horizons.LAYOUT,
    **wells.LAYOUTS,
    DEVIATION: well_paths.SURVEY,
}


def describe_file(
    path: Path, product: str | None, options: dict[str, Any], plot: Path | None
) -> None:
    """Where the file leaves something open, go on with an example, and mark it as one."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if plot and (plot.exists() or plot.suffix.lower() != ".png"):
        raise InputError(f"{plot}: give --plot the name of a .png file that does not exist yet.")
    log.say(str(path), 0)
    file = _trace_file(path) if "shape" not in options else None
    product = product or _guess(path, file, options)
    if product == DEVIATION:
        return _describe_deviation(path, options)
    try:
        products, examples = _opened(path, product, options)
    except InputError as error:
        if not file:
            raise
        log.warn(f"it cannot be used as {product} as it is. {error}")
        if plot:
            save(picture_of_traces(file.samples(np.arange(min(file.count, 500)))), plot)
        return
    products.open_inputs()
    log.say("\ninputs:", 0)
    log.say(f"{product}:\n    file: {json.dumps(str(path), ensure_ascii=False)}")
    for name, value in (options | examples).items():
        note = "  # an example, as the file does not say: put in the true value" * (
            name in examples
        )
        log.say(f"{name}: {json.dumps(value)}{note}", 4)
    if plot:
        save(picture_of(product, products.as_given(product)), plot)


def _opened(path: Path, product: str, options: dict[str, Any]) -> tuple[Products, dict[str, Any]]:
    examples: dict[str, Any] = {}
    while True:
        values = {"inputs": {product: {"file": str(path), **examples, **options}}}
        inputs = checked_inputs(Document(Path("--set"), values))
        try:
            with log.quietly():
                Products(inputs).as_given(product)
            return Products(inputs), examples
        except Unsettled as error:
            if error.examples.keys() <= (examples | options).keys():
                raise
            log.warn(str(error).removeprefix(f"{path.resolve()}: "))
            examples |= error.examples


def _trace_file(path: Path) -> TraceFile | None:
    """Say what any file of traces has, whatever its geometry may turn out to be."""
    if hdf5.is_hdf5(path) or arrays.is_npy(path) or rsf.is_rsf(path) or is_text(path):
        return None
    file = Seg2Files(GathersInput(file=path)) if is_seg2(path) else TraceFile(path)
    values = np.nan_to_num(file.samples(file.some))
    kind = (
        f"SEG-2, {file.count} x {file.storage.samples} samples"
        if is_seg2(path)
        else file.storage.describe()
    )
    log.say(f"{kind}, from {values.min():.6g} to {values.max():.6g}")
    with suppress(InputError):
        log.say(
            f"its headers give an interval of {file.interval}, and a start at {1e3 * file.time.start:g}"
        )
    return file


def _guess(path: Path, file: TraceFile | None, options: dict[str, Any]) -> str:
    if isinstance(file, Seg2Files):
        return "gathers"
    if file:
        values = file.samples(file.some)
        if (values[values.any(axis=1)] > 0).all() and np.median(values) > 0.3:
            return "model"
        sources = file.points(TraceField.SourceX, file.some)
        offsets = file.word(TraceField.offset, file.some)
        receivers = file.points(TraceField.GroupX, file.some)
        return (
            "gathers"
            if np.ptp(offsets) or (receivers.any() and (sources != receivers).any())
            else "stack"
        )
    if hdf5.is_hdf5(path):
        return _guess_hdf5(path)
    if "shape" in options or arrays.is_npy(path) or rsf.is_rsf(path):
        return "model"
    if sgt.is_sgt(path):
        return "first_breaks"
    if wells.is_las(path):
        return "sonic_logs"
    if horizons.is_iesx(path):
        return "horizons"
    if stacking_velocities.spelling(path) != "a table":
        return "stacking_velocity"
    in_a_well = has_header(path, wells.WELL_NAMED)
    for product, layout in _LAYOUTS.items():
        if has_header(path, layout) and not (product == "horizons" and in_a_well):
            return product
    cells = first_row(path)
    numbers = sum(map(is_number, cells))
    bare = {(2, 1): "wells", (2, 2): "checkshots", (3, 3): "horizons", (4, 4): DEVIATION}
    if (len(cells), numbers) not in bare:
        raise InputError(
            f"{path}: is no file that tomo-hpc knows. Say what it is, as in --as horizons."
        )
    log.say(f"with no header row, it is taken by its {len(cells)} columns; --as says otherwise")
    return bare[len(cells), numbers]


def _guess_hdf5(path: Path) -> str:
    with hdf5.reading(path, None) as file:
        names, product = list(file), file.attrs.get("product")
    fitting = (name for name, layout in _LAYOUTS.items() if not layout.missing(names))
    return str(product or ("model" if "vp" in names else next(fitting, "stacking_velocity")))


def _describe_deviation(path: Path, options: dict[str, Any]) -> None:
    values = {"inputs": {"wells": {"file": str(path), **options}}}
    source = checked_inputs(Document(Path("--set"), values))["wells"]
    well = well_paths.read_well_path(path, source)
    (x, y, top), reach = well.points[0], np.hypot(*(well.points[-1] - well.points[0])[:2])
    log.say(
        f"a well path of {len(well.measured)} stations from x {x:.0f}, "
        f"y {y:.0f}, to {well.measured[-1]:.0f} m "
        f"along it; {top:.1f} to {well.points[:, 2].max():.1f} m "
        f"below sea level, and {reach:.0f} m aside"
    )
    log.say(
        f"\ninputs:\n  wells:\n    file: markers.csv\n    deviation: {json.dumps(str(path))}", 0
    )
