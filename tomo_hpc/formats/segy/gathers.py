"""Prestack SEG-Y or SU in any sort order, indexed by midpoint bin."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data import binning, lattice
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.stations import Stations, Terrain
from tomo_hpc.data.survey import Gathers, Survey, no_statics
from tomo_hpc.errors import InputError
from tomo_hpc.formats.kept_index import KeptIndex
from tomo_hpc.formats.seg2 import Seg2Files
from tomo_hpc.formats.segy import contradictions, statics
from tomo_hpc.formats.segy.headers import (
    CDP,
    LINES,
    RECEIVER,
    SMALL_SURVEY,
    SOURCE,
    Headers,
    runs_of,
)
from tomo_hpc.formats.segy.sample_formats import check_samples
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.shot_files import open_traces
from tomo_hpc.formats.stations.matching import with_listed_stations
from tomo_hpc.formats.stations.settings import elevations_of
from tomo_hpc.options.inputs import GathersInput

_EMPTIEST = 200  # bins per trace; beyond that some coordinates are stray
_STRAIGHT = 0.01  # m by which laying a line out along x may move a station


@dataclass(frozen=True)
class _Layout:
    """The bins and the stations, as some ``traces`` (n,) show them.

    For each of those, ``plans`` (2, n, 2) has both ends in the bins' frame, ``rows`` (2, n) their
    stations, and ``cells`` (n, 2) its bin, which may come ``by_line_numbers``. If the layout
    ``is_straightened``, a station's place differs from trace to trace.
    """

    traces: np.ndarray
    grid: Grid
    stations: Stations
    plans: np.ndarray
    rows: np.ndarray
    shots: np.ndarray
    cells: np.ndarray
    by_line_numbers: bool
    is_straightened: bool


def open_gathers(survey: Survey, file: TraceFile, options: GathersInput) -> Gathers:
    """The traces of the survey's own file or of a processed copy, and their statics. Collective."""
    # Only a resumed run can hold a copy with unstamped statics that its input did not have.
    if statics.lies_on_flat_datum(file, options) and not statics.lies_on_flat_datum(
        open_traces(options), options
    ):
        survey = statics.on_flat_datum(survey, file, options)
    applied = parallel.once_per_node(lambda: statics.applied_statics(survey, file, options))
    return Gathers(survey, file.read, partial(applied.of, survey) if applied else no_statics)


def read_survey(file: TraceFile, options: GathersInput, kept: KeptIndex | None = None) -> Survey:
    """Index the file, unless its index is ``kept``, as a large one then will be. Collective."""
    kept = kept if file.count > SMALL_SURVEY else None
    if kept and parallel.on_root(kept.is_current):
        found = parallel.once_per_node(lambda: _read_kept(kept, file, options))
        if not parallel.largest(int(found is None)):
            assert found is not None
            return found
    unindexed = [Headers.of(file, options)]

    def index() -> Survey:
        with log.recorded() as said:
            survey, longest_offset = _index(file, unindexed.pop(), options)
        if kept and parallel.is_root():
            kept.write(survey, longest_offset, said)
        return _on_datum(survey, file, options)

    return parallel.once_per_node(index)


def _read_kept(kept: KeptIndex, file: TraceFile, options: GathersInput) -> Survey | None:
    survey = kept.read()
    return None if survey is None else _on_datum(survey, file, options)


def _on_datum(survey: Survey, file: TraceFile, options: GathersInput) -> Survey:
    if statics.lies_on_flat_datum(file, options):
        survey = statics.on_flat_datum(survey, file, options)
    datum = options.moved_to_datum if options.datum is None else options.datum
    return survey if datum is None else survey.on_datum(datum)


def _index(file: TraceFile, headers: Headers, options: GathersInput) -> tuple[Survey, float]:
    """With the offset (m) that its terrain was made for."""
    live = np.count_nonzero(headers.is_live)
    contradictions.say_left_out(file, live)
    for part in () if isinstance(file, Seg2Files) else file.parts:
        check_samples(part)
    if not isinstance(file, Seg2Files):
        contradictions.check_text(file, "time")
        contradictions.check_moveout(file)
    unit = file.metres_per_unit()
    layout = _laid_out(file, headers, *headers.representatives(), unit, options)
    if layout.is_straightened and len(layout.traces) < live:
        with log.quietly(), log.recorded():
            every = np.flatnonzero(headers.is_live)
            layout = _laid_out(file, headers, every, np.ones(live, bool), unit, options)
    longest_offset = float(np.hypot(*(layout.plans[1] - layout.plans[0]).T).max())
    survey = _spread_over_all(layout, headers, len(layout.traces) == live, longest_offset)
    return survey, longest_offset


