"""The datum, the ground, the seabed and the floating datum in the SEG-Y that the program writes.

Cards of the text header say which of them a file has. The same words in other files may be anything,
so they are read only under those cards.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.volumes import BOUNDARIES, GatherLayout, Model, StackingVelocity, Volume
from tomo_hpc.errors import InputError
from tomo_hpc.formats.datums import counted_from
from tomo_hpc.formats.segy.storage import storage_of
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.units import LENGTHS
from tomo_hpc.lazy import ndimage

_DATUM = "ELEVATION OF Z = 0 IN METRES:"
_FIRST_DEPTH = "Z OF THE FIRST SAMPLE IN METRES:"
_VELOCITY = "FLOATING DATUM IN BYTES 53 AND 57; REPLACEMENT VELOCITY IN M/S:"
_FLAT = "DATUM IN BYTES 53 AND 57; THE SCALAR OF ELEVATIONS IS IN BYTE 69"
_MAPS = {
    "surface": "ELEVATION OF THE GROUND IN BYTES 41 AND 45",
    "seabed": "WATER DEPTH IN BYTES 61 AND 65",
}
_CARD = 80  # characters
_FIRST_ADDED, _STAMPED = 33, 37  # cards, from 0
_DIVISOR = 100  # of elevations, in byte 69
_RECEIVER, _SOURCE = TraceField.ReceiverGroupElevation, TraceField.SourceSurfaceElevation
_FLOATING = TraceField.SourceDatumElevation, TraceField.ReceiverDatumElevation
_WATER = TraceField.SourceWaterDepth, TraceField.GroupWaterDepth


@dataclass(frozen=True)
class Heights:
    """A grid's datum, and its ``boundaries`` as depths [x, y] (m) or its ``floating`` datum."""

    grid: Grid
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    floating: FloatingDatum | None = None

    def __bool__(self) -> bool:
        return bool(self.grid.frame.datum or self.boundaries or self.floating)

    @classmethod
    def of(cls, value: Model | StackingVelocity | Volume | GatherLayout) -> "Heights":
        maps = {name: z for name in BOUNDARIES if (z := getattr(value, name, None)) is not None}
        floating = getattr(value, "floating", None)
        return cls(value.grid, maps, None if floating and floating.stations.is_datum else floating)

    def format_version(self, in_depth: bool) -> int:
        """2 if a reader of version 1, which takes stations and datum to be one, would be misled."""
        off_datum = self.grid.frame.datum or any(z.any() for z in self.boundaries.values())
        return 2 if self.floating or (in_depth and off_datum) else 1

    def cards(self) -> list[str]:
        """For the text header."""
        if not self:
            return []
        cards = [f"{_DATUM} {self.grid.frame.datum:.10g}", *(_MAPS[n] for n in self.boundaries)]
        if self.floating:
            return [*cards, f"{_VELOCITY} {self.floating.velocity:.6g}"]
        return [*cards, _FLAT]

    def words(self, unit: float = 1.0) -> dict[int, np.ndarray]:
        """Header words [x, y] by their byte, in a ``unit`` of so many metres."""
        if not self:
            return {}
        datum, zero = self.grid.frame.datum, np.zeros(self.grid.shape[:2])
        metres = dict.fromkeys((_RECEIVER, _SOURCE, TraceField.SourceDepth, *_WATER), zero)
        metres |= dict.fromkeys(_FLOATING, zero + datum)
        if "surface" in self.boundaries:
            metres |= dict.fromkeys((_RECEIVER, _SOURCE), datum - self.boundaries["surface"])
        if "seabed" in self.boundaries:
            metres |= dict.fromkeys(_WATER, self.boundaries["seabed"] - datum)
        if self.floating:
            for words, levels in (
                (_FLOATING, self.floating.levels),
                ((_SOURCE, _RECEIVER), self.floating.stations),
            ):
                metres |= {word: datum - end.on(self.grid) for word, end in zip(words, levels.ends)}
        scaled = {int(word): np.rint(_DIVISOR * v / unit).astype(int) for word, v in metres.items()}
        return scaled | {int(TraceField.ElevationScalar): np.full(zero.shape, -_DIVISOR)}


