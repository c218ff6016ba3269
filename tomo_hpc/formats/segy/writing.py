"""Writing SEG-Y: revision 1, big-endian IEEE floats, metres."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from tomo_hpc import __version__, log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import ImageGathers, Volume
from tomo_hpc.formats.files import replacing
from tomo_hpc.formats.segy.datums import Heights, first_depth_card
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.formats.segy.traces import LATE_LONG_WORDS, LONG_WORDS
from tomo_hpc.formats.shared_files import replacing_together, write_joined, writing_at_once

FORMAT_VERSION = 1
"""That of files that need no datum; ``Heights`` gives that of the others."""

IN_DEPTH = "DEPTH SAMPLES"
"""What the text header says of traces in depth."""

_FILE_HEADER = 3600  # bytes
_TRACES_PER_WRITE = 512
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


class _NewFile:
    """``count`` traces with samples along ``vertical``. The ``description`` starts the text header.

    Their headers will hold the words of the ``heights``, which the text header then describes.
    """

    def __init__(
        self,
        vertical: Axis,
        in_depth: bool,
        count: int,
        description: list[str],
        heights: Heights | None,
    ) -> None:
        self._given, self._count = vertical, count
        self._vertical, self._interval, unit = _storable(vertical, in_depth)
        vertical = self._vertical
        self._start = vertical.start if in_depth else vertical.start * 1e3
        self._trace_bytes = HEADER_BYTES + 4 * vertical.count
        version = heights.format_version(in_depth) if heights else FORMAT_VERSION
        self._cards = [
            f"WRITTEN BY TOMO-HPC {__version__}, FORMAT VERSION {version}",
            *description,
            f"{IN_DEPTH if in_depth else 'TIME SAMPLES'} FROM {vertical.start:g} EVERY "
            f"{vertical.step:g} {'M' if in_depth else 'S'}; HEADERS GIVE THE INTERVAL IN {unit}",
            "COORDINATES IN METRES, WITH THE SCALAR IN BYTE 71",
            *(heights.cards() if heights else ()),
        ]
        if in_depth and self._start != round(self._start):
            self._cards.append(first_depth_card(self._start))

    def begin(self, path: Path) -> None:
        """Write its file header, and give it its full size."""
        layout = segyio.spec()
        layout.format, layout.tracecount, layout.samples = (
            5,
            self._count,
            range(self._vertical.count),
        )
        with segyio.create(path, layout) as file:
            text = dict(enumerate(self._cards, 1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
            file.text[0] = segyio.tools.create_text_header({n: t[:76] for n, t in text.items()})
            file.bin.update(hdt=self._interval, dto=self._interval, mfeet=1, ntrpr=1, nart=0)
            file.bin.update({BinField.SEGYRevision: 1, BinField.TraceFlag: 1})
        os.truncate(path, _FILE_HEADER + self._count * self._trace_bytes)

    def fill(self, path: Path, first: int, blocks: Iterable[tuple[Headers, np.ndarray]]) -> None:
        """Write blocks of traces from the number ``first`` on."""
        with writing_at_once(path) as file:
            for headers, traces in blocks:
                for start in range(0, len(traces), _TRACES_PER_WRITE):
                    rows = slice(start, start + _TRACES_PER_WRITE)
                    words = {k: np.broadcast_to(v, len(traces))[rows] for k, v in headers.items()}
                    records = self._records(first, words, traces[rows])
                    write_joined(file, records.data, _FILE_HEADER + first * self._trace_bytes)
                    first += len(records)

    def _records(self, first: int, headers: Headers, traces: np.ndarray) -> np.ndarray:
        words = {
            TraceField.TRACE_SEQUENCE_LINE: first + 1 + np.arange(len(traces)),
            **headers,
            TraceField.TRACE_SAMPLE_COUNT: self._vertical.count,
            TraceField.TRACE_SAMPLE_INTERVAL: self._interval,
            TraceField.DelayRecordingTime: round(self._start),
            TraceField.TraceIdentificationCode: 1,
        }
        records = np.zeros((len(traces), self._trace_bytes), np.uint8)
        for byte, values in words.items():
            size = 4 if byte in (*LONG_WORDS, *LATE_LONG_WORDS) else 2
            records[:, byte - 1 : byte - 1 + size].view(f">i{size}")[:, 0] = np.asarray(values)
        if self._vertical != self._given:
            traces = np.array(
                [np.interp(self._vertical.values, self._given.values, t) for t in traces]
            )
        records[:, HEADER_BYTES:].view(">f4")[...] = traces
        return records


def write_traces(
    path: Path,
    vertical: Axis,
    in_depth: bool,
    count: int,
    blocks: Iterable[tuple[Headers, np.ndarray]],
    description: list[str],
    heights: Heights | None = None,
) -> None:
    """Write ``count`` traces that come in blocks, on one rank. The rest is as for ``_NewFile``."""
    new = _NewFile(vertical, in_depth, count, description, heights)
    with replacing(path) as partial:
        new.begin(partial)
        new.fill(partial, 0, blocks)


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


def line_numbers_on(
    grid: Grid, known: np.ndarray | None, positions: np.ndarray | None = None
) -> np.ndarray:
    """The inline and crossline [x, y, 2] of each column.

    They follow ``known`` rows of inline, crossline, x and y, if all columns lie on such lines.
    Otherwise inlines count along y and crosslines along x, from 1.
    A crooked line's columns have true map ``positions`` [x, 1, 2].
    """
    if known is not None:
        given, wanted = grid.frame.to_local(known[:, 2:]), grid.surface_points()
        if grid.is_line:
            given, wanted = given[:, :1], wanted[..., :1]
            if positions is not None:
                true = grid.frame.to_local(positions)[:, 0, 0]
                given = np.interp(given, np.sort(true), grid.x.values[np.argsort(true)])
        centre = given.mean(axis=0)
        design = np.column_stack([given - centre, np.ones(len(known))])
        fit = np.linalg.lstsq(design, known[:, :2], None)[0]
        numbers = (wanted - centre) @ fit[:-1] + fit[-1]
        # A line across a survey has no numbers that follow from the distance along it.
        misfit = np.abs(design @ fit - known[:, :2]).mean(axis=0).max() * grid.is_line
        whole = np.rint(numbers).astype(int)
        is_distinct = len(np.unique(whole.reshape(-1, 2), axis=0)) == whole.size // 2
        if np.abs(numbers - whole).max() < _ON_A_LINE and is_distinct and misfit < 0.4:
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
    positions, lines = volume.positions, line_numbers_on(grid, known_lines, volume.positions)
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
    """One trace for each column, sector and offset, with the offset fastest. Collective."""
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
    columns = grid.x.count * grid.y.count
    own = range(columns)[parallel.even_share(columns)]
    new = _NewFile(grid.z, not gathers.in_time, columns * offsets.size, description, heights)
    with replacing_together(path) as partial:
        parallel.on_root(lambda: new.begin(partial))
        blocks = (gather(*divmod(n, grid.x.count)) for n in log.progress(own, "exporting"))
        new.fill(partial, own.start * offsets.size, blocks)
