"""Options of layered models."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tomo_hpc.options.base import (
    FASTEST,
    SLOWEST,
    THOMSEN_BOUNDS,
    Azimuth,
    Count,
    Delta,
    Epsilon,
    Length,
    Name,
    NonNegative,
    Number,
    Options,
    Tilt,
    Velocity,
    unique,
)

Gradient = Annotated[Number, Field(ge=-3, le=5)]
LayerParameters = Annotated[
    list[Literal["velocity", "gradient", "delta", "epsilon", "tilt", "tilt_azimuth"]], unique
]

_PLAUSIBLE = {
    "velocity": (SLOWEST, FASTEST),
    "gradient": (-3, 5),
    **THOMSEN_BOUNDS,
}


class Prior(Options):
    """What a free value is drawn towards."""

    value: Number | None = None
    """Default: the starting value."""
    weight: NonNegative = 1.0
    """1 expects errors of 500 m/s, 0.5 /s, or 0.1 in δ and ε; 100 expects a tenth of that."""


class Priors(Options):
    """The a priori values of one layer."""

    velocity: Prior | None = None
    """For V."""
    gradient: Prior | None = None
    """For k."""
    delta: Prior | None = None
    """For δ."""
    epsilon: Prior | None = None
    """For ε."""


class Layer(Options):
    """vp = velocity(x, y) + gradient × z, with z from the datum. The values given are the start."""

    base: Name
    """The horizon at its base: one that the picks name, or one of the `horizons`."""
    velocity: Velocity | None = None
    """V (m/s). Default: what gives the layer the mean velocity of the newest model."""
    gradient: Gradient = 0.0
    """k (1/s)."""
    delta: Delta | None = None
    """δ. Default: the mean of the newest model."""
    epsilon: Epsilon | None = None
    """ε. Default: the mean of the newest model."""
    tilt: Tilt | Literal["structure"] | None = None
    """The angle (degrees) of its axis from the vertical, or `structure` for an axis that is normal
    to its top and base. Default: the mean of the newest model."""
    tilt_azimuth: Azimuth | None = None
    """The direction (degrees from north) in which the axis leans as it goes down."""
    invert: LayerParameters = Field(default=["velocity"])
    """The values that are free. The others are fixed."""
    prior: Priors | None = None
    """A priori values and weights, as in `{delta: {value: 0.07, weight: 100}}`."""

    @model_validator(mode="after")
    def _has_a_whole_tilt(self) -> "Layer":
        if self.tilt == "structure" and {"tilt", "tilt_azimuth"} & set(self.invert):
            raise ValueError(
                "a tilt that follows the structure cannot be inverted. Give it in degrees"
            )
        if self.tilt not in (None, 0, "structure") and self.tilt_azimuth is None:
            raise ValueError("a `tilt` needs its `tilt_azimuth`")
        if self.tilt in (None, "structure") and self.tilt_azimuth is not None:
            raise ValueError("`tilt_azimuth` needs a `tilt` in degrees")
        return self

    @model_validator(mode="after")
    def _priors_suit_their_values(self) -> "Layer":
        for name, prior in self.prior or ():
            if prior and name not in self.invert:
                raise ValueError(f"{name} has a prior but is fixed. Add it to `invert`")
            low, high = _PLAUSIBLE[name]
            if prior and prior.value is not None and not low <= prior.value <= high:
                raise ValueError(f"the prior of {name} should be between {low} and {high}")
        return self


class Flood(Options):
    """The rock below the last horizon."""

    velocity: Velocity
    """V (m/s)."""
    gradient: Gradient = 0.0
    """k (1/s)."""
    delta: Delta = 0.0
    """δ."""
    epsilon: Epsilon = 0.0
    """ε."""
    tilt: Tilt = 0.0
    """The angle (degrees) of its axis from the vertical."""
    tilt_azimuth: Azimuth | None = None
    """The direction (degrees from north) in which the axis leans as it goes down."""

    @model_validator(mode="after")
    def _has_a_whole_tilt(self) -> "Flood":
        if self.tilt and self.tilt_azimuth is None:
            raise ValueError("a `tilt` needs its `tilt_azimuth`")
        return self


class Stage(Options):
    """Some iterations with the same unknowns and weights. It ends early once the fit settles."""

    iterations: Count | None = None
    """The most iterations. Default: the step's `iterations`."""
    layers: Annotated[list[Name], Field(min_length=1)] | None = None
    """The bases of the layers that may change; deeper picks and wells are left out. Default: all."""
    invert: Annotated[LayerParameters, Field(min_length=1)] | None = None
    """Which of their free values may change. Default: all."""
    spacing: Length | None = None
    """Knot spacing (m) of the changes of V(x, y). With none, each map shifts as a whole."""
    well_weight: NonNegative | None = None
    """Default: the step's."""
    prior_weight: NonNegative = 1.0
    """Multiplies the weights of all a priori values."""
    smoothness: NonNegative = 1.0
    """The weight on the slopes of V(x, y): 1 expects about 100 m/s in 2 km."""
