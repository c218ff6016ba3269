"""Slices through depth models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.lazy import mpl_colors
from tomo_hpc.report.ground import Boundaries, depth_label, draw_outcrops, draw_profiles
from tomo_hpc.report.style import (
    in_kilometres,
    lateral_label,
    panels,
    regular_panels,
    show,
    symmetric,
)
from tomo_hpc.report.viewer import Field, Slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VELOCITY_COLOURS = "turbo"

_DASHES = 12  # that show the axis, along each side of a cut


@dataclass(frozen=True)
class _Cut:
    index: tuple[int | slice, ...]
    across: Axis
    down: Axis
    labels: tuple[str, str]
    place: str
    boundaries: Boundaries
    depth: float | None = None  # m, of a map

    def draw(self, panel: Axes, values: np.ndarray, title: str, **options: Any) -> Any:
        image = show(panel, values[self.index], self.across, self.down, **options)
        panel.set(title=title + self.place, xlabel=self.labels[0], ylabel=self.labels[1])
        if self.depth is None:
            profiles = {name: z[self.index] for name, z in self.boundaries.items()}
            draw_profiles(panel, self.across.values, profiles)
        else:
            draw_outcrops(panel, self.across, self.down, self.depth, self.boundaries)
            panel.set_ylim(*sorted(panel.images[0].get_extent()[2:]))
        return image


def _cuts(grid: Grid, boundaries: Boundaries, through: tuple[int, ...]) -> list[_Cut]:
    """The section of a line, or three slices through one sample of a cube."""
    x, y, z = map(in_kilometres, grid.axes)
    x_label, y_label, z_label = (
        lateral_label(grid, "x"),
        lateral_label(grid, "y"),
        depth_label(grid),
    )
    (i, j, k), every = through, slice(None)
    if grid.is_line:
        return [_Cut((every, 0), x, z, (x_label, z_label), "", boundaries)]
    return [
        _Cut((every, j), x, z, (x_label, z_label), f", y = {y.values[j]:.2f} km", boundaries),
        _Cut((i,), y, z, (y_label, z_label), f", x = {x.values[i]:.2f} km", boundaries),
        _Cut(
            (every, every, k),
            x,
            y,
            (x_label, y_label),
            f", depth {z.values[k]:.2f} km",
            boundaries,
            grid.z.values[k],
        ),
    ]


def model_sections(model: Model) -> Figure:
    """One model, through its centre."""
    cuts = _cuts(model.grid, model.boundaries(), tuple(count // 2 for count in model.grid.shape))
    figure, grid = panels(1, len(cuts), 4.0)
    rock = model.vp[model.underground]
    # One scale for all, since the colour bar widens that of a uniform model.
    scale = mpl_colors.Normalize(rock.min(), rock.max())
    for panel, cut in zip(grid[0], cuts):
        image = cut.draw(panel, model.vp, "Velocity", cmap=VELOCITY_COLOURS, norm=scale)
    figure.colorbar(image, ax=grid, label="m/s")
    return figure


def thomsen_sections(model: Model) -> Figure:
    """δ and ε through the centre of an anisotropic model, on one colour scale, with any axis."""
    assert model.thomsen
    cuts = _cuts(model.grid, model.boundaries(), tuple(count // 2 for count in model.grid.shape))
    figure, grid = panels(1, 2, 3.8) if model.grid.is_line else panels(2, 3, 3.0)
    rock = [values[model.underground] for values in model.thomsen]
    low, high = min(0, *map(np.min, rock)), max(0.05, *map(np.max, rock))
    for row, title, values in zip(grid.reshape(2, -1), "δε", model.thomsen):
        for panel, cut in zip(row, cuts):
            image = cut.draw(panel, values, title, cmap="viridis", vmin=low, vmax=high)
        for panel, cut, lean in zip(row, cuts[:2], model.symmetry()[2:]):
            _draw_axes(panel, cut, lean, model.symmetry()[2:])
    figure.colorbar(image, ax=grid, pad=0.01)
    return figure


def _draw_axes(panel: Axes, cut: _Cut, along: np.ndarray, lean: list[np.ndarray]) -> None:
    """As dashes on a vertical cut, ``along`` which they lean by so much."""
    some = tuple(
        slice(n // (2 * _DASHES), None, max(n // _DASHES, 1)) for n in along[cut.index].shape
    )
    down = np.sqrt(1 - lean[0][cut.index] ** 2 - lean[1][cut.index] ** 2)
    style: dict[str, Any] = {
        "headlength": 0,
        "headaxislength": 0,
        "headwidth": 1,
        "pivot": "middle",
        "width": 0.004,
    }
    places = cut.across.values[some[0]], cut.down.values[some[1]]
    panel.quiver(
        *places, along[cut.index][some].T, down[some].T, angles="xy", color="w", scale=22, **style
    )


def coverage_field(model: Model) -> Field:
    """For a model that has its coverage."""
    assert model.coverage is not None
    limits = 0, np.percentile(model.coverage[model.covered], 97)
    return Field("Ray coverage", "× its mean", [model.coverage], "magma", limits, veiled=False)


def model_history(result: Model, frames: Sequence[np.ndarray]) -> Slices:
    """From each iteration's thinned velocity. It opens at the strongest well-lit lateral change."""
    some, start = result.thinned(), frames[0]
    assert some.coverage is not None
    updates = [100 * (frame / start - 1) for frame in frames]
    interest = np.abs(updates[-1] - updates[-1].mean(axis=(0, 1))) * np.minimum(some.coverage, 1)
    rock = some.underground
    limits = (
        min(frame[rock].min() for frame in frames),
        max(frame[rock].max() for frame in frames),
    )
    top = symmetric(updates[-1][some.covered & rock], 99.9)["vmax"]
    fields = [
        Field("Start", "m/s", [start], VELOCITY_COLOURS, limits, veiled=False),
        Field("Result", "m/s", frames, VELOCITY_COLOURS, limits),
        Field("Update", "%", updates, "RdBu_r", (-top, top)),
        coverage_field(some),
    ]
    through = tuple(map(int, np.unravel_index((interest * rock).argmax(), start.shape)))
    return Slices(some.grid, fields, some.covered, through, some.boundaries())


def still(slices: Slices) -> Figure:
    """The last iteration of four fields, as the viewer first shows them and along the other axes."""
    cuts, veil = (
        _cuts(slices.grid, slices.boundaries, slices.through),
        np.where(slices.constrained, np.nan, 0.0),
    )
    figure, grid, bars = (
        regular_panels(2, 2, 3.8, (0, 1)) if slices.grid.is_line else regular_panels(4, 3, 3.0, [2])
    )
    for row, bar, field in zip(grid.reshape(4, -1), bars.ravel(), slices.fields):
        colours = {"cmap": field.colours, "vmin": field.limits[0], "vmax": field.limits[1]}
        for panel, cut in zip(row, cuts):
            image = cut.draw(panel, field.frames[-1], field.title, **colours)
            if field.veiled:
                cut.draw(
                    panel, veil, field.title, cmap=mpl_colors.ListedColormap(["0.8"]), alpha=0.9
                )
        figure.colorbar(image, cax=bar, label=field.unit)
    return figure
