"""A stack or a cube in SEG-Y or SU, laid out on the line or grid that its headers describe."""

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data import lattice
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import Volume
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.segy import contradictions
from tomo_hpc.formats.segy.datums import read_floating_datum
from tomo_hpc.formats.segy.sample_formats import check_samples
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.segy.writing import IN_DEPTH
from tomo_hpc.formats.units import LENGTHS
from tomo_hpc.options.inputs import SeismicInput

_EMPTIEST = 50  # grid cells per trace; beyond that the headers are not a grid's


def read_stack(source: SeismicInput) -> Volume:
    """Index the file once on each node. Traces may come in any order, and be missing. Collective."""
    file = TraceFile(source.file, source, source.units)
    if IN_DEPTH in file.storage.text:
        raise InputError(
            f"{file.path}: its text header says that it is in depth. Give a stack in time."
        )
    contradictions.check_text(file, "time")
    grid, trace_at, cdp = parallel.once_per_node(lambda: lay_out(file, file.time))

    def read(xs: slice, ys: slice) -> np.ndarray:
        numbers = trace_at[xs, ys]
        block = np.zeros((*numbers.shape, grid.z.count), np.float32)
        block[numbers >= 0] = file.read(numbers[numbers >= 0])
        return block

    floating = parallel.once_per_node(lambda: read_floating_datum(file, grid, trace_at))
    positions = parallel.once_per_node(lambda: _along_a_line(file, grid, trace_at))
    return Volume(grid, read, cdp, floating=floating, positions=positions)


def _along_a_line(file: TraceFile, grid: Grid, trace_at: np.ndarray) -> np.ndarray | None:
    """The true map positions [x, 1, 2] (m) of a line's columns, which its grid has straightened."""
    present = np.flatnonzero(trace_at[:, 0] >= 0)
    if not grid.is_line or file.options.cdp_spacing:
        return None
    if (points := file.midpoints(trace_at[present, 0])) is None:
        return None
    points = points * LENGTHS[file.stated_unit or "m"]
    filled = [np.interp(np.arange(grid.x.count), present, own) for own in points.T]
    return np.column_stack(filled)[:, None]


def lay_out(file: TraceFile, vertical: Axis) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid of a file with one trace at each place, and the trace and the CDP at each, or -1."""
    check_samples(file)
    live = file.live()
    contradictions.say_left_out(file, int(live.sum()))
    cdp, spacing = file.word(TraceField.CDP).astype(int), file.options.cdp_spacing
    fields = (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
    lines = np.column_stack([file.word(field) for field in fields]).astype(int)
    if spacing:
        if lattice.grid_numbers(lines) is not None:
            raise InputError(
                f"{file.path}: has inline and crossline numbers (bytes 189, 193), so it is a 3D "
                "stack. Remove `cdp_spacing`, which is for 2D lines."
            )
        if np.ptp(cdp) == 0:
            raise InputError(f"{file.path}: `cdp_spacing` needs CDP numbers in header byte 21.")
        traces, numbers = np.arange(file.count), lattice.counted_from_zero(cdp)
        step = float(spacing * np.ptp(cdp) / numbers.max())
        grid = Grid(Axis(0.0, step, int(numbers.max()) + 1), Axis(0.0, 1.0, 1), vertical, Frame())
        cells = numbers, np.zeros_like(numbers)
    else:
        traces = np.flatnonzero(live)
        grid, cells = _from_coordinates(file, vertical, traces, lines[traces], cdp[traces])
    if grid.x.count * grid.y.count > _EMPTIEST * len(traces):
        raise InputError(
            f"{file.path}: its headers spread {len(traces)} traces over {grid.x.count} x "
            f"{grid.y.count} positions. Check the CDP numbers and coordinates for stray values."
        )
    trace_at = np.full(grid.shape[:2], -1)
    trace_at[cells] = traces
    if (repeats := np.flatnonzero(trace_at[cells] != traces)).size:
        raise InputError(
            f"{file.path}: trace {traces[repeats[0]] + 1} shares its position with another, as do "
            f"{len(repeats)} in all. A stack has one trace at each; is this file prestack?"
        )
    present = trace_at >= 0
    return (
        grid,
        np.where(present & live[trace_at], trace_at, -1),
        np.where(present & (cdp[trace_at] != 0), cdp[trace_at], -1),
    )


def _from_coordinates(
    file: TraceFile, vertical: Axis, traces: np.ndarray, lines: np.ndarray, cdp: np.ndarray
) -> tuple[Grid, tuple[np.ndarray, np.ndarray]]:
    if (points := file.midpoints(traces)) is None:
        raise Unsettled(
            f"{file.path}: its traces have no coordinates (bytes 181 and 185, or 73 to 88). Say where "
            f"they are with `headers`, or for a 2D line give "
            f"{{file: {file.path.name}, cdp_spacing: METRES}}.",
            cdp_spacing=12.5,
        )
    contradictions.check_line_numbers(file)
    contradictions.check_coordinates(file, points, (TraceField.CDP_X, TraceField.SourceX))
    points = points * file.metres_per_unit()
    if np.ptp(points, axis=0).max() < 0.02 * len(points) ** 0.5 + 2 and np.abs(points).max() <= 360:
        raise InputError(
            f"{file.path}: all its traces lie within "
            f"{np.ptp(points, axis=0).max():.2g} m, so the coordinates "
            "look geographic. Project them first, or give the right `coordinate_scalar`."
        )
    numbers = lattice.grid_numbers(lines)
    if numbers is None and lattice.follows_a_line(points, cdp):
        numbers = np.column_stack([lattice.counted_from_zero(cdp), 0 * cdp])
    if numbers is None:
        places, index = np.unique(points, axis=0, return_inverse=True)
        numbers = lattice.lattice_numbers(places)[index.ravel()]
    if np.ptp(numbers[:, 1]):
        frame, x, y, cells = lattice.grid_through(points, numbers)
        error = np.hypot(
            *([x.start, y.start] + cells * [x.step, y.step] - frame.to_local(points)).T
        )
        if error.max() > 0.45 * min(x.step, y.step):
            raise InputError(
                f"{file.path}: trace {traces[np.argmax(error)] + 1} lies {error.max():.1f} m off "
                "the rectangular grid that fits the rest. Check its coordinates (bytes 181, 185)."
            )
    else:
        frame, x, y, cells = lattice.line_through(points, numbers[:, 0])
        straight = frame.to_map([x.start, y.start] + cells * [x.step, 0])
        if (moved := np.hypot(*(straight - points).T).max()) > lattice.CROOKED:
            log.warn(
                f"{file.path.name}: this crooked line is straightened, which moves traces by up to "
                f"{moved:.0f} m. Only a stack in SEG-Y is exported at its true positions."
            )
    return Grid(x, y, vertical, frame), (cells[:, 0], cells[:, 1])