def _laid_out(
    file: TraceFile,
    headers: Headers,
    traces: np.ndarray,
    in_whole_shots: np.ndarray,
    unit: float,
    options: GathersInput,
) -> _Layout:
    offset, cdp = unit * headers.offsets(traces), headers.traces[traces, CDP].astype(int)
    ends = (
        headers.end("source", file, traces, in_whole_shots, unit),
        headers.end("receiver", file, traces, in_whole_shots, unit),
    )
    if options.stations:
        words = headers.station_words(traces)
        ends = with_listed_stations(ends, words, options.stations, file.stated_unit or "m")
    source, receiver = (end.plan for end in ends)
    if options.cdp_spacing:
        if np.ptp(cdp) == 0 or not offset.any():
            raise InputError(f"{file.path}: `cdp_spacing` needs CDPs in byte 21 and offsets in 37.")
        x = (cdp - cdp.min()) * options.cdp_spacing
        source, receiver = (np.column_stack([x + side * offset / 2, 0 * x]) for side in (-1, 1))
        ends = replace(ends[0], plan=source), replace(ends[1], plan=receiver)
    else:
        contradictions.check_coordinates(file, source / unit, (TraceField.SourceX,))
        _check_coordinates(file, traces, source, receiver, offset)
    elevations = elevations_of(*ends, options)
    lines = headers.traces[traces, LINES].astype(int)
    numbers = None if options.cdp_spacing else lattice.grid_numbers(lines, file.count)
    line = options.geometry == "2d"
    if not options.geometry:
        line = numbers is None and binning.is_line(source, receiver, in_whole_shots)
    if line or options.bin_size or options.bin_azimuth is not None:
        numbers = None
    grid, plans, cells = _bin(file, source, receiver, in_whole_shots, numbers, line, options)
    grid = grid.on_datum(elevations.default_datum, in_time=True)
    stations, *rows = Stations.of_traces(plans[0], plans[1], elevations, grid.frame.datum)
    moved = np.abs(grid.frame.to_map(plans) - [source, receiver]).max()
    return _Layout(
        traces,
        grid,
        stations,
        plans,
        np.array(rows),
        np.unique(np.round(source, 1) @ [1, 1j], return_inverse=True)[1],
        cells,
        by_line_numbers=numbers is not None,
        is_straightened=bool(options.cdp_spacing or moved > _STRAIGHT),
    )


def _spread_over_all(
    layout: _Layout, headers: Headers, has_all: bool, longest_offset: float
) -> Survey:
    """The index of every trace, from a layout that has some or all. It uses the headers up."""
    table, grid = headers.traces, layout.grid
    # From here on, each end of a trace is the row of the layout that has the same one.
    for end in (SOURCE, RECEIVER):
        if has_all:
            table[layout.traces, end] = np.arange(len(layout.traces))
            continue
        example = np.full(len(headers.ends[end]) + 1, -1, np.int32)
        example[table[layout.traces, end]] = np.arange(len(layout.traces))
        for run in runs_of(len(table)):
            table[run, end] = example[table[run, end]]
    if has_all:
        table[layout.traces, LINES] = layout.cells
    else:
        grid = _with_all_binned(layout, table)

    terrain, count = Terrain.of(layout.stations, grid, longest_offset), grid.x.count * grid.y.count
    source, receiver, shot = (np.zeros(len(table), np.int32) for _ in range(3))
    bins, cdp = np.zeros(len(table), np.min_scalar_type(count)), np.full(count + 1, -1)
    for run in runs_of(len(table)):
        own, is_live = table[run], table[run, SOURCE] >= 0
        source[run], receiver[run] = (
            layout.rows[k, own[:, k]] * is_live for k in (SOURCE, RECEIVER)
        )
        shot[run] = np.where(is_live, layout.shots[own[:, SOURCE]], -1)
        bins[run] = np.where(is_live, own[:, LINES] @ [grid.y.count, 1], count)
        cdp[bins[run]] = own[:, CDP]
    starts = np.append(0, np.cumsum(np.bincount(bins, minlength=count)[:count]))
    order = np.argsort(bins, kind="stable")[: starts[-1]].astype(np.int32)
    # Within a bin, the order must not depend on how the file is sorted.
    cuts = np.unique(starts[np.searchsorted(starts, [run.stop for run in runs_of(len(order))])])
    for own in np.split(order, cuts[:-1]):
        ends = (layout.plans[end, table[own, end]].T for end in (RECEIVER, SOURCE))
        own[:] = own[np.lexsort((*next(ends), *next(ends), bins[own]))]
    cdp_at = cdp[:count].reshape(grid.shape[:2])
    return Survey(grid, layout.stations, terrain, source, receiver, shot, order, starts, cdp_at)


def _with_all_binned(layout: _Layout, table: np.ndarray) -> Grid:
    """Put each trace's bin in place of its line numbers, and return bins that hold them all."""
    grid, known = layout.grid, table[layout.traces, LINES].astype(float)
    design = np.column_stack([known - known[0], np.ones(len(known))])
    by_lines = np.linalg.lstsq(design, layout.cells, rcond=None)[0]
    low, high = np.zeros(2, int), np.array(grid.shape[:2]) - 1
    for run in runs_of(len(table)):
        own = table[run]
        if layout.by_line_numbers:
            cells = (own[:, LINES] - known[0]) @ by_lines[:2] + by_lines[2]
        else:
            midpoints = sum(layout.plans[end, own[:, end]] for end in (SOURCE, RECEIVER)) / 2
            cells = (
                (midpoints - grid.starts[:2]) / [grid.x.step, grid.y.step] * [1, not grid.is_line]
            )
        own[:, LINES] = np.rint(cells) * (own[:, SOURCE, None] >= 0)
        low, high = np.minimum(low, own[:, LINES].min(0)), np.maximum(high, own[:, LINES].max(0))
    table[:, LINES] -= low.astype(np.int32)
    x, y = (
        Axis(axis.start + int(first) * axis.step, axis.step, int(last - first) + 1)
        for axis, first, last in zip(grid.axes, low, high)
    )
    _check_bins(x, y, len(table), "the gathers")
    return replace(grid, x=x, y=y)


