"""Options of local tomography."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tomo_hpc.options.base import ExistingFile, Fraction, Length, Number, Options, Positive
from tomo_hpc.options.processing import Dip


class LocalTomographyOptions(Options):
    """Scan one residual parameter from the top down, between the `horizons` or the image's events."""

    parameter: Literal["velocity", "delta", "epsilon"] = "velocity"
    """What to scan."""
    mode: Literal["layer", "vertical"] = "layer"
    """Smooth each layer before scanning the next, or go down each location on its own picks."""
    along_horizons: bool = True
    """Scan the `horizons`. If false, `mode: vertical` finds each location's own reflectors in the
    image, as it also does in a flow that has no horizons."""
    locations: Annotated[list[tuple[Number, Number]], Field(min_length=1)] | None = None
    """Map positions [x, y] to scan. Default: all over the image, or none if `picks` is given."""
    spacing: Length | None = None
    """Distance (m) between the default locations. Default: 100 on a line, 300 in 3D."""
    picks: ExistingFile | None = None
    """A copy of this step's `picks.csv`, edited at will. It is used as it is, except at `locations`."""
    range: Positive | None = None
    """The largest residual to try. Default: 0.15 in δ or ε, or 15% of the mean velocity in m/s."""
    max_angle: Dip | None = None
    """The widest half opening angle (degrees). Default: 30 for the velocity and δ, 70 for ε."""
    min_semblance: Fraction = 0.3
    """Scans whose peak is lower give no pick."""
    smoothing: Length | None = None
    """Deviation (m) of the Gaussian that smooths the picks. Default: an eighth of the spread."""

    @model_validator(mode="after")
    def _layers_need_horizons(self) -> "LocalTomographyOptions":
        if self.mode == "layer" and not self.along_horizons:
            raise ValueError("`along_horizons: false` needs `mode: vertical`")
        return self
