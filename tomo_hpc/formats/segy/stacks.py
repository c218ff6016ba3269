"""A stack in SEG-Y, laid out on the line or grid that its headers describe."""

import numpy as np
from segyio import TraceField

from tomo_hpc import parallel
from tomo_hpc.data import lattice
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import Volume
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import StackInput

_EMPTIEST = 50  # grid cells per trace; beyond that the headers are not a grid's


def read_stack(source: StackInput) -> Volume:
    """Index the file once on each node. Traces may come in any order, and be missing. Collective."""
    file = TraceFile(source.file, source.units)
    grid, trace_at, cdp = parallel.once_per_node(lambda: _layout(file, source.cdp_spacing))

    def read(xs: slice, ys: slice) -> np.ndarray:
        numbers = trace_at[xs, ys]
        block = np.zeros((*numbers.shape, grid.z.count), np.float32)
        block[numbers >= 0] = file.read(numbers[numbers >= 0])
        return block

    return Volume(grid, read, cdp)


def line_numbers(values: np.ndarray) -> np.ndarray:
    """Header numbers that may step by more than one, counted from zero in steps of one."""
    values = values - values.min()
    return values // max(int(np.gcd.reduce(values)), 1)


def _layout(file: TraceFile, spacing: float | None) -> tuple[Grid, np.ndarray, np.ndarray]:
    cdp = file.word(TraceField.CDP)
    if spacing:
        if np.ptp(cdp) == 0:
            raise InputError(f"{file.path}: `cdp_spacing` needs CDP numbers in header byte 21.")
        traces, numbers = np.arange(file.count), line_numbers(cdp)
        step = float(spacing * np.ptp(cdp) / numbers.max())
        grid = Grid(Axis(0.0, step, int(numbers.max()) + 1), Axis(0.0, 1.0, 1), file.time, Frame())
        cells = numbers, np.zeros_like(numbers)
    else:
        traces = np.flatnonzero(file.live())
        grid, cells = _from_coordinates(file, traces)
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
        np.where(present & file.live()[trace_at], trace_at, -1),
        np.where(present, cdp[trace_at], -1),
    )


def _from_coordinates(
    file: TraceFile, traces: np.ndarray
) -> tuple[Grid, tuple[np.ndarray, np.ndarray]]:
    points = _positions(file, traces) * file.metres_per_unit()
    fields = (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
    numbers = np.column_stack([line_numbers(file.word(field)[traces]) for field in fields])
    if not (np.ptp(numbers, axis=0).all() and _numbers_fit(numbers)):
        places, index = np.unique(points, axis=0, return_inverse=True)
        numbers = lattice.lattice_numbers(places)[index.ravel()]
    if not np.ptp(numbers[:, 1]):
        # A line is laid out by trace count, so that a crooked one is straightened, not squeezed.
        frame, x, y = lattice.line_through(points, numbers[:, 0])
        along = frame.to_local(points)[:, 0]
        rising = np.corrcoef(along, numbers[:, 0])[0, 1] > 0
        cells = numbers[:, 0] if rising else numbers[:, 0].max() - numbers[:, 0]
        return Grid(x, y, file.time, frame), (cells, np.zeros_like(cells))
    frame, x, y = lattice.grid_through(points, numbers)
    local = frame.to_local(points)
    cells_x, cells_y = x.nearest(local[:, 0]), y.nearest(local[:, 1])
    error = np.hypot(
        x.start + x.step * cells_x - local[:, 0], y.start + y.step * cells_y - local[:, 1]
    )
    if error.max() > 0.45 * min(x.step, y.step):
        raise InputError(
            f"{file.path}: trace {traces[np.argmax(error)] + 1} lies {error.max():.1f} m off the "
            "rectangular grid that fits the rest. Check its coordinates (bytes 181 and 185)."
        )
    return Grid(x, y, file.time, frame), (cells_x, cells_y)


def _numbers_fit(numbers: np.ndarray) -> bool:
    """Whether two header words can be a grid's line numbers, rather than one line's or junk."""
    cells = np.prod(np.ptp(numbers, axis=0) + 1.0)
    return bool(cells <= _EMPTIEST * len(numbers) and abs(np.corrcoef(numbers.T)[0, 1]) < 0.999)


def _positions(file: TraceFile, traces: np.ndarray) -> np.ndarray:
    source, receiver = file.points(TraceField.SourceX), file.points(TraceField.GroupX)
    midpoint = (source + receiver) / 2 if source.any() and receiver.any() else source + receiver
    for points in (file.points(TraceField.CDP_X)[traces], midpoint[traces]):
        if len(points) and np.ptp(points, axis=0).any():
            return points
    raise InputError(
        f"{file.path}: its traces have no coordinates (bytes 181 and 185, or 73 to 88). For a 2D "
        f"line, give the input as {{file: {file.path.name}, cdp_spacing: METRES}}."
    )
