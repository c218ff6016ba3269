"""Writing SEG-Y: revision 1, big-endian IEEE floats, metres."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from tomo_hpc import __version__, log
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import ImageGathers, Volume
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.segy.datums import Heights, first_depth_card

FORMAT_VERSION = 1
"""That of files that need no datum; ``Heights`` gives that of the others."""

IN_DEPTH = "DEPTH SAMPLES"
"""What the text header says of traces in depth."""

_LARGEST_SHORT = 32767
_ON_A_LINE = 0.2  # of a line number
_POSITION_BYTES = "CDP IN BYTE 21, X 181, Y 185, INLINE 189, CROSSLINE 193"
Headers = Mapping[int, np.ndarray | int]
"""Header words by their byte, for a block of traces."""


def coordinate_words(points: Mapping[int, np.ndarray]) -> dict[int, np.ndarray | int]:
    """Header words for map positions (n, 2) by their x byte: centimetres, or decimetres if large."""
    divisor = 100 if max(np.abs(p).max(initial=0) for p in points.values()) < 2e7 else 10
    words: dict[int, np.ndarray | int] = {TraceField.SourceGroupScalar: -divisor}
    for field, values in points.items():
        words[field], words[field + 4] = np.rint(values.T * divisor).astype(int)
    return words | {TraceField.CoordinateUnits: 1}


def write_traces(
    path: Path,
    vertical: Axis,
    in_depth: bool,
    count: int,
    blocks: Iterable[tuple[Headers, np.ndarray]],
    description: list[str],
    heights: Heights | None = None,
) -> None:
    """Write ``count`` traces that come in blocks. ``description`` starts the text header.

    The blocks hold the words of the ``heights``, which the text header then describes.
    """
    given = vertical
    vertical, interval, unit = _storable(given, in_depth)
    start = vertical.start if in_depth else vertical.start * 1e3
    shared = {
        TraceField.TRACE_SAMPLE_COUNT: vertical.count,
        TraceField.TRACE_SAMPLE_INTERVAL: interval,
        TraceField.DelayRecordingTime: round(start),
        TraceField.TraceIdentificationCode: 1,
    }
    version = heights.format_version(in_depth) if heights else FORMAT_VERSION
    lines = [
        f"WRITTEN BY TOMO-HPC {__version__}, FORMAT VERSION {version}",
        *description,
        f"{IN_DEPTH if in_depth else 'TIME SAMPLES'} FROM {vertical.start:g} EVERY {vertical.step:g} "
        f"{'M' if in_depth else 'S'}; HEADERS GIVE THE INTERVAL IN {unit}",
        "COORDINATES IN METRES, WITH THE SCALAR IN BYTE 71",
        *(heights.cards() if heights else ()),
    ]
    if in_depth and start != round(start):
        lines.append(first_depth_card(start))
    layout = segyio.spec()
    layout.format, layout.tracecount, layout.samples = 5, count, range(vertical.count)
    with replacing(path) as partial, segyio.create(partial, layout) as file:
        text = dict(enumerate(lines, 1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        file.text[0] = segyio.tools.create_text_header({n: t[:76] for n, t in text.items()})
        file.bin.update(hdt=interval, dto=interval, mfeet=1, ntrpr=1, nart=0)
        file.bin.update({BinField.SEGYRevision: 1, BinField.TraceFlag: 1})
        number = 0
        for headers, traces in blocks:
            words = {f: np.broadcast_to(v, len(traces)).tolist() for f, v in headers.items()}
            for row, trace in enumerate(traces):
                own = {field: values[row] for field, values in words.items()}
                file.header[number] = {TraceField.TRACE_SEQUENCE_LINE: number + 1} | own | shared
                if vertical != given:
                    trace = np.interp(vertical.values, given.values, trace)
                file.trace[number] = np.ascontiguousarray(trace, np.float32)
                number += 1


def _storable(vertical: Axis, in_depth: bool) -> tuple[Axis, int, str]:
    """The axis, or a finer one if its interval fits no signed 16-bit word; that word; and its unit."""
    units = ((1e3, "MILLIMETRES"), (1, "METRES")) if in_depth else ((1e6, "MICROSECONDS"),)
    for factor, unit in units:
        interval = round(vertical.step * factor)
        if interval <= _LARGEST_SHORT and abs(interval / factor / vertical.step - 1) < 1e-4:
            return vertical, interval, unit
    factor, unit = units[0]
    interval = int(vertical.step * factor / np.ceil(vertical.step * factor / _LARGEST_SHORT))
    count = int(vertical.length * factor / interval + 1e-6) + 1
    log.say(f"resampling from {vertical.step:g} to {interval / factor:g}, which SEG-Y can hold")
    return Axis(vertical.start, interval / factor, count), interval, unit


def line_numbers_on(grid: Grid, known: np.ndarray | None) -> np.ndarray:
    """The inline and crossline [x, y, 2] of each column.

    They follow ``known`` rows of inline, crossline, x and y, if all columns lie on such lines.
    Otherwise inlines count along y and crosslines along x, from 1.
    """
    if known is not None and not grid.is_line:
        centre = known[:, 2:].mean(axis=0)
        design = np.column_stack([known[:, 2:] - centre, np.ones(len(known))])
        fit = np.linalg.lstsq(design, known[:, :2], None)[0]
        numbers = (grid.frame.to_map(grid.surface_points()) - centre) @ fit[:2] + fit[2]
        whole = np.rint(numbers).astype(int)
        is_distinct = len(np.unique(whole.reshape(-1, 2), axis=0)) == whole.size // 2
        if np.abs(numbers - whole).max() < _ON_A_LINE and is_distinct:
            return whole
        log.say("its columns are not on the input's lines, so they are numbered from 1")
    return 1 + np.moveaxis(np.indices(grid.shape[:2])[::-1], 0, -1)


def write_volume(
    path: Path,
    volume: Volume,
    in_depth: bool,
    content: str,
    heights: Heights | None = None,
    known_lines: np.ndarray | None = None,
) -> None:
    """One trace for each column, with x fastest, and numbered by ``line_numbers_on``.

    ``heights`` take the place of the volume's own, for a field of a model or of velocities.
    """
    grid, heights = volume.grid, heights or Heights.of(volume)
    elevations = heights.words()
    positions, lines = volume.positions, line_numbers_on(grid, known_lines)
    if positions is None:
        positions = grid.frame.to_map(grid.surface_points())

    def inline(index: int) -> tuple[Headers, np.ndarray]:
        fields = (TraceField.CDP_X, TraceField.SourceX, TraceField.GroupX)
        words = coordinate_words(dict.fromkeys(fields, positions[:, index]))
        counted = index * grid.x.count + np.arange(1, grid.x.count + 1)
        words[TraceField.CDP] = (
            counted if volume.cdp is None else np.maximum(volume.cdp[:, index], 0)
        )
        words[TraceField.INLINE_3D], words[TraceField.CROSSLINE_3D] = lines[:, index].T
        words |= {byte: values[:, index] for byte, values in elevations.items()}
        return words, volume.read(slice(None), slice(index, index + 1))[:, 0]

    description = [content.upper(), _POSITION_BYTES]
    blocks = map(inline, range(grid.y.count))
    write_traces(path, grid.z, in_depth, grid.x.count * grid.y.count, blocks, description, heights)


def write_image_gathers(
    path: Path, gathers: ImageGathers, known_lines: np.ndarray | None = None
) -> None:
    """One trace for each column, sector and offset, with the offset fastest."""
    grid, heights = gathers.grid, Heights.of(gathers)
    elevations = heights.words()
    positions, lines = grid.frame.to_map(grid.surface_points()), line_numbers_on(grid, known_lines)
    azimuths, offsets = np.rint(
        np.meshgrid(gathers.azimuths, gathers.offsets, indexing="ij")
    ).astype(int)

    def gather(j: int, i: int) -> tuple[Headers, np.ndarray]:
        words = coordinate_words({TraceField.CDP_X: positions[i, j][None]})
        words[TraceField.CDP] = j * grid.x.count + i + 1
        words[TraceField.INLINE_3D], words[TraceField.CROSSLINE_3D] = lines[i, j]
        words[TraceField.offset] = offsets.ravel()
        words[TraceField.UnassignedInt1] = azimuths.ravel()
        words |= {byte: values[i, j] for byte, values in elevations.items()}
        return words, gathers.read(slice(i, i + 1), slice(j, j + 1)).reshape(-1, grid.z.count)

    description = [
        f"IMAGE GATHERS BY {'SHOT' if gathers.by_shot else 'OFFSET'}",
        _POSITION_BYTES,
        "OFFSET IN BYTE 37, AZIMUTH 233",
    ]
    blocks = (gather(j, i) for j in range(grid.y.count) for i in range(grid.x.count))
    write_traces(
        path,
        grid.z,
        not gathers.in_time,
        grid.x.count * grid.y.count * offsets.size,
        blocks,
        description,
        heights,
    )
