"""Options of the inversion and of the methods that use it."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tomo_hpc.options.base import (
    Count,
    ExistingFile,
    Fraction,
    Length,
    Lengths,
    NonNegative,
    Number,
    Options,
    Positive,
    Scale,
    Velocity,
    VelocityRange,
)


class Frozen(Options):
    """Cells that keep their starting velocity. A cell is frozen if any rule says so."""

    above: Positive | None = None
    """Freeze everything shallower than this depth (m)."""
    slower_than: Velocity | None = None
    """Freeze cells that start slower than this (m/s), such as water."""
    faster_than: Velocity | None = None
    """Freeze cells that start faster than this (m/s), such as salt."""
    file: ExistingFile | None = None
    """An HDF5 file laid out like a model, whose dataset `frozen` is nonzero in frozen cells."""


class InversionOptions(Options):
    """What every tomography takes."""

    iterations: Count = 10
    """The most nonlinear iterations."""
    tolerance: Fraction = 0.01
    """Stop once the misfit falls by less than this fraction, or the model moves a 20th of it."""
    grid: Lengths | None = None
    """Node spacing of the inversion grid (m). Default: a third of the finest scale."""
    scales: Annotated[list[Scale], Field(min_length=1)] | None = None
    """Half-widths of the triangle smoother (m), broadest first. Default: from spread and depth."""
    smoother: Literal["triangle", "pick-dips", "image-dips"] = "triangle"
    """Smooth along the grid's axes, or along the dips of the picks or of the newest `image`."""
    strategy: Literal["multiscale", "individual"] = "multiscale"
    """Work through the scales within each iteration, or take one scale per iteration."""
    damping: NonNegative | None = None
    """Damping relative to the largest singular value. Default: chosen on the held-out picks."""
    holdout: Annotated[Number, Field(ge=0, le=0.5)] = 0.125
    """The fraction of picks held back to choose the damping. Unused when `damping` is given."""
    norm: Annotated[Number, Field(ge=1, le=2)] = 1.5
    """The p of the Lp misfit."""
    outlier_scale: Annotated[Number, Field(ge=1)] | None = 2.5
    """Residuals beyond this many times the misfit lose weight. `null` gives the plain Lp norm."""
    irls_iterations: Count = 8
    """The most reweightings at each scale."""
    lsqr_iterations: Count = 20
    """LSQR iterations for each reweighting."""
    coverage_balance: Fraction = 0.0
    """Column weights are coverage to minus half this power: 1 evens out the illumination."""
    velocity_bounds: VelocityRange | None = None
    """The lowest and highest velocity (m/s). Default: 0.6 (at sea 0.99) and 1.6 times the start's."""
    frozen: Frozen | None = None
    """Cells that keep their starting velocity."""
    ray_step: Annotated[Number, Field(ge=0.0005, le=0.2)] | None = None
    """Time step of rays (s). Default: two of the model's finest cells, from 4 to 25 ms."""
    petsc: dict[str, str | int | float | bool | None] = Field(default_factory=dict)
    """PETSc options without their dash, such as `{ksp_monitor: null, ksp_rtol: 1.0e-4}`."""


class StackTomographyOptions(InversionOptions):
    """Fit the moveout of stack picks."""

    misfit: Literal["rays", "hyperbola"] | None = None
    """A row per ray pair, or per fitted hyperbola. Default: `hyperbola`, or `rays` with eta."""
    max_offset: Length | None = None
    """The longest offset (m) that the velocities hold for. Default: the picks', or their depth."""
    azimuth: Number | None = None
    """The azimuth (degrees) of picks that have none. Default: their velocity holds in all."""
    offsets: Annotated[Count, Field(ge=2, le=64)] = 8
    """Ray pairs in a fan, for each azimuth."""
    max_midpoint_shift: Positive | None = None
    """Drop pairs whose midpoint is further from the pick (m). Default: a quarter of its spread."""


class RmoTomographyOptions(InversionOptions):
    """Fit residual moveout that was picked on depth-migrated gathers."""

    reference: Literal["invariant", "near-offset", "floating-datum"] = "invariant"
    """What each pick is compared with."""
    residual: Literal["time", "depth"] = "time"
    """The unit of the invariant reference's residuals. The other two are always in time."""
    max_offset: Length | None = None
    """The longest offset (m) to use."""
    max_shift: Length | None = None
    """Drop what is modelled further than this from its pick (m). Default: a quarter of the spread."""
    reference_offset: Length | None = None
    """The offset (m) of the report's RMO maps. Default: half of the spread."""

    @model_validator(mode="after")
    def _depth_needs_invariants(self) -> "RmoTomographyOptions":
        if self.residual == "depth" and self.reference != "invariant":
            raise ValueError("`residual: depth` goes with `reference: invariant` only")
        return self
