"""Telling from its contents which product a file holds."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats import (
    exports,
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

DEVIATION = "deviation"

# In the order in which to try them: the more columns a layout needs, the earlier.
LAYOUTS = {
    "first_breaks": first_breaks.LAYOUT,
    "statics": first_breaks.STATICS,
    "stack_picks": picks.LAYOUTS["stack_picks"],
    "rmo_picks": picks.LAYOUTS["rmo_picks"],
    "stacking_velocity": stacking_velocities.LAYOUT,
    "horizons": horizons.LAYOUT,
    **wells.LAYOUTS,
    DEVIATION: well_paths.SURVEY,
}


def trace_file_of(path: Path, options: Mapping[str, Any]) -> TraceFile | None:
    """The file as traces, whatever their geometry may turn out to be; None if it holds none."""
    is_array = "shape" in options or arrays.is_npy(path)
    if is_array or hdf5.is_hdf5(path) or rsf.is_rsf(path) or is_text(path):
        return None
    return Seg2Files(GathersInput(file=path)) if is_seg2(path) else TraceFile(path)


def product_in(
    path: Path, file: TraceFile | None, options: Mapping[str, Any], naming: str = "--as horizons"
) -> str:
    """``file`` is from ``trace_file_of``. ``naming`` shows how the user would say what it is.

    An export that holds one further field of a model goes by that field's name.
    """
    if isinstance(file, Seg2Files):
        return "gathers"
    if file:
        if content := exports.content_of_traces(file):
            return content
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
        return _product_in_hdf5(path)
    if "shape" in options or arrays.is_npy(path):
        return "model"
    if rsf.is_rsf(path):
        return exports.content_of_rsf(path) or "model"
    if sgt.is_sgt(path):
        return "first_breaks"
    if wells.is_las(path):
        return "sonic_logs"
    if horizons.is_iesx(path):
        return "horizons"
    if stacking_velocities.spelling(path) != "a table":
        return "stacking_velocity"
    in_a_well = has_header(path, wells.WELL_NAMED)
    for product, layout in LAYOUTS.items():
        if has_header(path, layout) and not (product == "horizons" and in_a_well):
            return product
    cells = first_row(path)
    numbers = sum(map(is_number, cells))
    bare = {(2, 1): "wells", (2, 2): "checkshots", (3, 3): "horizons", (4, 4): DEVIATION}
    if (len(cells), numbers) not in bare:
        raise InputError(f"{path}: is no file that tomo-hpc knows. Say what it is, as in {naming}.")
    option = re.split("[ =]", naming)[0]
    log.say(f"with no header row, it is taken by its {len(cells)} columns; {option} says otherwise")
    return bare[len(cells), numbers]


def _product_in_hdf5(path: Path) -> str:
    with hdf5.reading(path, None) as file:
        names, product = list(file), file.attrs.get("product")
    fitting = (name for name, layout in LAYOUTS.items() if not layout.missing(names))
    return str(product or ("model" if "vp" in names else next(fitting, "stacking_velocity")))
