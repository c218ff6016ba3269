"""Options of the error bars."""

from typing import Annotated

from pydantic import Field

from tomo_hpc.options.base import Count, Number, Options, Positive, Scale, unique
from tomo_hpc.options.tomography import GridParameter


class UncertaintyOptions(Options):
    """Draw models that fit the picks of the last tomography equally well, and test its resolution."""

    draws: Annotated[Count, Field(ge=4, le=999)] = 30
    """The number of realisations, from 4 up. A deviation is known to 1 / √(2 × draws) of itself."""
    prior: Annotated[Number, Field(gt=0, le=0.3)] | None = None
    """For a grid: the velocity's relative deviation where no ray passes. Default: from the model."""
    scales: Annotated[list[Scale], Field(min_length=1)] | None = None
    """The half-widths (m) of the prior's parts, broadest first. Default: from spread and depth."""
    vary: Annotated[list[GridParameter], Field(min_length=1), unique] | None = None
    """For a grid: `delta` or `epsilon`, to vary besides the velocity. Default: what was inverted."""
    noise: Positive | None = None
    """The error of an independent pick, in its residual's unit (s or m). Default: from the fit."""
    well_error: Positive = 2.0
    """The error of a marker's or a checkshot's depth (m)."""
    checkerboard: Scale | None = None
    """The sides (m) of the checkerboard's cells. Default: the finest scale that comes back."""
    points: Annotated[list[tuple[Number, Number, Number]], Field(min_length=1)] | None = None
    """Map x, y and depth (m) for the point-spread test. Default: three, from shallow to deep."""
    lsqr_iterations: Count = 50
    """For each realisation. Too few make the deviations too large."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    """Another one gives other realisations."""
    bias: Annotated[Number, Field(ge=0, le=0.1)] = 0.0
    """The deviation of an error that all picks share, as a fraction of the rock's velocity."""
