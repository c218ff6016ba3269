"""Depth images and their common-image gathers."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import ImageGathers, Volume
from tomo_hpc.imaging.gathers import Flatness, flatness_sums, stacked
from tomo_hpc.report.ground import depth_label, draw_profiles
from tomo_hpc.report.layout import GATHERS_PANEL
from tomo_hpc.report.seismic import balanced, draw_section
from tomo_hpc.report.style import in_kilometres, lateral_label, panels, show, symmetric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GAP = 2  # traces between gathers
_SHORT_LINE = 2000.0  # m, under which tenths of a kilometre would not tell gathers apart


def gather_columns(grid: Grid, count: int) -> np.ndarray:
    """The x numbers of evenly spread gathers, away from the ends."""
    return np.unique(np.linspace(0.15, 0.85, count) * (grid.x.count - 1)).astype(int)


def draw_gathers(panel: Axes, gathers: ImageGathers, columns: np.ndarray, line: int) -> float:
    """Gathers side by side, with offset rising to the right. Returns their pitch in traces."""
    block = np.concatenate(
        [gathers.read(slice(i, i + 1), slice(line, line + 1))[0] for i in columns]
    )
    block = block.reshape(len(columns), -1, block.shape[-1])
    ground = None if gathers.surface is None or gathers.in_time else gathers.surface[columns, line]
    if ground is not None:
        block = block * (gathers.grid.z.values >= ground[:, None, None])
    block = balanced(block)
    traces = np.pad(block, ((0, 0), (0, _GAP), (0, 0))).reshape(-1, block.shape[-1])
    show(
        panel,
        traces,
        Axis(0, 1, len(traces)),
        gathers.grid.z if gathers.in_time else in_kilometres(gathers.grid.z),
        cmap="gray_r",
        **symmetric(traces),
    )
    pitch = block.shape[1] + _GAP
    if ground is not None:
        draw_profiles(panel, np.arange(len(traces)), {"surface": np.repeat(ground, pitch)})
    is_short = gathers.grid.x.length < _SHORT_LINE
    labels = [f"{x:.0f}" if is_short else f"{x / 1e3:.1f}" for x in gathers.grid.x.values[columns]]
    panel.set_xticks(pitch * np.arange(len(columns)) + (pitch - _GAP - 1) / 2, labels)
    traces_are = "shots" if gathers.by_shot else "offsets"
    label = lateral_label(gathers.grid, "x").replace("(km)", "(m)" if is_short else "(km)")
    label += f"; {traces_are} up to {gathers.offsets[-1]:.0f} m in each"
    panel.set(
        xlabel=label, ylabel="vertical time (s)" if gathers.in_time else depth_label(gathers.grid)
    )
    return pitch


def images_and_gathers(migrations: dict[str, ImageGathers], y: float) -> Figure:
    """For each titled migration, the line nearest to y: its image above, and its gathers below."""
    figure, grid = panels(2, len(migrations), 4.4, sharey=True)
    for (above, below), (title, gathers) in zip(grid.T, migrations.items()):
        line = int(gathers.grid.y.nearest(np.array(y)))
        planes = (
            gathers.read(slice(i, i + 64), slice(line, line + 1))
            for i in range(0, gathers.grid.x.count, 64)
        )
        images, sums = zip(*((stacked(block), flatness_sums(block)) for block in planes))
        ground = None if gathers.surface is None else gathers.surface[:, line : line + 1]
        image = replace(Volume.of(gathers.grid, np.concatenate(images)), surface=ground)
        draw_section(above, image, 0, not gathers.in_time)
        above.set_title(title + ("" if gathers.grid.is_line else f", y = {y / 1e3:.2f} km"))
        count = max(3, 16 // len(migrations) // len(gathers.azimuths))
        draw_gathers(below, gathers, gather_columns(gathers.grid, count), line)
        flatness = Flatness.of(np.sum(sums, axis=0)).semblance
        below.set(title=f"{title}: gathers, flatness {flatness:.3f}", gid=GATHERS_PANEL)
    return figure
