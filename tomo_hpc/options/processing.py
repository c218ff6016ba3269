"""Options of the steps that work in time."""

from typing import Annotated

from pydantic import Field

from tomo_hpc.options.base import Fraction, Lengths, NonNegative, Number, Options, Positive, Range

Dip = Annotated[Number, Field(gt=0, le=85)]


class PickStackOptions(Options):
    """Pick locally coherent events on a stack."""

    spacing: Positive | None = None
    """Distance between picked positions (m). Default: 100 on a line, 200 in 3D."""
    aperture: Positive | None = None
    """Width of the window of traces (m). Default: 250, or seven traces if that is more."""
    min_semblance: Fraction = 0.6
    """The least semblance of a pick."""
    max_dip: Dip = 45.0
    """The steepest reflector to look for (degrees)."""
    times: Range | None = None
    """The earliest and latest two-way time (s). Default: the whole trace."""


class DixOptions(Options):
    """Turn stacking velocities into a smooth starting model."""

    grid: Lengths | None = None
    """Sample spacing of the model (m). Default: [50, 20] on a line, [100, 25] in 3D."""
    depth: Positive | None = None
    """Depth of the model (m). Default: 15% below the last pick, or the last velocity."""
    margin: NonNegative | None = None
    """Room for rays around the survey (m). Default: a quarter of the depth, at most 1000."""
    lateral_smoothing: NonNegative | None = None
    """Standard deviation of the lateral Gaussian (m). Default: as for `margin`."""
    time_smoothing: Positive = 0.2
    """The shortest two-way time (s) over which interval velocity may bend."""
