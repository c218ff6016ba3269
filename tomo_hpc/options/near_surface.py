"""Options of the steps that work with first arrivals."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tomo_hpc.options.base import (
    Count,
    Fraction,
    Lengths,
    NonNegative,
    Number,
    Options,
    Positive,
    Velocity,
    unique,
)
from tomo_hpc.options.tomography import (
    InversionOptions,
    RmoTomographyOptions,
    StackTomographyOptions,
)

PickKind = Literal["first_breaks", "stack_picks", "rmo_picks"]


class PickFirstBreaksOptions(Options):
    """Pick the first arrival of every trace."""

    wavelet: Literal["impulsive", "zero-phase"] | None = None
    """Pick the onset, or the central peak, as of correlated vibroseis. Default: what the traces
    show."""
    max_offset: Positive | None = None
    """The longest offset (m) to pick."""
    min_signal: Annotated[Number, Field(ge=1)] = 1.5
    """Refuse a trace whose arrival is less than this many times as strong as the noise before it."""
    correct_triggers: bool = True
    """Take the delay of a shot that triggered early or late off its picks. Otherwise only report it."""


class ShotDelays(Options):
    """What every tomography of first breaks takes."""

    shot_delays: bool = False
    """Let each shot's first breaks be late or early by a constant, as when its trigger is in doubt."""


class FirstArrivalTomographyOptions(ShotDelays, InversionOptions):
    """Fit first breaks. Vertical lengths hold far below the ground, and shrink towards it."""

    scales: Annotated[list[Lengths], Field(min_length=1)] | None = None
    """Half-widths of the triangle smoother (m), broadest first. Default: from spread and spacing."""
    iterations: Count = 12
    """The most nonlinear iterations."""
    lsqr_iterations: Count = 20
    """LSQR iterations for each reweighting. Unless it is set, 12 with over twice `searched_picks`."""
    coverage_balance: Fraction = 0.5
    """Column weights are coverage to minus half this power: 1 evens out the illumination."""
    searched_picks: Annotated[Count, Field(ge=1000)] = 250_000
    """Of over twice as many picks, so many serve until the last three iterations."""
    depth: Number | None = None
    """With no model: the z (m) of the start's base. Default: 30% of the spread below the stations."""
    weathering_thickness: Positive | None = None
    """How far (m) below the smoothed ground statics reach. Default: 60% of the trusted depth."""
    replacement_velocity: Velocity | None = None
    """What statics put in place of the weathering (m/s). Default: the median velocity at its base."""

    @model_validator(mode="after")
    def _is_on_a_grid(self) -> "FirstArrivalTomographyOptions":
        if self.layers or self.smoother in ("pick-dips", "both"):
            raise ValueError(
                "first breaks have no horizons or dips; remove `layers` and `smoother`"
            )
        return self


class JointTomographyOptions(ShotDelays, RmoTomographyOptions, StackTomographyOptions):
    """Fit several kinds of picks and any wells at once. It takes the options of each kind's own
    step."""

    picks: Annotated[list[PickKind], Field(min_length=1), unique] | None = None
    """The kinds to fit. Default: all that the flow has."""
    errors: dict[PickKind, Annotated[Number, Field(gt=0, le=0.5)]] = Field(default_factory=dict)
    """A kind's error (s), as in `{first_breaks: 0.004}`. Default: its own misfit in each iteration."""
    weights: dict[PickKind, NonNegative] = Field(default_factory=dict)
    """Multiplies the weight of a kind's rows. Default: 1."""

    @model_validator(mode="after")
    def _suit_each_other(self) -> "JointTomographyOptions":
        if self.residual == "depth":
            raise ValueError("all kinds are fitted in time; remove `residual`")
        if self.layers and "first_breaks" in (self.picks or ()):
            raise ValueError(
                "first breaks need a grid; remove `layers`, or leave them out of `picks`"
            )
        return self
