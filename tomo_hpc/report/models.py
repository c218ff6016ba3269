"""Slices through depth models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.report.style import in_kilometres, lateral_label, panels, show, symmetric

VELOCITY_COLOURS = "turbo"


@dataclass(frozen=True)
class _Cut:
    index: tuple[int | slice, ...]
    across: Axis
    down: Axis
    labels: tuple[str, str]
    place: str
    is_map: bool = False

    def draw(self, panel: Axes, values: np.ndarray, title: str, **options: Any) -> Any:
        image = show(panel, values[self.index], self.across, self.down, **options)
        panel.set(title=title + self.place, xlabel=self.labels[0], ylabel=self.labels[1])
        if self.is_map:
            panel.invert_yaxis()
        return image


def _cuts(grid: Grid, through: tuple[int, ...]) -> list[_Cut]:
    """The section of a line, or three slices through one sample of a cube."""
    x, y, z = map(in_kilometres, grid.axes)
    x_label, y_label, z_label = lateral_label(grid, "x"), lateral_label(grid, "y"), "depth (km)"
    (i, j, k), every = through, slice(None)
    if grid.is_line:
        return [_Cut((every, 0), x, z, (x_label, z_label), "")]
    return [
        _Cut((every, j), x, z, (x_label, z_label), f", y = {y.values[j]:.2f} km"),
        _Cut((i,), y, z, (y_label, z_label), f", x = {x.values[i]:.2f} km"),
        _Cut((every, every, k), x, y, (x_label, y_label), f", depth {z.values[k]:.2f} km", True),
    ]


def model_sections(model: Model) -> Figure:
    """One model, through its centre."""
    cuts = _cuts(model.grid, tuple(count // 2 for count in model.grid.shape))
    figure, grid = panels(1, len(cuts), 4.0)
    limits = {"vmin": model.vp.min(), "vmax": model.vp.max()}
    for panel, cut in zip(grid[0], cuts):
        image = cut.draw(panel, model.vp, "Velocity", cmap=VELOCITY_COLOURS, **limits)
    figure.colorbar(image, ax=grid, label="m/s")
    return figure


def thomsen_sections(model: Model) -> Figure:
    """δ and ε through the centre of an anisotropic model, on one colour scale."""
    assert model.thomsen
    cuts = _cuts(model.grid, tuple(count // 2 for count in model.grid.shape))
    figure, grid = panels(1, 2, 3.8) if model.grid.is_line else panels(2, 3, 3.0)
    low, high = min(0, *map(np.min, model.thomsen)), max(0.05, *map(np.max, model.thomsen))
    for row, title, values in zip(grid.reshape(2, -1), "δε", model.thomsen):
        for panel, cut in zip(row, cuts):
            image = cut.draw(panel, values, title, cmap="viridis", vmin=low, vmax=high)
    figure.colorbar(image, ax=grid, pad=0.01)
    return figure


def model_comparison(start: Model, result: Model) -> Figure:
    """Start, result, update and coverage, through the strongest well-lit lateral change."""
    assert result.coverage is not None
    update = 100 * (result.vp / start.vp - 1)
    interest = np.abs(update - update.mean(axis=(0, 1))) * np.minimum(result.coverage, 1)
    cuts = _cuts(start.grid, tuple(map(int, np.unravel_index(interest.argmax(), update.shape))))
    low, high = min(start.vp.min(), result.vp.min()), max(start.vp.max(), result.vp.max())
    velocity = {"cmap": VELOCITY_COLOURS, "vmin": low, "vmax": high}
    brightest = max(np.percentile(result.coverage, 99), 1e-6)
    fields = [
        ("Start", start.vp, "m/s", velocity),
        ("Result", result.vp, "m/s", velocity),
        ("Update", update, "%", {"cmap": "RdBu_r", **symmetric(update, 99.9)}),
        ("Coverage", result.coverage, "× mean", {"cmap": "magma", "vmin": 0, "vmax": brightest}),
    ]
    figure, grid = panels(2, 2, 3.8) if start.grid.is_line else panels(4, 3, 3.0)
    for row, (title, values, unit, options) in zip(grid.reshape(4, -1), fields):
        for panel, cut in zip(row, cuts):
            image = cut.draw(panel, values, title, **options)
        figure.colorbar(image, ax=list(row), label=unit, pad=0.01)
    return figure
