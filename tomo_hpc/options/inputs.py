"""Options of input files."""

import glob
import os
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from tomo_hpc.options.base import (
    PAIR,
    Azimuth,
    Count,
    Delta,
    Epsilon,
    ExistingFile,
    Lengths,
    Name,
    NonNegative,
    Number,
    Options,
    Positive,
    Range,
    Tilt,
    first_rises,
)

_SHOT_FILES = ((".seg2", ".sg2"), (".sgy", ".segy"), (".su",), (".dat",))  # the first kind found

LengthUnit = Literal["m", "km", "ft"]
SpeedUnit = Literal["m/s", "km/s", "ft/s"]
Elevation = Annotated[Number, Field(ge=-12e3, le=9e3)]


def _as_word(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, "int32")


_Byte = Annotated[Count, Field(le=239)]
_WordType = Literal["int32", "int16", "float32", "ibm"]
Word = Annotated[tuple[_Byte, _WordType], BeforeValidator(_as_word, int | tuple[int, _WordType])]
WordName = Literal[
    "cdp", "offset", "source_x", "source_y", "receiver_x", "receiver_y",
    "cdp_x", "cdp_y", "inline", "crossline",
    "source_elevation", "source_depth", "receiver_elevation",
    "source_water_depth", "receiver_water_depth",
    "source_static", "receiver_static", "total_static",
    "record", "channel", "source_station", "receiver_station",
]  # fmt: skip


class FileInput(Options):
    """A file that says all there is to know about itself."""

    file: ExistingFile
    """The path, relative to the flow."""


class Several(Options):
    """A list of inputs, which are joined: one file for each horizon or well."""

    parts: Annotated[list[FileInput], Field(min_length=1)]

    @property
    def file(self) -> Path:
        return self.parts[0].file

    @property
    def migration_model(self) -> Path | None:
        return next(filter(None, (getattr(p, "migration_model", None) for p in self.parts)), None)


def parts_of(source: Any) -> list[Any]:
    """The options of each file of an input."""
    return source.parts if isinstance(source, Several) else [source]


class MigratedInput(FileInput):
    """Gathers from a migration."""

    migration_model: ExistingFile | None = None
    """The model that they were migrated with. Default: the one in their file, or the input `model`."""


class HeaderOptions(Options):
    """What the headers of a SEG-Y or SU file may leave out or get wrong."""

    headers: dict[WordName, Word] = Field(default_factory=dict)
    """Where words are, as in `{inline: 9, cdp_x: [201, float32]}`; also `int16` and `ibm`. Default:
    the standard's bytes."""
    sample_format: Literal["ibm", "ieee"] | None = None
    """What 32-bit floats the samples are, in place of byte 3225."""
    coordinate_scalar: int | None = None
    """In place of byte 71: a multiplier, or a divisor if negative."""
    sample_interval: Positive | None = None
    """In seconds, or for a model in its unit of length. Default: the headers'."""
    cdp_spacing: Positive | None = None
    """For a line without coordinates: x = (cdp - first cdp) * spacing, in metres."""


class SeismicInput(HeaderOptions, FileInput):
    """A 2D or 3D stack: SEG-Y, SU, or as written by the program."""

    units: Literal["m", "ft"] | None = None
    """The unit of the coordinates in the headers. Default: the binary header's."""


class TableInput(FileInput):
    """A table, as text or HDF5. A unit in a heading comes before those given here."""

    columns: list[str] | None = None
    """For a file with no header row: its columns in order, as in `[x, y, skip, z]`."""
    length_units: LengthUnit | None = None
    """Default: metres."""
    time_units: Literal["s", "ms"] | None = None
    """Default: seconds, or milliseconds where the times could only be that."""
    units: SpeedUnit | None = None
    """The unit of velocities. Needed unless their size settles it."""


class StationsInput(TableInput):
    """An SPS file or a table of stations."""

    kind: Literal["source", "receiver"] | None = None
    """For a table with no such column. Default: both; for a .geo file, what its name says."""


def _as_tables(value: Any) -> Any:
    """One file stands for a list, and a path for a file with no options."""
    files = value if isinstance(value, list | tuple) else [value]
    return [{"file": file} if isinstance(file, str | Path) else file for file in files]


_StationFiles = Annotated[
    list[StationsInput],
    Field(min_length=1),
    BeforeValidator(_as_tables, str | StationsInput | list[str | StationsInput]),
]


