"""One pass over the trace headers of a survey, which keeps 24 bytes of each.

What the headers say of a source or a receiver is kept once, however many traces repeat it.
"""

from dataclasses import dataclass

import numpy as np
from segyio import TraceField

from tomo_hpc import parallel
from tomo_hpc.formats.segy.traces import TraceFile, with_scalar
from tomo_hpc.formats.stations.recorded import End
from tomo_hpc.options.inputs import GathersInput

SMALL_SURVEY = 60_000
"""Up to so many traces, each one is looked at in settling a survey's conventions and bins."""

_HEADERS_AT_ONCE = 8192
_SCATTERED, _IN_WHOLE_SHOTS, _SHOTS = 20_000, 20_000, 30  # traces, traces and shots

SOURCE, RECEIVER, OFFSET, CDP, LINES = 0, 1, 2, 3, slice(4, 6)
"""The columns of ``Headers.traces``."""

# The columns of an end. Record and channel are kept only if they must find its station.
_PLAN, _ELEVATION, _DEPTH, _WATER, _STATION, _RECORD, _CHANNEL = slice(0, 2), 2, 3, 4, 5, 6, 7
_WORDS = {
    "source": (TraceField.SourceX, TraceField.SourceSurfaceElevation, TraceField.SourceWaterDepth),
    "receiver": (TraceField.GroupX, TraceField.ReceiverGroupElevation, TraceField.GroupWaterDepth),
}


@dataclass(frozen=True)
class Headers:
    """Each of the int32 ``traces`` (n, 6) has its rows of both ``ends``, or −1 if it is not live;
    the bits of its offset as a float32; and its CDP, inline and crossline. Lengths are in the
    file's unit.
    """

    traces: np.ndarray
    ends: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, file: TraceFile, options: GathersInput) -> "Headers":
        """Each rank reads a share. Only the first of each node gets any rows. Collective."""
        share, numberings = parallel.even_share(file.count), (_Numbering(), _Numbering())
        traces = np.empty((share.stop - share.start, 6), np.int32)
        for first in range(0, len(traces), _HEADERS_AT_ONCE):
            own = traces[first : first + _HEADERS_AT_ONCE]
            rows = slice(share.start + first, share.start + first + len(own))
            with file.holding(rows):
                _read(file, rows, options, numberings, own)
        tables = []
        for column, numbering in zip((SOURCE, RECEIVER), numberings):
            table = numbering.table(_columns(options))
            traces[:, column] += (traces[:, column] >= 0) * np.int32(
                parallel.count_before(len(table))
            )
            tables.append(parallel.gather_per_node(table))
        traces = parallel.gather_per_node(traces)
        if parallel.size() > 1:
            tables = [_merged(table, traces[:, end]) for end, table in enumerate(tables)]
        return cls(traces, (tables[0], tables[1]))

    @property
    def is_live(self) -> np.ndarray:
        return self.traces[:, SOURCE] >= 0

    def representatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising numbers of live traces that have every source and receiver between them, and
        which of those belong to shots that are among them whole.
        """
        is_live, source = self.is_live, self.traces[:, SOURCE]
        if np.count_nonzero(is_live) <= SMALL_SURVEY:
            return np.flatnonzero(is_live), np.ones(np.count_nonzero(is_live), bool)
        shots = len(self.ends[SOURCE])
        wanted = np.clip(_IN_WHOLE_SHOTS * shots // np.count_nonzero(is_live), 3, _SHOTS)
        is_whole = np.zeros(shots + 1, bool)  # the last is that of dead traces
        is_whole[((np.arange(wanted) + 0.5) * shots / wanted).astype(int)] = True
        is_chosen = np.zeros(len(source), bool)
        is_chosen[np.random.default_rng(0).integers(len(source), size=_SCATTERED)] = True
        examples = [np.zeros(len(table) + 1, np.int64) for table in self.ends]
        for run in runs_of(len(source)):
            is_chosen[run] |= is_whole[source[run]]
            for end, example in enumerate(examples):
                example[self.traces[run, end][::-1]] = np.arange(run.start, run.stop)[::-1]
        for example in examples:
            is_chosen[example[:-1]] = True
        chosen = np.flatnonzero(is_chosen & is_live)
        return chosen, is_whole[source[chosen]]

    def offsets(self, traces: np.ndarray) -> np.ndarray:
        return self.traces[traces, OFFSET].view(np.float32).astype(float)

    def end(
        self,
        kind: str,
        file: TraceFile,
        traces: np.ndarray,
        in_whole_shots: np.ndarray,
        unit: float,
    ) -> End:
        """The ``kind`` "source" or "receiver" of some traces, for a ``unit`` of so many metres."""
        column = list(_WORDS).index(kind)
        own = unit * self.ends[column][self.traces[traces, column], :_STATION]
        heights = own[:, _ELEVATION], own[:, _DEPTH], own[:, _WATER]
        origin = f"byte {file.byte_of(_WORDS[kind][1])}"
        return End(
            kind, file.path, traces, own[:, _PLAN], *heights, origin, file.place, in_whole_shots
        )

    def station_words(self, traces: np.ndarray) -> dict[str, np.ndarray]:
        """What identifies the stations of some traces, if the options name any `stations`."""
        source, receiver = (table[self.traces[traces, end]] for end, table in enumerate(self.ends))
        return {
            "record": receiver[:, _RECORD],
            "channel": receiver[:, _CHANNEL],
            "source_station": source[:, _STATION],
            "receiver_station": receiver[:, _STATION],
        }


def runs_of(count: int) -> list[slice]:
    """Of so many traces, short enough that what is worked out for each takes little memory."""
    step = 4 * _HEADERS_AT_ONCE
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


class _Numbering:
    """Numbers distinct rows of floats, in the order in which they first come."""

    def __init__(self) -> None:
        self._seen: dict[bytes, int] = {}

    def of(self, rows: np.ndarray) -> list[int]:
        keys, seen = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}"), self._seen
        return [seen.setdefault(key, len(seen)) for key in keys.ravel().tolist()]

    def table(self, columns: int) -> np.ndarray:
        """The distinct rows. It then forgets them."""
        table = np.frombuffer(b"".join(self._seen), float).reshape(-1, columns)
        self._seen.clear()
        return table


def _columns(options: GathersInput) -> int:
    return _CHANNEL + 1 if options.stations else _STATION


def _merged(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A table without what several ranks have listed. ``rows`` of it are renumbered in place."""
    numbering, numbers = _Numbering(), np.full(len(table) + 1, -1, np.int32)
    for run in runs_of(len(table)):
        numbers[run] = numbering.of(table[run])
    for run in runs_of(len(rows)):
        rows[run] = numbers[rows[run]]
    return numbering.table(table.shape[1])


