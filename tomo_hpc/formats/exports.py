"""Reading back the SEG-Y and RSF that `export` writes, by what they say of themselves."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import ESTIMATES, ImageGathers, Volume
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5, models
from tomo_hpc.formats.cubes import rsf, traces
from tomo_hpc.formats.datums import counted_from
from tomo_hpc.formats.model_files import stated_datum
from tomo_hpc.formats.segy import datums
from tomo_hpc.formats.segy.stacks import lay_out
from tomo_hpc.formats.segy.traces import Rows, TraceFile
from tomo_hpc.formats.segy.writing import IN_DEPTH
from tomo_hpc.formats.units import LENGTHS, SPEEDS, spelled
from tomo_hpc.options.inputs import ModelInput

FIELDS = {name: unit for name, unit in (models.UNITS | ESTIMATES).items() if name != "vp"}
"""Those of a model that get a file of their own, with their units."""

DESCRIPTIONS = {
    "vp": ("interval velocity in m/s", "m/s"),
    "delta": ("Thomsen's delta", ""),
    "epsilon": ("Thomsen's epsilon", ""),
    "tilt": ("tilt of the symmetry axis from the vertical, in degrees", "degrees"),
    "tilt_azimuth": ("azimuth in which the axis leans downwards, in degrees", "degrees"),
    "delta_std": ("standard deviation of delta", ""),
    "epsilon_std": ("standard deviation of epsilon", ""),
    "coverage": ("ray coverage, relative to its mean", ""),
    "vnmo": ("stacking velocity in m/s", "m/s"),
    "vp_std": ("standard deviation of the velocity, in m/s", "m/s"),
    "depth_std": ("standard deviation of depth, in m", "m"),
}
"""What an exported file says of each field on a grid, and of its unit."""

IMAGES = ("image", "image_gathers", "rmo_stack")
"""The products that are exported as SEG-Y, but that a flow reads only as HDF5."""

# How the second card of the text header starts.
_CONTENTS = {
    re.split(",| in m/s", words)[0].upper(): {"vp": "model", "vnmo": "stacking_velocity"}.get(
        name, name
    )
    for name, (words, _) in DESCRIPTIONS.items()
} | {"STACK": "stack", "IMAGE GATHERS": "image_gathers", "IMAGE": "image", "RMO_STACK": "rmo_stack"}
_CARD = 80  # characters


def is_only_exported(path: Path, product: str) -> bool:
    """Whether a file holds what a flow reads only as HDF5, or only as part of a model."""
    return product in (*IMAGES, *FIELDS) and not hdf5.is_hdf5(path)


def stated_content(file: TraceFile) -> str | None:
    """The product or the field that the text header names, if the program wrote the whole file."""
    text = file.storage.text
    if "WRITTEN BY TOMO-HPC" not in text[:_CARD] or _is_copy(file):
        return None
    card = text[_CARD + 4 : 2 * _CARD]
    return next((name for words, name in _CONTENTS.items() if card.startswith(words)), None)


def content_of_traces(file: TraceFile) -> str | None:
    """The same, or else the field that names a file which has the headers of an input model."""
    path = file.path
    if not (_is_copy(file) and (name := _field_named(path))):
        return stated_content(file)
    # A further field lies beside its model. Alone, with_delta.sgy is more likely a model itself.
    model = path.with_name(path.stem.removesuffix(f"_{name}") + path.suffix)
    return name if name.endswith("_std") or model.is_file() else None


def _is_copy(file: TraceFile) -> bool:
    """Its text header is then the original's, and tells nothing of its own samples."""
    return "PROCESSED BY TOMO-HPC" in file.storage.text


def content_of_rsf(path: Path) -> str | None:
    """The program's RSF has only units to tell it by, and the name that a further field gets."""
    with path.open("rb") as file:
        header = file.read(8192).decode("latin-1")
    # Each of Madagascar's programs adds to the header, and may have changed what the values are.
    if not header.startswith("tomo-hpc ") or len(re.findall(r"\sin=", header)) > 1:
        return None
    if 'label1="Time"' in header:
        return "stacking_velocity"
    unit, named = rsf.stated_unit(path), _field_named(path)
    if re.search(r"\bn1=1 ", header):
        raise InputError(f"{path}: is the ground or the seabed of a model. Give the model's file.")
    if named and (unit in SPEEDS) == (FIELDS[named] in SPEEDS):
        return named
    if unit in SPEEDS | LENGTHS:
        return "model" if unit in SPEEDS else "depth_std"
    if unit:
        raise InputError(f"{path}: holds angles. Name it as it was exported, such as vp_tilt.rsf.")
    log.say(f"{path.name}: taken as coverage, since it has no unit and its name is no field's")
    return "coverage"


def _field_named(path: Path) -> str | None:
    return next((name for name in FIELDS if f"_{path.stem}".endswith(f"_{name}")), None)


