"""Options of semblance tomography."""

from typing import Annotated

from pydantic import Field

from tomo_hpc.options.base import Count, Fraction, Length, NonNegative, Number, Positive
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.options.processing import Dip
from tomo_hpc.options.tomography import GridOptions


class SemblanceTomographyOptions(GridOptions):
    """Raise the semblance of depth-migrated gathers, with no picks."""

    iterations: Count = 8
    """The most outer iterations. Each migrates up to three times."""
    tolerance: Fraction = 0.005
    """Stop once the total semblance rises by less than this fraction."""
    inner_iterations: Count = 30
    """The most conjugate-gradient iterations at the finest scale so far. Broader ones get up to 5."""
    max_change: Annotated[Number, Field(ge=0.005, le=0.4)] = 0.15
    """The largest relative change of velocity between two migrations."""
    max_error: Annotated[Number, Field(ge=0.03, le=0.5)] = 0.2
    """The scan reaches this far from γ = 1."""
    spacing: Length | None = None
    """Distance (m) between scans. Default: 100 on a line, 200 in 3D, or what fits `memory`."""
    aperture: Length | None = None
    """Width (m) of the gathers summed along each dip. Default: 1.5 wavelengths, or 5 gathers."""
    dips: Annotated[Count, Field(le=8)] = 2
    """The most peaks of the dip spectrum to keep at each point."""
    max_dip: Dip = 50.0
    """The steepest dip (degrees)."""
    max_angle: Dip = 38.0
    """The widest half opening angle (degrees), taking rays as straight."""
    memory: Positive = 2048.0
    """The budget (MiB) for the stored semblance, over all ranks."""
    migration: MigrateOptions = Field(default_factory=MigrateOptions)
    """The options of `migrate`, such as `{gathers: shot}`."""
    min_signal: NonNegative = 0.5
    """Keep the start if the signal-to-noise ratio of its gathers, times their fold, is below this."""
