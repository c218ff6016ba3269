"""Options of input files."""

from typing import Annotated, Literal

from tomo_hpc.options.base import PAIR, ExistingFile, Number, Options, Positive


class FileInput(Options):
    """A file that says all there is to know about itself."""

    file: ExistingFile
    """The path, relative to the flow."""


class MigratedInput(FileInput):
    """Picks, horizons or gathers from a migration."""

    migration_model: ExistingFile | None = None
    """The model that they were migrated with. Default: the one in their file, or the input `model`."""


class SeismicInput(FileInput):
    """A SEG-Y file."""

    units: Literal["m", "ft"] | None = None
    """The unit of the coordinates in the headers. Default: the binary header's."""


class StackInput(SeismicInput):
    """A 2D or 3D stack, as SEG-Y or as written by the program."""

    cdp_spacing: Positive | None = None
    """For a line without coordinates: x = (cdp - first cdp) * spacing, in metres."""


class GathersInput(SeismicInput):
    """Prestack SEG-Y, in any sort order."""

    geometry: Literal["2d", "3d"] | None = None
    """Default: 2d if the shots follow one curve and the receivers lie along it."""
    bin_size: Annotated[tuple[Positive, Positive], PAIR] | None = None
    """Midpoint bins (m), as one size or [x, y]. Default: the line numbers', or the midpoints'."""
    bin_azimuth: Number | None = None
    """The azimuth (degrees) of either axis of 3D bins. Default: along the receiver lines."""
    cdp_spacing: Positive | None = None
    """For a line without coordinates: midpoints from CDP numbers, and offsets from byte 37."""


class VelocityInput(FileInput):
    """Stacking velocities, as a Seismic Unix parameter file or as written by the program."""

    units: Literal["m/s", "km/s", "ft/s"] | None = None
    """The unit of the velocities. Needed unless they can only be m/s."""
    cdp_spacing: Positive | None = None
    """If no traces locate the CDPs: metres along the line = (cdp - first_cdp) * spacing."""
    first_cdp: int | None = None
    """The CDP at the line's western end, with `cdp_spacing`. Default: the file's lowest."""
