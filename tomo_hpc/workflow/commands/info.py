"""Saying what a file is taken to be, and how to give it as an input."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import exports, well_paths
from tomo_hpc.formats.seg2 import is_seg2
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.report.inputs import picture_of, picture_of_traces
from tomo_hpc.report.style import save
from tomo_hpc.workflow.flow.document import Document
from tomo_hpc.workflow.flow.reading import checked_inputs
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.inputs.recognition import DEVIATION, product_in, trace_file_of


def describe_file(
    path: Path, product: str | None, options: dict[str, Any], plot: Path | None
) -> None:
    """Where the file leaves something open, go on with an example, and mark it as one."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if plot and (plot.exists() or plot.suffix.lower() != ".png"):
        raise InputError(f"{plot}: give --plot the name of a .png file that does not exist yet.")
    log.say(str(path), 0)
    if file := trace_file_of(path, options):
        _describe_traces(path, file)
    is_named, product = bool(product), product or product_in(path, file, options)
    if not is_named and exports.is_only_exported(path, product):
        log.say(f"an export of {product}, which is no input of a flow; `tomo_hpc.load` reads it")
        return _plot_traces(file, plot)
    if product == DEVIATION:
        return _describe_deviation(path, options)
    try:
        products, examples = _opened(path, product, options)
    except InputError as error:
        if not file:
            raise
        log.warn(f"it cannot be used as {product} as it is. {error}")
        return _plot_traces(file, plot)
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


def _plot_traces(file: TraceFile | None, plot: Path | None) -> None:
    """The first ones as they are stored, for a file that cannot be opened as an input."""
    if plot and not file:
        raise InputError(f"{plot}: --plot cannot draw this file. Use `tomo_hpc.plot`.")
    if plot and file:
        save(picture_of_traces(file.samples(np.arange(min(file.count, 500)))), plot)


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


def _describe_traces(path: Path, file: TraceFile) -> None:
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
