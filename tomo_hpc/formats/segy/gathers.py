"""Prestack SEG-Y or SU in any sort order, indexed by midpoint bin."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data import binning, lattice
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.stations import Stations, Terrain
from tomo_hpc.data.survey import Gathers, Survey, no_statics
from tomo_hpc.errors import InputError
from tomo_hpc.formats.seg2 import Seg2Files, open_traces
from tomo_hpc.formats.segy import contradictions, statics
from tomo_hpc.formats.segy.elevations import height_words, recorded_ends
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.stations.matching import NUMBERS, with_listed_stations
from tomo_hpc.formats.stations.settings import elevations_of
from tomo_hpc.options.inputs import GathersInput

_EMPTIEST = 200  # bins per trace; beyond that some coordinates are stray
_HEADERS_AT_ONCE = 8192

# The columns of the headers that are read. The last are there only with `stations`.
_SOURCE, _RECEIVER, _LIVE, _OFFSET, _CDP = slice(0, 2), slice(2, 4), 4, 5, 6
_LINES, _HEIGHTS, _NUMBERS = slice(7, 9), slice(9, 14), slice(14, None)


def open_gathers(survey: Survey, file: TraceFile, options: GathersInput) -> Gathers:
    """The traces of the survey's own file or of a processed copy, and their statics. Collective."""
    # Only a resumed run can hold a copy with unstamped statics that its input did not have.
    if statics.lies_on_flat_datum(file, options) and not statics.lies_on_flat_datum(
        open_traces(options), options
    ):
        survey = statics.on_flat_datum(survey, file, options)
    applied = parallel.once_per_node(lambda: statics.applied_statics(survey, file, options))
    return Gathers(survey, file.read, partial(applied.of, survey) if applied else no_statics)


def read_survey(file: TraceFile, options: GathersInput) -> Survey:
    """Index the file. Each rank reads a share of the headers. Collective."""
    share = parallel.even_share(file.count)
    firsts = range(share.start, max(share.stop, share.start + 1), _HEADERS_AT_ONCE)
    runs = (slice(first, min(first + _HEADERS_AT_ONCE, share.stop)) for first in firsts)
    headers = parallel.gather_per_node(
        np.concatenate([_headers(file, run, options) for run in runs])
    )
    return parallel.once_per_node(lambda: _on_datum(_index(file, headers, options), file, options))


