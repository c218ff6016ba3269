"""Options of input files."""

from typing import Literal

from tomo_hpc.options.base import ExistingFile, Options, Positive


class FileInput(Options):
    """A file that says all there is to know about itself."""

    file: ExistingFile
    """The path, relative to the flow."""


class SeismicInput(FileInput):
    """A SEG-Y file."""

    units: Literal["m", "ft"] | None = None
    """The unit of the coordinates in the headers. Default: the binary header's."""


class StackInput(SeismicInput):
    """A 2D or 3D stack, as SEG-Y or as written by the program."""

    cdp_spacing: Positive | None = None
    """For a line without coordinates: x = (cdp - first cdp) * spacing, in metres."""


class VelocityInput(FileInput):
    """Stacking velocities, as a Seismic Unix parameter file or as written by the program."""

    units: Literal["m/s", "km/s", "ft/s"] | None = None
    """The unit of the velocities. Needed unless they can only be m/s."""
    cdp_spacing: Positive | None = None
    """With no stack to locate the CDPs: x = (cdp - first_cdp) * spacing, in metres."""
    first_cdp: int | None = None
    """The CDP at x = 0, with `cdp_spacing`. Default: the file's lowest."""
