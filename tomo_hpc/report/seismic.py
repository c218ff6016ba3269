"""Seismic sections, and what was picked on them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.volumes import Volume
from tomo_hpc.lazy import mpl_collections, ndimage
from tomo_hpc.report.ground import depth_label, draw_profiles
from tomo_hpc.report.style import in_kilometres, lateral_label, panels, show, symmetric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TRACES = 1500


def balanced(traces: np.ndarray) -> np.ndarray:
    """Traces with one slow gain for all, so that deep events show beside shallow ones."""
    power = (traces.astype(float) ** 2).reshape(-1, traces.shape[-1]).mean(axis=0)
    level = np.sqrt(np.abs(ndimage.uniform_filter1d(power, max(len(power) // 5, 1))))
    return traces / (level + 0.05 * level.max() + 1e-30)


def draw_section(panel: Axes, volume: Volume, line: int, in_depth: bool = False) -> None:
    """One line of constant y, in grey."""
    grid = volume.grid
    stride = -(-grid.x.count // _MOST_TRACES)
    traces = volume.read(slice(0, None, stride), slice(line, line + 1))[:, 0]
    ground = volume.surface[::stride, line] if in_depth and volume.surface is not None else None
    traces = balanced(traces if ground is None else traces * (grid.z.values >= ground[:, None]))
    across = in_kilometres(Axis(grid.x.start, grid.x.step * stride, len(traces)))
    down = in_kilometres(grid.z) if in_depth else grid.z
    show(panel, traces, across, down, cmap="gray_r", **symmetric(traces))
    if ground is not None:
        draw_profiles(panel, across.values, {"surface": ground})
    panel.set(xlabel=lateral_label(grid, "x"), ylabel=depth_label(grid) if in_depth else "time (s)")


def picks_over_stack(stack: Volume, picks: StackPicks) -> Figure:
    """The most picked line of the stack, bare and with its picks."""
    grid = stack.grid
    picks = picks.in_frame(grid.frame)
    lines = grid.y.nearest(picks.y)
    line = int(np.bincount(lines).argmax())
    picks = picks[lines == line]
    figure, [[bare, picked]] = panels(1, 2, 6.5, sharey=True)
    place = "" if grid.is_line else f", y = {grid.y.values[line] / 1e3:.2f} km"
    for panel, title in ((bare, "Stack"), (picked, "Picks")):
        draw_section(panel, stack, line)
        panel.set_title(title + place)
    reach = np.array([-1, 1]) * max(grid.x.length / 250, grid.x.step)
    ends = (picks.x[:, None] + reach) / 1e3, picks.t0[:, None] + picks.dtdx[:, None] * reach
    dashes = mpl_collections.LineCollection(
        list(np.stack(ends, axis=-1)), array=picks.vnmo, cmap="turbo"
    )
    picked.add_collection(dashes, autolim=False)
    figure.colorbar(dashes, ax=picked, label="NMO velocity (m/s)")
    return figure


def sections(volumes: dict[str, Volume], in_depth: bool = False) -> Figure:
    """The middle line of each titled volume."""
    figure, [row] = panels(1, len(volumes), 5.0, sharey=True)
    for panel, (title, volume) in zip(row, volumes.items()):
        draw_section(panel, volume, volume.grid.y.count // 2, in_depth)
        panel.set_title(title)
    return figure