def _read(
    file: TraceFile,
    rows: slice,
    options: GathersInput,
    numberings: tuple[_Numbering, _Numbering],
    into: np.ndarray,
) -> None:
    live, scalar = file.live(rows), options.elevation_scalar
    factor = file.word(TraceField.ElevationScalar, rows) if scalar is None else scalar
    ends = np.zeros((2, len(into), _columns(options)))
    for end, (kind, (x, elevation, water)) in zip(ends, _WORDS.items()):
        end[:, _PLAN] = file.points(x, rows)
        end[:, _ELEVATION] = with_scalar(file.word(elevation, rows), factor)
        end[:, _WATER] = with_scalar(file.word(water, rows), factor)
        if options.stations:
            end[:, _STATION] = file.named(f"{kind}_station", rows)
    ends[SOURCE, :, _DEPTH] = with_scalar(file.word(TraceField.SourceDepth, rows), factor)
    if options.stations:
        is_unplaced = ~ends[..., _PLAN].any(axis=(0, 2))
        ends[:, :, _RECORD] = file.named("record", rows) * is_unplaced
        ends[RECEIVER, :, _CHANNEL] = file.named("channel", rows) * is_unplaced
    into[:, :OFFSET] = -1
    for column, numbering in enumerate(numberings):
        into[live, column] = numbering.of(ends[column, live])
    with np.errstate(over="ignore", invalid="ignore"):
        into[:, OFFSET] = file.word(TraceField.offset, rows).astype(np.float32).view(np.int32)
        into[:, CDP] = np.rint(file.word(TraceField.CDP, rows))
        lines = (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
        into[:, LINES] = np.column_stack([file.word(word, rows) for word in lines])
