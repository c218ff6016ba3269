"""Figures of what the report has none for: any field, and a crossline, a level or a column of one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.api.from_dataset import Fields
from tomo_hpc.api.to_dataset import UNITS
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import BOUNDARIES, below_ground
from tomo_hpc.errors import InputError
from tomo_hpc.report.ground import depth_label, draw_outcrops, draw_profiles
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.seismic import balanced
from tomo_hpc.report.style import AFTER, in_kilometres, lateral_label, panels, show, symmetric

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def is_slice(grid: Grid) -> bool:
    """Whether it has no section along x, which the report's figures all show."""
    return 1 in (grid.x.count, grid.z.count)


def slice_of(fields: Fields, name: str) -> Figure:
    """A variable over two axes as a picture, or over one as a curve. A cube gives its middle line."""
    grid, in_depth = fields.grid, fields.vertical == "z"
    is_cube = min(grid.shape) > 1
    line = slice(grid.y.count // 2, grid.y.count // 2 + 1) if is_cube else slice(None)
    values = fields.reader(name, fields.axes)(slice(None), line)
    if not (varying := [k for k in range(3) if values.shape[k] > 1]):
        raise InputError(f"{fields.place}: has only one sample. Select a wider range.")
    maps = {key: z[:, line] for key, z in fields.arrays(BOUNDARIES if in_depth else ()).items()}
    if "surface" in maps:
        values = np.where(below_ground(grid, maps["surface"]), values, np.nan)
    values = values.squeeze()

    axes = [*map(in_kilometres, grid.axes[:2]), in_kilometres(grid.z) if in_depth else grid.z]
    labels = [*(lateral_label(grid, key) for key in "xy"), "time (s)"]
    labels[2] = depth_label(grid) if in_depth else labels[2]
    places = [f"x = {axes[0].start:.2f} km", f"y = {axes[1].values[line][0]:.2f} km"]
    places += [f"depth {axes[2].start:.2f} km" if in_depth else f"time {grid.z.start:g} s"]
    is_inline = grid.is_line and varying == [0, 2]
    title = ", ".join([name, *(places[k] for k in range(3) if k not in varying and not is_inline)])
    unit = "" if UNITS[name] == "1" else UNITS[name]

    figure, [[panel]] = panels(1, 1, 4.0)
    first, last = varying[0], varying[-1]
    if first == last:
        curve = [(axes[first].values, labels[first]), (values, unit or name)]
        (across, x_label), (down, y_label) = curve[::-1] if first == 2 else curve
        panel.plot(across, down, color=AFTER)
        panel.set(title=title, xlabel=x_label, ylabel=y_label)
        panel.yaxis.set_inverted(first == 2)
        return figure
    if name == "amplitude":
        values = balanced(np.nan_to_num(values)) if last == 2 else values
        image = show(panel, values, axes[first], axes[last], cmap="gray_r", **symmetric(values))
    else:
        colours = VELOCITY_COLOURS if name in ("vp", "vnmo") else "magma"
        image = show(panel, values, axes[first], axes[last], cmap=colours)
        figure.colorbar(image, ax=panel, label=unit)
    if last == 2:
        draw_profiles(panel, axes[first].values, {key: z.ravel() for key, z in maps.items()})
    else:
        draw_outcrops(panel, axes[0], axes[1], grid.z.start, maps)
        panel.set_ylim(*sorted(image.get_extent()[2:]))
    panel.set(title=title, xlabel=labels[first], ylabel=labels[last])
    return figure