class GathersInput(SeismicInput):
    """Prestack SEG-Y, SU or SEG-2 in any sort order: a file, a folder, a pattern such as `*.sgy`,
    or a list of them."""

    geometry: Literal["2d", "3d"] | None = None
    """Default: 2d if the shots follow one curve and the receivers lie along it."""
    bin_size: Annotated[tuple[Positive, Positive], PAIR] | None = None
    """Midpoint bins (m), as one size or [x, y]. Default: the line numbers', or the midpoints'."""
    bin_azimuth: Number | None = None
    """The azimuth (degrees) of either axis of 3D bins. Default: along the receiver lines."""
    stations: _StationFiles | None = None
    """SPS files or station tables, in place of the headers: paths, or `{file: ..., columns: ...}`."""
    setting: Literal["land", "marine", "seabed", "flat"] | None = None
    """Where the receivers are; `flat` ignores all elevations. Default: what the headers point to."""
    elevation_scalar: int | None = None
    """In place of byte 69: a multiplier, or a divisor if negative."""
    source_depth: NonNegative | None = None
    """Of all sources (m), below the ground or the water's surface. Default: byte 49."""
    receiver_depth: NonNegative | None = None
    """The same for receivers. Default: 0 on land, and byte 41 at sea."""
    water_depth: Positive | None = None
    """At all stations (m). Default: bytes 61 and 65."""
    check_elevations: bool = True
    """Refuse a station whose elevation or depth is far from its neighbours'."""
    datum: Elevation | None = None
    """The elevation (m) of z = 0. Default: the median receiver's on land, or the water's surface."""
    statics_applied: bool | None = None
    """Whether the traces have had the statics in byte 103, or 99 and 101. Default: if 103 has any."""
    moved_to_datum: Elevation | None = None
    """The elevation (m) of a flat datum that the traces were moved to. Stations count as on it."""
    further_files: list[ExistingFile] = Field(default_factory=list)
    """More files, after `file`. Default: the rest of its list, folder or pattern."""
    recording_delay: Annotated[Number, Field(ge=-30, le=30)] | None = None
    """For SEG-2: the time (s) of the first sample, negative before the shot. Default: DELAY."""
    source_stations: dict[str, int] = Field(default_factory=dict)
    """For SEG-2 files with a wrong shot number: the right one, as in `{Rec_23.sg2: 21}`."""

    @model_validator(mode="before")
    @classmethod
    def _with_each_file(cls, values: Any, info: ValidationInfo) -> Any:
        given = values.get("file") if isinstance(values, dict) else None
        names: Any = given if isinstance(given, list | tuple) else [given]
        if not names or not all(isinstance(name, str | Path) for name in names):
            return values
        folder = (info.context or {}).get("folder", Path())
        found = [own for name in names for own in files_of_shots(folder, Path(name)) or [name]]
        if twice := [name for name, count in Counter(found).items() if count > 1]:
            raise ValueError(f"{twice[0]} is listed twice. Remove one")
        return {"further_files": found[1:]} | values | {"file": found[0]}


def files_of_shots(folder: Path, name: Path) -> list[Path]:
    """Those that a file, a folder or a pattern stands for, in the order of their numbers."""
    path = folder / name.expanduser()
    if os.path.isdir(path):  # noqa: PTH112 (it does not raise on a name that is too long)
        kinds = ([own for own in path.iterdir() if own.suffix.lower() in k] for k in _SHOT_FILES)
        found = next(filter(None, kinds), [])
    elif os.path.exists(path):  # noqa: PTH110
        found = [path]
    else:
        matches = glob.glob(str(name.expanduser()), root_dir=folder)  # noqa: PTH207 (may be absolute)
        found = [folder / match for match in matches if (folder / match).is_file()]
    # Shot 10 comes after shot 9.
    found.sort(key=lambda own: [part.zfill(12) for part in re.split(r"(\d+)", str(own))])
    return [own.resolve() for own in found]


