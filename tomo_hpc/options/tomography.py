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
    unique,
)
from tomo_hpc.options.layers import Flood, Layer, Stage

GridParameter = Literal["velocity", "delta", "epsilon"]
MatrixStorage = Literal["compact", "aij"]
_FOR_GRIDS = (
    "invert",
    "tilt",
    "smoothing",
    "guide",
    "frozen",
    "grid",
    "scales",
    "damping",
    "target_misfit",
)
_FOR_LAYERS = ("schedule", "stripping", "flood", "gridding")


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


class Smoothing(Options):
    """For each parameter, the least half-widths (m) of its smoother, whatever the scale is."""

    velocity: Scale | None = None
    """Default: none."""
    delta: Scale | None = None
    """Default: the broadest scale laterally, and the third vertically."""
    epsilon: Scale | None = None
    """Default: that of δ."""


class Guide(Options):
    """A model that the result is tied to."""

    file: ExistingFile | None = None
    """Default: the model that the step starts from."""
    weight: NonNegative = 1.0
    """At 1, an rms departure of 1% in vp, or 0.01 in δ or ε, costs as much as a misfit of 1 ms."""


class GridOptions(Options):
    """What every tomography on a grid takes."""

    grid: Lengths | None = None
    """Node spacing of the inversion grid (m). Default: a third of the finest scale."""
    scales: Annotated[list[Scale], Field(min_length=1)] | None = None
    """Half-widths of the triangle smoother (m), broadest first. Default: from spread and depth."""
    smoother: Literal["triangle", "pick-dips", "image-dips"] = "triangle"
    """Smooth along the grid's axes, or along the dips of the picks or of the newest `image`."""
    holdout: Annotated[Number, Field(ge=0, le=0.5)] = 0.125
    """The fraction of the data held back, to judge how much detail to fit."""
    velocity_bounds: VelocityRange | None = None
    """The lowest and highest velocity (m/s). Default: 0.6 (at sea 0.99) and 1.6 times the start's,
    within 100 to 9000; for layers, 300 and 8000."""
    frozen: Frozen | None = None
    """Cells that keep their starting velocity."""
    ray_step: Annotated[Number, Field(ge=0.0005, le=0.2)] | None = None
    """Time step of rays (s), shortened at contrasts. Default: two of the finest cells, 4 to 25 ms."""
    matrix: MatrixStorage = "compact"
    """The Jacobian as a PETSc shell matrix, or as plain AIJ, which is larger and slower."""


class InversionOptions(GridOptions):
    """The solver, the wells, and the grid or the layers."""

    smoother: Literal["triangle", "pick-dips", "image-dips", "both"] = "triangle"  # type: ignore[assignment]
    """Smooth along the grid's axes, or along the dips of the picks or of the newest `image`. `both`
    tries the picks' dips and the axes at every scale, and takes what held-out picks confirm."""
    iterations: Count = 10
    """The most nonlinear iterations."""
    tolerance: Fraction = 0.01
    """Stop once the misfit falls by less than this fraction, or the model moves a 20th of it."""
    target_misfit: Annotated[Number, Field(gt=0, le=1)] | None = None
    """On a grid, also stop once the misfit is this low (s), as if no pick were better."""
    strategy: Literal["multiscale", "individual"] = "multiscale"
    """Work through the scales within each iteration, or take one scale per iteration."""
    coarsening: bool = True
    """Solve each broad scale on a coarser grid of its own, which is faster."""
    damping: NonNegative | None = None
    """Damping relative to the largest singular value. Default: chosen on the held-out picks."""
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
    petsc: dict[str, str | int | float | bool | None] = Field(default_factory=dict)
    """PETSc options without their dash, such as `{ksp_monitor: null, ksp_rtol: 1.0e-4}`."""
    rays: Annotated[int, Field(ge=0, le=10000)] | list[int] = 50
    """The picks whose rays are kept for export: so many, or a list of their rows from 0."""
    invert: Annotated[list[GridParameter], Field(min_length=1), unique] | None = None
    """Any of `velocity`, `delta` and `epsilon`. Default: all with wells, otherwise the velocity."""
    tilt: Literal["image-dips", "pick-dips"] | None = None
    """On a grid, first turn the axis of symmetry normal to the dips of the newest `image`, or of the
    picks. Default: the model keeps its own."""
    smoothing: Smoothing | None = None
    """Each parameter's own smoothing."""
    guide: Guide | None = None
    """Tie the result to a guiding model, such as that of `local-tomography`."""
    well_weight: NonNegative = 1.0
    """At 1, the wells' rms residual counts as much as the misfit of all picks. 0 only reports them."""
    layers: Annotated[list[Layer], Field(min_length=1, max_length=40)] | None = None
    """Invert for these layers, from the top down, instead of a grid."""
    stripping: bool = False
    """Without a `schedule`: invert the layers one after the other, instead of jointly."""
    schedule: Annotated[list[Stage], Field(min_length=1)] | None = None
    """The stages of a layered inversion. Default: one V for each layer, then ever finer maps."""
    flood: Flood | None = None
    """What lies below the last layer. Default: that layer goes on."""
    gridding: Lengths | None = None
    """Smooth the layers on the model's grid by a Gaussian of these deviations (m). Default: sharp."""

    @model_validator(mode="after")
    def _suit_the_kind_of_model(self) -> "InversionOptions":
        for name in _FOR_GRIDS if self.layers else _FOR_LAYERS:
            if getattr(self, name):
                cure = "is for grids, not for `layers`" if self.layers else "needs `layers`"
                raise ValueError(f"`{name}` {cure}")
        if self.layers and self.smoother != "triangle":
            raise ValueError("`smoother` is for grids, not for `layers`")
        if self.stripping and self.schedule:
            raise ValueError("give `stripping` or a `schedule`, not both")
        bases = [layer.base for layer in self.layers or ()]
        if len(set(bases)) < len(bases):
            raise ValueError("two `layers` have the same base")
        for name in (name for stage in self.schedule or () for name in stage.layers or ()):
            if name not in bases:
                raise ValueError(f"the `schedule` names '{name}', which is the base of no layer")
        for number, stage in enumerate(self.schedule or (), 1):
            layers = [layer for layer in self.layers or () if layer.base in (stage.layers or bases)]
            if not any(set(layer.invert) & set(stage.invert or layer.invert) for layer in layers):
                raise ValueError(
                    f"stage {number} of the `schedule` leaves no value of its layers free"
                )
        return self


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
    near_offset: Length | None = None
    """For the `near-offset` and `floating-datum` references: each event's pick closest to this
    offset (m) is its reference. Default: its shortest offset."""
    residual: Literal["time", "depth"] = "time"
    """The unit of the invariant reference's residuals. The other two are always in time."""
    zero_offset: Literal["fixed", "free"] = "fixed"
    """For the invariant reference on a grid: whether each event's depth at zero offset is taken
    as exact, or fitted too. Layers always take it as exact."""
    max_offset: Length | None = None
    """The longest offset (m) to use."""
    max_shift: Length | None = None
    """Drop what is modelled further than this from its pick (m). Default: a quarter of the spread."""
    reference_offset: Length | None = None
    """The offset (m) of the report's RMO maps. Default: half of the spread."""

    @model_validator(mode="after")
    def _options_suit_the_reference(self) -> "RmoTomographyOptions":
        if self.residual == "depth" and self.reference != "invariant":
            raise ValueError("`residual: depth` goes with `reference: invariant` only")
        if self.near_offset and self.reference == "invariant":
            raise ValueError(
                "`near_offset` goes with `reference: near-offset` or `floating-datum`; "
                "choose one of those, or leave it out"
            )
        return self