def _check_bins(x: Axis, y: Axis, traces: int, name: object) -> None:
    if x.count * y.count > _EMPTIEST * traces:
        raise InputError(
            f"{name}: its {traces} traces spread over {x.count} x {y.count} bins. Check "
            "the coordinates for stray values, such as zeros, or set `bin_size`."
        )


def _check_coordinates(
    file: TraceFile,
    traces: np.ndarray,
    source: np.ndarray,
    receiver: np.ndarray,
    offset: np.ndarray,
) -> None:
    path = file.path
    distance = np.hypot(*(receiver - source).T)
    centre = np.median(source, axis=0)
    away = np.maximum(*(np.hypot(*(points - centre).T) for points in (source, receiver)))
    if (stray := np.flatnonzero(away > 10 * np.quantile(away, 0.8) + 20_000)).size:
        raise InputError(
            f"{file.place(traces[stray[0]])} lies {away[stray[0]] / 1e3:.0f} km from the "
            f"survey ({len(stray)} such traces). Correct their coordinates, or flag them as dead."
        )
    if not distance.any() or not ((source.any() and receiver.any()) or offset.any()):
        raise InputError(
            f"{path}: has no offsets between sources and receivers (bytes 73 to 88). If it is a "
            "stack, give it as `stack`. If the coordinates are elsewhere, say so with `headers` or "
            "`stations`. For a line with CDP numbers and offsets, add `cdp_spacing`."
        )
    if distance.max() < 1 and not offset.any():
        raise InputError(
            f"{path}: no source is 1 m from its receiver, so the coordinates look geographic. "
            "Project them first, or give the right `coordinate_scalar`."
        )
    wrong = np.abs(distance - np.abs(offset)) > 0.1 * np.abs(offset) + 5
    if offset.any() and wrong.mean() > 0.2:
        first = np.argmax(wrong)
        raise InputError(
            f"{file.place(traces[first])}: coordinates contradict offsets in {wrong.mean():.0%} of the "
            f"traces. This has an offset of {offset[first]:.0f} m, but its source and "
            f"receiver are {distance[first]:.1f} m apart. If they are degrees, project them. "
            "Otherwise give the right `coordinate_scalar`, in place of byte 71, or add `cdp_spacing` "
            "to use CDP numbers and offsets instead."
        )


def _bin(
    file: TraceFile,
    source: np.ndarray,
    receiver: np.ndarray,
    in_whole_shots: np.ndarray,
    numbers: np.ndarray | None,
    line: bool,
    options: GathersInput,
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The bins, both ends (2, n, 2) in their frame, and each trace's cell (n, 2)."""
    sizes = options.bin_size or (options.cdp_spacing, None)
    if numbers is not None:
        log.say(f"{file.path.name}: binning by the line numbers in bytes 189 and 193")
        frame, x, y, cells = lattice.grid_through((source + receiver) / 2, numbers)
        source, receiver = frame.to_local(source), frame.to_local(receiver)
    else:
        frame, source, receiver = _in_frame(
            source, receiver, in_whole_shots, line, options.bin_azimuth
        )
        midpoint = (source + receiver) / 2
        intervals = binning.station_intervals(source, receiver, in_whole_shots)
        x = binning.bin_axis(midpoint[:, 0], intervals, sizes[0])
        y = (
            Axis(float(midpoint[0, 1]), 1.0, 1)
            if line
            else binning.bin_axis(midpoint[:, 1], intervals, sizes[1])
        )
        cells = np.column_stack([x.nearest(midpoint[:, 0]), y.nearest(midpoint[:, 1])])
    _check_bins(x, y, file.count, file.path)
    return Grid(x, y, file.time, frame), np.array([source, receiver]), cells


def _in_frame(
    source: np.ndarray,
    receiver: np.ndarray,
    in_whole_shots: np.ndarray,
    line: bool,
    azimuth: float | None,
) -> tuple[Frame, np.ndarray, np.ndarray]:
    if line:
        frame, *stations = binning.straightened(source, receiver)
        moved = np.hypot(
            *(frame.to_map(np.mean(stations, axis=0)) - (source + receiver) / 2).T
        ).max()
        if moved > lattice.CROOKED:
            log.warn(
                f"this crooked line is straightened, which moves midpoints by up to {moved:.0f} m. "
                "Map positions in all outputs are those of the straight line."
            )
        return frame, stations[0], stations[1]
    frame = binning.survey_frame(source, receiver, in_whole_shots, azimuth)
    return frame, frame.to_local(source), frame.to_local(receiver)