class ModelInput(HeaderOptions):
    """A depth model: HDF5, SEG-Y, SU, RSF, .npy or raw binary, or a function of depth with no file."""

    file: ExistingFile | None = None
    """The path, relative to the flow."""
    units: SpeedUnit | None = None
    """The unit of the velocities. Needed unless their size settles it."""
    length_units: LengthUnit | None = None
    """The unit of coordinates and depths, here and in the file. Default: the file's, or metres."""
    datum: Elevation | None = None
    """The elevation (m) of its z = 0. Default: the file's, or sea level; with no file, the flow's."""
    shape: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None
    """For raw binary: the samples along [x, z] or [x, y, z]."""
    spacing: Lengths | None = None
    """For .npy, raw binary and functions of depth: the sample spacing, [x, z] or [x, y, z]."""
    origin: tuple[Number, Number] = (0.0, 0.0)
    """For .npy and raw binary: the map position of the first column."""
    angle: Number = 0.0
    """For .npy and raw binary: the azimuth (degrees) of the y axis."""
    order: Literal["xyz", "yxz", "zyx", "zxy"] = "xyz"
    """For .npy and raw binary: the file's axes, from the slowest to the fastest."""
    dtype: Literal["<f4", ">f4", "<f8", ">f8"] | None = None
    """For raw binary. Default: the size that fits, and the byte order that gives velocities."""
    v0: Positive | None = None
    """With no file: vp = v0 + k z."""
    k: Annotated[Number, Field(ge=-3, le=5)] = 0.0
    """The gradient (1/s)."""
    table: Annotated[list[tuple[Number, Positive]], AfterValidator(first_rises)] | None = None
    """With no file: [depth, velocity] pairs, joined by straight lines."""
    depth: Positive | None = None
    """With no file: the model's depth. Default: below the deepest data."""
    x: Range | None = None
    """With no file: the model's extent, [west, east]. Default: all other inputs, and a margin."""
    y: Range | None = None
    """With `x`: [south, north]. Without it, the model is a line."""
    delta: Delta | ExistingFile | None = None
    """δ: a number, or a file of the same kind and layout."""
    epsilon: Epsilon | ExistingFile | None = None
    """ε: the same."""
    tilt: Tilt | ExistingFile | None = None
    """The angle (degrees) between the axis of symmetry and the vertical: the same."""
    tilt_azimuth: Azimuth | ExistingFile | None = None
    """The direction (degrees from north) in which the axis leans as it goes down: the same."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "ModelInput":
        if sum(source is not None for source in (self.file, self.v0, self.table)) != 1:
            raise ValueError("give one of `file`, `v0` and `table`")
        given = self.delta, self.epsilon, self.tilt, self.tilt_azimuth
        if not self.file and any(isinstance(value, Path) for value in given):
            raise ValueError("with no `file`, `delta`, `epsilon` and any tilt must be numbers")
        for name in ("k", "depth", "x", "y") if self.file else ("k",) * (self.v0 is None):
            if getattr(self, name):
                raise ValueError(f"`{name}` goes with `v0`, not with a file or a table")
        return self


class RmoPicksInput(TableInput, MigratedInput):
    """Picks on depth-migrated gathers."""

    datum: Elevation | None = None
    """The elevation (m) from which z counts. Default: the file's, the input model's, or the flow's."""


class LocatedInput(TableInput):
    """A table whose positions may be inline and crossline numbers."""

    corners: Annotated[list[tuple[Number, Number, Number, Number]], Field(min_length=3)] | None = (
        None
    )
    """Three or more [inline, crossline, x, y], in metres. Default: from the seismic data's headers."""


class VelocityInput(HeaderOptions, LocatedInput):
    """Stacking velocities: SU parameters, HANDVEL or VELF cards, keywords, a table, or a cube."""

    first_cdp: int | None = None
    """The CDP at the line's western end, with `cdp_spacing`. Default: the file's lowest."""
    crosslines: Count | None = None
    """For 3D CDP numbers that no traces locate: how many there are on each inline, from 1."""


class HorizonsInput(LocatedInput, MigratedInput):
    """Horizons: a table, plain XYZ, or an export from OpendTect or in IESX format. May be a list."""

    name: Name | None = None
    """For a file that does not name its horizon. Default: the file's name."""
    domain: Literal["depth", "time"] | None = None
    """Needed unless the file says. Times are two-way, in a time-migrated image."""
    datum: Elevation | None = None
    """The elevation (m) from which z or time counts. Default: as for `rmo_picks`."""
    null_value: Number | None = None
    """Marks a missing point, as do NaN, 1e30 and the usual runs of nines, such as -999.25."""


class WellInput(TableInput):
    """Markers, checkshots or a sonic log, as a table or in LAS. May be a list."""

    name: Name | None = None
    """For a file that does not name its well. Default: the file's name."""
    deviation: ExistingFile | None = None
    """The well's path: md with x, y and a depth, or with inclination and azimuth."""
    position: tuple[Number, Number] | None = None
    """The wellhead's map position in metres, if neither file has it."""
    kelly_bushing: Number | None = None
    """The height (m) above sea level from which md and tvd count. Default: what the files say."""
    datum: Elevation | None = None
    """The elevation (m) from which z and checkshot times count. Default: as for `rmo_picks`."""
    times: Literal["one-way", "two-way"] | None = None
    """Of checkshots. Needed unless the heading or their size settles it."""
