"""The files of a survey's shots, of any format and however many, as one file of traces."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tomo_hpc.errors import InputError
from tomo_hpc.formats.seg2 import Seg2Files, is_seg2
from tomo_hpc.formats.segy.statics import Stamp
from tomo_hpc.formats.segy.storage import Storage
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import GathersInput


def open_traces(source: GathersInput) -> TraceFile:
    """The input gathers, in whichever format they are."""
    if is_seg2(source.file):
        return Seg2Files(source)
    if source.recording_delay is not None or source.source_stations:
        raise InputError(
            f"{source.file}: `recording_delay` and `source_stations` are for SEG-2. Remove them."
        )
    if source.further_files:
        return SegyFiles(source)
    return TraceFile(source.file, source, source.units)


class SegyFiles(TraceFile):
    """SEG-Y or SU files, whose traces are numbered one file after the other.

    Their samples may differ in format and in number: shorter traces end in zeros.
    """

    def __init__(self, source: GathersInput) -> None:
        paths = (source.file, *source.further_files)
        self._parts = [TraceFile(path, source, source.units) for path in paths]
        self._firsts = np.cumsum([0, *(part.count for part in self._parts)])
        usual = _conventions(self._parts[0])
        for part in self._parts[1:]:
            for name, own in _conventions(part).items():
                if own != usual[name]:
                    raise InputError(
                        f"{part.path}: its {name} is {own}, but that of {source.file.name} is "
                        f"{usual[name]}. The files of a survey must agree; convert it, or leave it out."
                    )
        super().__init__(source.file, source, source.units)

    @property
    def parts(self) -> list[TraceFile]:
        return self._parts

    def _storage(self) -> Storage:
        samples = max(part.storage.samples for part in self._parts)
        return replace(self._parts[0].storage, count=int(self._firsts[-1]), samples=samples)

    def _by_part(self, numbers: np.ndarray) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        """Each file that has some of these traces, which of them, and its own numbers for those."""
        owners = np.searchsorted(self._firsts, numbers, "right") - 1
        for owner in np.unique(owners):
            rows = np.flatnonzero(owners == owner)
            yield self._parts[owner], rows, numbers[rows] - self._firsts[owner]

    def _read_headers(self, numbers: np.ndarray, span: slice) -> np.ndarray:
        result = np.empty((len(numbers), span.stop - span.start), np.uint8)
        for part, rows, own in self._by_part(numbers):
            result[rows] = part._read_headers(own, span)
        return result

    @property
    def _delay_examples(self) -> np.ndarray:
        """With one of every file, since a delay is most often a whole shot's."""
        middles = (self._firsts[:-1] + self._firsts[1:]) // 2
        return self._live_or_all(np.union1d(self.some, middles))

    def _lengths_differ(self, numbers: np.ndarray) -> bool:
        """Within a file. From one file to the next they may."""
        return any(part._lengths_differ(own) for part, _, own in self._by_part(numbers))

    def samples(self, numbers: np.ndarray) -> np.ndarray:
        result = np.zeros((len(numbers), self.storage.samples), np.float32)
        for part, rows, own in self._by_part(numbers):
            result[rows, : part.storage.samples] = part.samples(own)
        return result

    def place(self, trace: int) -> str:
        [(part, _, own)] = self._by_part(np.array([trace]))
        return part.place(int(own[0]))


def _conventions(file: TraceFile) -> dict[str, object]:
    stamp = Stamp.in_file(file)
    order = "big" if file.storage.order == ">" else "little"
    return {
        "format": f"{order}-endian {'SEG-Y' if file.storage.head else 'SU'}",
        "sample interval": f"{file.options.sample_interval or file.interval / 1e6:g} s",
        "unit of length": file.stated_unit or "not stated",
        "datum of statics": stamp.statics if stamp else "unknown" if file.is_shifted else "none",
    }
