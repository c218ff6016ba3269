"""Options of the steps that work in time."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from tomo_hpc.options.base import (
    PAIR,
    Fraction,
    Length,
    Lengths,
    NonNegative,
    Number,
    OffsetTimePairs,
    Options,
    Positive,
    Range,
    TimeVelocityPairs,
    Velocity,
    VelocityRange,
)

Stretch = Annotated[Number, Field(gt=0, le=5)]
Dip = Annotated[Number, Field(gt=0, le=85)]


def _moving(fan: tuple[float, float]) -> tuple[float, float]:
    if not fan[0]:
        raise ValueError("give velocities above zero; `inner_mute` mutes all that comes later")
    return fan


def _corners(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) not in (2, 4):
        raise ValueError("give two frequencies, or the four corners of a trapezoid")
    if list(band) != sorted(band) or band[0] == band[-1]:
        raise ValueError("give the lower limit first, then the higher one")
    return band


class ConditionOptions(Options):
    """Prepare raw traces: edit, filter, mute, balance and move them to a flat datum."""

    gain: Annotated[Number, Field(ge=0, le=4)] = 0.0
    """Multiply by time to this power."""
    agc: Annotated[Number, Field(ge=0, le=30)] | None = None
    """Window (s) of automatic gain control; 0 turns it off. Default: 0.5 at usual frequencies."""
    band: Annotated[tuple[NonNegative, ...], AfterValidator(_corners)] | None = None
    """Two corner frequencies (Hz) of a zero-phase band-pass, or the four of a trapezoid.
    Default: 8 to 70 at usual frequencies, below
    70% of Nyquist, and above any ground roll that is much lower than the signal."""
    min_offset: NonNegative = 0.0
    """Kill traces with a shorter offset (m)."""
    ground_roll: Annotated[Range, AfterValidator(_moving)] | Literal[False] | None = None
    """Mute between these two apparent velocities (m/s). Default: those of any that is found."""
    air_wave: bool | None = None
    """Mute along the speed of sound. Default: if it is found."""
    mute: OffsetTimePairs | Literal[False] | None = None
    """[offset, time] pairs: zero what comes earlier. Default: a period after any `first_breaks`."""
    inner_mute: OffsetTimePairs | None = None
    """[offset, time] pairs: zero what comes later, such as ground roll."""
    wild: Annotated[Number, Field(gt=1)] | None = 10.0
    """Kill traces this many times stronger than is usual at their offset; `null` kills none."""
    statics: bool | None = None
    """Apply elevation statics. Default: if land elevations vary, and none were applied before."""
    station_statics: Literal["weathering", "residual", False] | None = None
    """Which of any `statics` to apply for good: the residual ones, or those for the weathering too.
    Default: both for an input, and `residual` for the flow's own, whose model has the rest."""
    datum: Number | None = None
    """Elevation (m) that becomes time zero and z = 0. Default: the datum of the gathers."""
    replacement_velocity: Velocity = 2000.0
    """Velocity (m/s) between the surface and the datum."""


class EnhanceOptions(Options):
    """Raise the signal-to-noise ratio by nonlinear beamforming."""

    data: Literal["gathers", "stack"] | None = None
    """What to enhance. Default: whichever of the two was made or given last."""
    domain: Literal["cross-spread", "midpoint-offset", "shot"] | None = None
    """Default: midpoint-offset on a line, cross-spread if the lines are orthogonal, else shot."""
    aperture: Annotated[tuple[Positive, Positive], PAIR] | None = None
    """Width (m) of the summation along the domain's two axes. Default: 11 traces, at most 600 m."""
    slowest: Velocity = 1500.0
    """The lowest apparent velocity (m/s) to follow."""
    corridor: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Follow only moveout within this fraction of `guide`, or of the stacking velocity."""
    guide: TimeVelocityPairs | None = None
    """[time, NMO velocity] pairs of the primaries. It implies a corridor of 0.15."""
    max_dip: Annotated[Number, Field(ge=0, le=85)] = 15.0
    """The reflector dip (degrees) that a corridor leaves room for."""
    mix: Fraction | None = None
    """The share of the input that is added back. Default: none, but all of it if gathers hold too
    little signal for beams to follow and there is no corridor."""


class VelocityAnalysisOptions(Options):
    """Pick NMO velocities automatically from semblance."""

    spacing: Positive | None = None
    """Distance between analyses (m). Default: 50 on a line, 200 in 3D."""
    supergather: Positive | None = None
    """Width (m) of the bins analysed together. Default: enough for 25 traces, 80 in 3D."""
    velocities: VelocityRange = (1300.0, 7000.0)
    """The lowest and highest velocity (m/s)."""
    guide: TimeVelocityPairs | None = None
    """[time, velocity] pairs to search around. Default: picked from the whole survey."""
    corridor: Annotated[Number, Field(ge=0.02, le=0.6)] = 0.25
    """How far velocities may stray from the guide, as a fraction."""
    stretch: Stretch | None = None
    """Mute where NMO stretches by more than this fraction. Default: 0.25, or 0.6 with `eta`."""
    max_offset: Length | None = None
    """The longest offset (m) to use."""
    eta: bool = False
    """Also scan fourth-order moveout."""
    ellipse: bool = False
    """Also scan the NMO ellipse. It needs a wide range of azimuths."""
    replacement_velocity: Velocity | None = None
    """Velocity (m/s) between the stations and the floating datum. Default: the one that stacks best."""


class StackOptions(Options):
    """Correct for normal moveout, and average each bin's traces."""

    stretch: Stretch | None = None
    """Mute where NMO stretches by more than this fraction. Default: the analysis's, or 0.3."""


class PickStackOptions(Options):
    """Pick locally coherent events on a stack."""

    spacing: Positive | None = None
    """Distance between picked positions (m). Default: 50 on a line, 200 in 3D."""
    aperture: Positive | None = None
    """Width of the window of traces (m). Default: 150, or seven traces if that is more."""
    min_semblance: Fraction = 0.6
    """The least semblance of a pick."""
    min_confidence: Fraction = 0.05
    """The least confidence of an analysed velocity; it is zero where only interpolated."""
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
    """Standard deviation of the lateral Gaussian (m). Default: a third of the depth, at most 1500."""
    time_smoothing: Positive | None = None
    """The shortest time (s) over which velocity bends. Default: 0.25, or 0.4 for automatic picks."""
    seabed: bool = True
    """Put water above the seabed that the gathers' headers give, or else that their traces show."""
    water_velocity: Velocity | None = None
    """Velocity (m/s) above a known seabed. Default: that of its reflection, or else 1500."""