def read_field(name: str, source: ModelInput) -> tuple[Grid, np.ndarray, dict[str, np.ndarray]]:
    """One of the ``FIELDS`` as [x, y, z] in its unit, with any ground and seabed as depths (m)."""
    path = source.file
    assert path
    datum = (stated_datum(source) or 0.0) if source.datum is None else source.datum
    if rsf.is_rsf(path):
        if (unit := rsf.stated_unit(path)) not in ("", spelled(FIELDS[name])):
            raise InputError(f"{path}: is in {unit}, which {name} is not. Leave out `product`.")
        grid, values = rsf.read_cube(path, source.length_units, in_time=False)
        return counted_from(grid, datum), values, {}
    if stated_content(file := TraceFile(path)):
        grid, trace_at = _laid_out(file)
        values = _reader(file, trace_at)(slice(None), slice(None))
        return grid, values, datums.read_boundaries(file, trace_at)
    if FIELDS[name] in SPEEDS and not source.units:
        raise Unsettled(
            f"{path}: has the headers of an input model, and so its unit of velocity. Give `units`.",
            units="m/s",
        )
    # With no file of its own, the source takes these values for no velocities.
    grid, values = traces.read_cube(path, source.model_copy(update={"file": None}))
    values *= SPEEDS[source.units] if source.units and FIELDS[name] in SPEEDS else 1
    return counted_from(grid, datum), values, traces.read_boundaries(path, source)


def read_image(file: TraceFile) -> Volume:
    """An image, or the stack of `pick-rmo`, whose amplitudes stay on disk."""
    grid, trace_at = _laid_out(file)
    return Volume(
        grid,
        _reader(file, trace_at),
        in_time=IN_DEPTH not in file.storage.text,
        surface=datums.read_boundaries(file, trace_at).get("surface"),
    )


def read_image_gathers(file: TraceFile) -> ImageGathers:
    """Likewise. SEG-Y keeps offsets and azimuths as whole numbers, and no fold or levels."""
    cdp = file.word(TraceField.CDP)
    first = np.flatnonzero(cdp == cdp[0])
    azimuths = file.raw(TraceField.UnassignedInt1, "int32", first)
    count = np.count_nonzero(azimuths == azimuths[0])
    if (
        file.count % len(first)
        or len(first) % count
        or np.ptp(cdp.reshape(-1, len(first)), 1).any()
    ):
        raise InputError(f"{file.path}: is no longer sorted as it was exported. Export it again.")
    columns = _FirstOfEach(file, len(first))
    grid, gather_at = _laid_out(columns)
    return ImageGathers(
        grid,
        file.word(TraceField.offset, first[:count]).astype(float),
        azimuths[::count].astype(float),
        in_time=IN_DEPTH not in file.storage.text,
        by_shot="GATHERS BY SHOT" in file.storage.text,
        surface=datums.read_boundaries(columns, gather_at).get("surface"),
        read=_reader(file, len(first) * gather_at[..., None, None] + first.reshape(-1, count)),
    )


class _FirstOfEach(TraceFile):
    """Of gathers that have ``size`` traces each, the first ones: a file with one at each place."""

    def __init__(self, whole: TraceFile, size: int) -> None:
        super().__init__(whole.path)
        self._whole, self._numbers = whole, np.arange(0, whole.count, size)
        self.count = len(self._numbers)

    def header_bytes(self, rows: Rows, span: slice) -> np.ndarray:
        return self._whole.header_bytes(self._numbers[rows], span)

    def stored(self, numbers: np.ndarray) -> np.ndarray:
        return self._whole.stored(self._numbers[numbers])


def _laid_out(file: TraceFile) -> tuple[Grid, np.ndarray]:
    """The grid, on the file's datum, and the trace at each column."""
    # Unlike the header words, the card leaves no doubt about the unit of the interval.
    if card := re.search(rf"{IN_DEPTH} FROM \S+ EVERY ([\d.]+) M", file.storage.text):
        start = datums.stated_first_depth(file)
        if start is None:
            start = float(file.word(TraceField.DelayRecordingTime, slice(1))[0])
        vertical = Axis(start, float(card[1]), file.storage.samples)
    else:
        vertical = file.time
    grid, trace_at, _ = lay_out(file, vertical)
    return counted_from(grid, datums.stated_datum(file.path) or 0.0), trace_at


def _reader(file: TraceFile, trace_at: np.ndarray) -> Callable[[slice, slice], np.ndarray]:
    """What reads slices of x and y. ``trace_at`` [x, y, ...] is negative where one is missing."""

    def read(xs: slice, ys: slice) -> np.ndarray:
        numbers = trace_at[xs, ys]
        block = np.zeros((*numbers.shape, file.storage.samples), np.float32)
        block[numbers >= 0] = file.samples(numbers[numbers >= 0])
        return block

    return read
