"""The ground and the seabed in figures. Nothing is drawn above the ground."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Axis, Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Boundaries = Mapping[str, np.ndarray]
"""Any of ``surface`` and ``seabed``, as depths (m) over a grid's columns."""

_COLOURS = {"surface": "black", "seabed": "white"}
_LINE_WIDTH = 1.0  # points


def depth_label(grid: Grid) -> str:
    """It names the datum, unless that is 0."""
    datum = grid.frame.datum
    return f"depth (km), datum at {datum:g} m" if datum else "depth (km)"


def draw_profiles(panel: Axes, across: np.ndarray, profiles: Boundaries) -> None:
    """On a section in km: the lines of depths (m) at the positions ``across``, and blank air."""
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    across = np.concatenate([[left], across, [right]])
    for name, depths in profiles.items():
        z = np.pad(depths, 1, "edge") / 1e3
        if name == "surface":
            panel.fill_between(across, np.minimum(z, top), z, color="white", linewidth=0, zorder=2)
        panel.plot(across, z, linewidth=_LINE_WIDTH, zorder=2, color=_COLOURS[name])
    panel.set(xlim=(left, right), ylim=(bottom, top))


def draw_outcrops(panel: Axes, x: Axis, y: Axis, depth: float, maps: Boundaries) -> None:
    """On a slice at a ``depth`` (m), with axes in km: where it cuts them, and blank air."""
    left, right, *ends = panel.images[0].get_extent()
    across, up = [left, *x.values, right], [min(ends), *y.values, max(ends)]
    for name, depths in maps.items():
        z = np.pad(depths, 1, "edge").T
        if name == "surface" and z.max() > depth:
            panel.contourf(across, up, z, [depth, z.max()], colors="white", zorder=2)
        if z.min() < depth < z.max():
            panel.contour(
                across,
                up,
                z,
                [depth],
                colors=_COLOURS[name],
                linewidths=_LINE_WIDTH,
                linestyles="-",
            )
