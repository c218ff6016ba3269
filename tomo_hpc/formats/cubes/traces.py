"""Cubes in SEG-Y and SU."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.errors import Unsettled
from tomo_hpc.formats.segy import contradictions, datums, text_header
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.sample_formats import check_velocity_samples
from tomo_hpc.formats.segy.stacks import lay_out
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.units import LENGTHS, SPEEDS, evident_speed_unit
from tomo_hpc.lazy import ndimage
from tomo_hpc.options.base import FASTEST
from tomo_hpc.options.inputs import ModelInput, VelocityInput

_D1, _F1, _D2, _F2 = 181, 185, 189, 193  # where SU keeps the axes of what is not seismic data
_WATER = 1450.0  # m/s, which few cubes stay below


def read_cube(path: Path, source: ModelInput | VelocityInput) -> tuple[Grid, np.ndarray]:
    """A model in depth, or stacking velocities in time. Missing traces copy the nearest one."""
    file = TraceFile(path, source, source.length_units)
    is_model = isinstance(source, ModelInput)
    contradictions.check_text(file, "depth" if is_model else "time")
    if path == source.file:
        contradictions.check_velocity_kind(file, "interval" if is_model else "stacking")
        check_velocity_samples(file)
    grid, trace_at = _laid_out(file, source)
    values = np.zeros(grid.shape, np.float32)
    for row, numbers in zip(values, trace_at):
        row[numbers >= 0] = file.samples(numbers[numbers >= 0])
    # Zero is no velocity, but it is a true δ, ε or angle.
    missing = ~values.any(axis=2) if path == source.file else trace_at < 0
    if missing.any() and not missing.all():
        log.say(
            f"{path.name}: {missing.sum()} missing or dead traces are filled from their neighbours"
        )
        values = values[
            tuple(
                ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
            )
        ]
    return grid, values


def speed_unit(path: Path, values: np.ndarray, in_feet: bool = False) -> str:
    """That which the text header names, unless the ``values`` could be no earth's in it."""
    if not (said := text_header.speed_unit(TraceFile(path).storage.text)):
        return evident_speed_unit(path, values, in_feet)
    fastest = SPEEDS[said] * np.max(values, initial=0, where=np.isfinite(values))
    try:
        with log.quietly():
            evident = evident_speed_unit(path, values, in_feet)
    except Unsettled:
        if fastest > FASTEST:
            raise
        evident = said
    unit = said if _WATER < fastest <= FASTEST else evident
    if evident == said:
        log.say(f"{path.name}: taking velocities as {said}, as its text header says")
    else:
        log.warn(
            f"{path.name}: its text header gives velocities in {said}, but their size suggests "
            f"{evident}: taking {unit}. Give `units` to settle it."
        )
    return unit


def read_boundaries(path: Path, source: ModelInput) -> dict[str, np.ndarray]:
    """The depths [x, y] (m) of the ground and the seabed, in a model that the program wrote."""
    file = TraceFile(path, source, source.length_units)
    if not datums.has_boundaries(file):
        return {}
    with log.quietly():
        return datums.read_boundaries(file, _laid_out(file, source)[1])


def read_floating_datum(path: Path, source: VelocityInput) -> FloatingDatum | None:
    """That of stacking velocities that the program wrote."""
    file = TraceFile(path, source, source.length_units)
    if datums.stated_datum(path) is None:
        return None
    with log.quietly():
        return datums.read_floating_datum(file, *_laid_out(file, source))


def write_like(path: Path, source: ModelInput, values: np.ndarray, heights: datums.Heights) -> None:
    """Write values on the grid of a model's own file, under its headers. Collective.

    Its depths stay as they are, so the ``heights`` must be those below that file's own datum.
    """
    assert source.file
    file = TraceFile(source.file, source, source.length_units)
    with log.quietly():
        trace_at = parallel.once_per_node(lambda: _laid_out(file, source)[1])

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for i in range(len(values))[parallel.even_share(len(values))]:
            yield trace_at[i, trace_at[i] >= 0], values[i, trace_at[i] >= 0]

    write_copy(path, file, blocks(), samples=file.storage.samples)
    parallel.on_root(
        lambda: datums.restate(TraceFile(path, None, file.stated_unit), heights, trace_at)
    )


def _laid_out(file: TraceFile, source: ModelInput | VelocityInput) -> tuple[Grid, np.ndarray]:
    unit = LENGTHS[file.stated_unit or "m"]
    vertical = _depth_axis(file, unit) if isinstance(source, ModelInput) else file.time
    step = _su_word(file, _D2)
    if step and not source.cdp_spacing and file.midpoints(file.some) is None:
        unit = file.metres_per_unit()
        x = Axis(_su_word(file, _F2) * unit, step * unit, file.count)
        return Grid(x, Axis(0.0, 1.0, 1), vertical), np.arange(file.count)[:, None]
    return lay_out(file, vertical)[:2]


def _su_word(file: TraceFile, byte: int) -> float:
    value = 0.0 if file.storage.head else float(file.raw(byte, "float32", slice(1))[0])
    return value if 1e-4 < abs(value) < 1e8 and (value > 0 or byte in (_F1, _F2)) else 0.0


def _depth_axis(file: TraceFile, unit: float) -> Axis:
    """SEG-Y has no word for a depth interval. Most programs store it times 1000, and some as it is."""
    start = (
        _su_word(file, _F1)
        or file.scaled(TraceField.DelayRecordingTime, TraceField.ScalarTraceHeader, slice(1))[0]
    )
    if (exact := datums.stated_first_depth(file)) is not None and round(exact) == start:
        start = exact
    if not (step := file.options.sample_interval or _su_word(file, _D1)):
        stored = file.interval
        if 200 < stored < 1000:
            raise Unsettled(
                f"{file.path}: a depth interval stored as {stored:g} could be {stored / 1000:g} or "
                f"{stored:g}. Give `sample_interval`.",
                sample_interval=stored / 1000,
            )
        step = stored / 1000 if stored >= 1000 else stored
        taken = f"{file.path.name}: taking its interval, {stored:g}, as {step * unit:g} m of depth"
        if stored in (1000, 2000, 4000, 8000):
            log.warn(f"{taken}. That is a usual interval of time too; a model must be in depth.")
        else:
            log.say(taken)
    return Axis(float(start) * unit, step * unit, file.storage.samples)