def restate(file: TraceFile, heights: Heights, trace_at: np.ndarray) -> None:
    """Put cards and words into a copy of another file, given the trace at each column or -1."""
    storage, ours = file.storage, (_DATUM, _FLAT, *_MAPS.values())
    cards = [storage.text[start : start + _CARD] for start in range(0, len(storage.text), _CARD)]
    if not heights and not any(own in storage.text for own in ours):
        return
    cards = [card[:3] if any(own in card for own in ours) else card for card in cards]
    for number, card in enumerate(heights.cards(), _FIRST_ADDED):
        cards[number] = f"C{number + 1} {card}"
    version = f"FORMAT VERSION {heights.format_version(in_depth=True)}"
    cards[_STAMPED] = re.sub(r"FORMAT VERSION \d", version, cards[_STAMPED])
    text = "".join(card.ljust(_CARD) for card in cards)
    data = np.memmap(file.path, np.uint8, "r+")
    data[: len(text)] = list(text.encode("cp037" if storage.is_ebcdic else "latin-1"))
    for byte, values in heights.words(LENGTHS[file.stated_unit or "m"]).items():
        kind = storage.order + ("i2" if byte == TraceField.ElevationScalar else "i4")
        start = len(storage.head) + byte - 1
        words: np.ndarray = np.ndarray(file.count, kind, data, start, storage.trace_bytes)
        words[trace_at[trace_at >= 0]] = values[trace_at >= 0]
    data.flush()


def first_depth_card(z: float) -> str:
    """For a depth (m) that the delay's word cannot hold."""
    return f"{_FIRST_DEPTH} {z:.10g}"


def _number(text: str, card: str) -> float | None:
    found = re.search(rf"{re.escape(card)} (-?\d+\.?\d*(?:e-\d+)?)", text)
    return float(found[1]) if found else None


def stated_datum(path: Path) -> float | None:
    """The elevation (m) of z = 0, if this is SEG-Y that says."""
    try:
        return _number(storage_of(path).text, _DATUM)
    except (InputError, OSError):  # its own reader has better words for that
        return None


def stated_first_depth(file: TraceFile) -> float | None:
    """In metres."""
    return _number(file.storage.text, _FIRST_DEPTH)


def has_boundaries(file: TraceFile) -> bool:
    """Whether its headers hold a ground or a seabed."""
    return any(card in file.storage.text for card in _MAPS.values())


def read_boundaries(file: TraceFile, trace_at: np.ndarray) -> dict[str, np.ndarray]:
    """Depths [x, y] (m), given the trace at each column or -1."""
    datum = _number(file.storage.text, _DATUM) or 0.0
    maps = {
        "surface": datum - _metres(file, _RECEIVER, trace_at),
        "seabed": datum + _metres(file, _WATER[1], trace_at),
    }
    return {name: z for name, z in maps.items() if _MAPS[name] in file.storage.text}


def read_floating_datum(file: TraceFile, grid: Grid, trace_at: np.ndarray) -> FloatingDatum | None:
    """That of a stack on its grid, given the trace at each column or -1."""
    if (velocity := _number(file.storage.text, _VELOCITY)) is None:
        return None
    grid = counted_from(grid, _number(file.storage.text, _DATUM) or 0.0)

    def levels(words: tuple[int, int]) -> Levels:
        source, receiver = (
            Level.of_map(grid, grid.frame.datum - _metres(file, word, trace_at)) for word in words
        )
        return Levels.of(source, receiver, grid.surface_points())

    return FloatingDatum(levels(_FLOATING), levels((_SOURCE, _RECEIVER)), velocity)


def _metres(file: TraceFile, word: int, trace_at: np.ndarray) -> np.ndarray:
    nearest = ndimage.distance_transform_edt(
        trace_at < 0, return_distances=False, return_indices=True
    )
    values = file.scaled(word, TraceField.ElevationScalar) * LENGTHS[file.stated_unit or "m"]
    return values[trace_at[tuple(nearest)]]