def _headers(file: TraceFile, rows: slice, options: GathersInput) -> np.ndarray:
    words = (TraceField.offset, TraceField.CDP, TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
    with file.holding(rows):
        columns = [file.points(TraceField.SourceX, rows), file.points(TraceField.GroupX, rows)]
        columns += [file.live(rows), *(file.word(word, rows) for word in words)]
        columns.append(height_words(file, rows, options.elevation_scalar))
        columns += [file.named(name, rows) for name in NUMBERS if options.stations]
    return np.column_stack(columns)


def _on_datum(survey: Survey, file: TraceFile, options: GathersInput) -> Survey:
    if statics.lies_on_flat_datum(file, options):
        survey = statics.on_flat_datum(survey, file, options)
    datum = options.moved_to_datum if options.datum is None else options.datum
    return survey if datum is None else survey.on_datum(datum)


def _index(file: TraceFile, headers: np.ndarray, options: GathersInput) -> Survey:
    live = np.flatnonzero(headers[:, _LIVE])
    contradictions.say_left_out(file, len(live))
    if not isinstance(file, Seg2Files):
        contradictions.check_samples(file)
        contradictions.check_domain(file, "time")
        contradictions.check_moveout(file)
    unit, cdp = file.metres_per_unit(), np.rint(headers[live, _CDP]).astype(int)
    source, receiver, offset, heights = (
        unit * headers[live, at] for at in (_SOURCE, _RECEIVER, _OFFSET, _HEIGHTS)
    )
    ends = recorded_ends(file, live, source, receiver, heights)
    if options.stations:
        words = dict(zip(NUMBERS, headers[live, _NUMBERS].T))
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
        _check_coordinates(file.path, live, source, receiver, offset)
    elevations = elevations_of(*ends, options)
    lines = headers[live, _LINES].astype(int)
    numbers = None if options.cdp_spacing else lattice.grid_numbers(lines)
    shot = np.full(file.count, -1, np.int32)
    shot[live] = np.unique(np.round(source, 1) @ [1, 1j], return_inverse=True)[1]
    grid, source, receiver, bins = _bin(file, source, receiver, numbers, options)

    grid = grid.on_datum(elevations.default_datum, in_time=True)
    stations, *rows = Stations.of_traces(source, receiver, elevations, grid.frame.datum)
    terrain = Terrain.of(stations, grid, float(np.hypot(*(receiver - source).T).max()))
    at = np.zeros((2, file.count), np.int32)
    at[:, live] = rows
    starts = np.append(0, np.cumsum(np.bincount(bins, minlength=grid.x.count * grid.y.count)))
    cdp_at = np.full(grid.shape[:2], -1)
    cdp_at.flat[bins] = cdp
    order = live[np.lexsort((*receiver.T, *source.T, bins))]
    return Survey(grid, stations, terrain, at[0], at[1], shot, order, starts, cdp_at)


def _check_coordinates(
    path: Path, traces: np.ndarray, source: np.ndarray, receiver: np.ndarray, offset: np.ndarray
) -> None:
    distance = np.hypot(*(receiver - source).T)
    centre = np.median(source, axis=0)
    away = np.maximum(*(np.hypot(*(points - centre).T) for points in (source, receiver)))
    if (stray := np.flatnonzero(away > 10 * np.quantile(away, 0.8) + 20_000)).size:
        raise InputError(
            f"{path}: trace {traces[stray[0]] + 1} lies {away[stray[0]] / 1e3:.0f} km from the "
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
            f"{path}: coordinates contradict offsets in {wrong.sum()} traces. Trace "
            f"{traces[first] + 1} has an offset of {offset[first]:.0f} m, but its source and "
            f"receiver are {distance[first]:.1f} m apart. If they are degrees, project them. "
            "Otherwise give the right `coordinate_scalar`, in place of byte 71, or add `cdp_spacing` "
            "to use CDP numbers and offsets instead."
        )


def _bin(
    file: TraceFile,
    source: np.ndarray,
    receiver: np.ndarray,
    numbers: np.ndarray | None,
    options: GathersInput,
) -> tuple[Grid, np.ndarray, np.ndarray, np.ndarray]:
    """The bins, the stations in their frame, and each trace's bin."""
    line = options.geometry == "2d"
    if not options.geometry:
        line = numbers is None and binning.is_line(source, receiver)
    sizes = options.bin_size or (options.cdp_spacing, None)
    if numbers is not None and not (line or options.bin_size or options.bin_azimuth is not None):
        log.say(f"{file.path.name}: binning by the line numbers in bytes 189 and 193")
        frame, x, y, cells = lattice.grid_through((source + receiver) / 2, numbers)
        source, receiver = frame.to_local(source), frame.to_local(receiver)
    else:
        frame, source, receiver = _in_frame(source, receiver, line, options.bin_azimuth)
        midpoint, intervals = (source + receiver) / 2, binning.station_intervals(source, receiver)
        x = binning.bin_axis(midpoint[:, 0], intervals, sizes[0])
        y = (
            Axis(float(midpoint[0, 1]), 1.0, 1)
            if line
            else binning.bin_axis(midpoint[:, 1], intervals, sizes[1])
        )
        cells = np.column_stack([x.nearest(midpoint[:, 0]), y.nearest(midpoint[:, 1])])
    if x.count * y.count > _EMPTIEST * len(source):
        raise InputError(
            f"{file.path}: its {len(source)} traces spread over {x.count} x {y.count} bins. Check "
            "the coordinates for stray values, such as zeros, or set `bin_size`."
        )
    return Grid(x, y, file.time, frame), source, receiver, cells @ [y.count, 1]


def _in_frame(
    source: np.ndarray, receiver: np.ndarray, line: bool, azimuth: float | None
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
    frame = binning.survey_frame(source, receiver, azimuth)
    return frame, frame.to_local(source), frame.to_local(receiver)
