"""Options of migration and of the analysis of its gathers."""

from typing import Annotated, Literal

from pydantic import Field

from tomo_hpc.options.base import Count, Fraction, Length, Lengths, Number, Options, Positive
from tomo_hpc.options.processing import Dip


class MigrateOptions(Options):
    """Kirchhoff prestack depth migration into an image and its gathers."""

    grid: Lengths | None = None
    """Sample spacing of the image (m). Default: the bins, and a sixth of the shortest wavelength."""
    depth: Number | None = None
    """The z (m) of the image's base. Default: a little below the last reflections that the data show,
    within the model. In `semblance-tomography`: as far as the record and the model reach."""
    max_time: Annotated[Number, Field(gt=0, le=30)] | None = None
    """Leave out what was recorded after this zero-offset time (s) and its moveout. Default: in 3D
    and with no `depth`, the time of the image's base; otherwise nothing is left out."""
    for_picking: bool = False
    """Make gathers only as densely as `pick-rmo` needs, and compare with nothing. It is several
    times faster in 3D: use it in the rounds before the last."""
    lines: Annotated[list[Number], Field(min_length=1)] | None = None
    """Image only these evenly spaced lines of a 3D survey, given by their grid y (m)."""
    aperture: Positive | None = None
    """The furthest (m) that a trace is spread from its midpoint. Default: 70% of the depth, or
    a little more on a line whose signal ends before its record."""
    max_dip: Dip = 60.0
    """The steepest dip to image (degrees)."""
    max_angle: Dip = 45.0
    """Mute beyond this half opening angle (degrees), taking rays as straight."""
    antialias: Annotated[Number, Field(ge=0, le=4)] = 1.0
    """Scales the trace spacing that the anti-alias filters assume; 0 turns them off."""
    gathers: Literal["offset", "shot"] = "offset"
    """Index the gathers by offset, or by the distance and direction to the shot."""
    offsets: Annotated[Count, Field(le=256)] | None = None
    """Offset classes. Default: as many as the fold fills, up to 30 on a line and 12 in 3D."""
    sectors: Annotated[Count, Field(le=36)] | None = None
    """Azimuth sectors. Default: 3 for a wide-azimuth survey, otherwise 1; by shot, twice that."""
    max_offset: Length | None = None
    """The longest offset (m) to migrate."""
    memory: Positive | None = None
    """The budget (MiB) for traveltime tables, which ranks map from a file. A tile of the image takes
    an eighth, up to 512. Default: 2048, or a tenth of the data, or what the coarsest tables need."""
    compare: bool = True
    """Show the starting model's image beside this one, migrating one line with it if need be."""


class MigrateTimeOptions(MigrateOptions):
    """Curved-ray Kirchhoff time migration, which takes the model's column at each image point."""

    grid: Lengths | None = None
    """Sample spacing of the image, in m and s. Default: the bins, and the data's own or finer."""
    max_angle: Dip = 65.0
    """Mute beyond this half opening angle (degrees). Scans of ε need the long offsets."""


class PickRmoOptions(Options):
    """Pick the depth of events at every offset of the image gathers."""

    spacing: Positive | None = None
    """Distance between picked gathers (m). Default: 100 on a line, 200 in 3D."""
    aperture: Positive | None = None
    """Width (m) of the gathers that are summed along the dip. Default: 150 on a line and 400 in 3D,
    or five gathers if they are wider."""
    along_horizons: bool | None = None
    """Pick only the events nearest to the `horizons`. Default: yes if they are an input."""
    max_error: Annotated[Number, Field(ge=0.02, le=0.5)] = 0.2
    """The largest error of the mean velocity above an event to look for, as a fraction."""
    max_dip: Dip = 60.0
    """The steepest event to look for (degrees)."""
    max_angle: Dip | None = None
    """The widest half opening angle (degrees), taking rays as straight. Near critical, phase turns.
    Default: 35, and 45 where sources and receivers lie on different levels, as on the seabed."""
    taper_angle: Dip | None = None
    """The angle (degrees) at which picks have half their weight, since stretch biases those beyond.
    Default: all angles count alike."""
    continuity: bool = False
    """Drop events whose dip and moveout no other gather confirms. It suits a close `spacing`.
    Those along horizons are kept."""
    min_semblance: Fraction = 0.25
    """The least semblance of an event along its trend."""
    min_correlation: Fraction = 0.7
    """The least correlation of a pick with the nearer offsets."""
