"""Wells and layers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.layers import Layers
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.data.wells import Checkshots, Markers, SonicLogs, WellPoints
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.method import Ties
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.style import (
    ACCENT,
    AFTER,
    BEFORE,
    count_across,
    fit_scale,
    in_kilometres,
    lateral_label,
    panels,
    show,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WELLS = 6
_MAPS_PER_ROW = 4
_COLUMNS = {
    "velocity": ("V (m/s)", ".0f"),
    "gradient": ("k (1/s)", ".3f"),
    "delta": ("δ", ".3f"),
    "epsilon": ("ε", ".3f"),
    "tilt": ("tilt (°)", ".1f"),
    "tilt_azimuth": ("towards (°)", ".0f"),
    "mistie_mean": ("mean mistie (m)", ".2f"),
    "mistie_deviation": ("its deviation (m)", ".2f"),
}


def evolution_tables(history: list[Iteration]) -> dict[str, list[list[str]]]:
    """For each layer or horizon, a heading and a row for each iteration (Adler's table 1)."""
    tables = {}
    for name, last in history[-1].table.items():
        keys = [key for key in _COLUMNS if key in last]
        tables[name] = [["iteration", *(_COLUMNS[key][0] for key in keys)]]
        for entry in history:
            row = entry.table.get(name, {})
            cells = (format(row.get(key, np.nan), _COLUMNS[key][1]) for key in keys)
            unsigned = (cell if float(cell) else cell.lstrip("-") for cell in cells)
            tables[name].append([str(entry.number), *unsigned])
    return tables


def terms_and_ties(history: list[Iteration], before: Ties, after: Ties) -> Figure:
    """The seismic and the well term by iteration, and each tie before and after."""
    figure, [[seismic, wells, ties]] = panels(1, 3, 3.4)
    factor, unit = history[0].shown
    for panel, title, label, values in (
        (seismic, "Seismic term", f"misfit ({unit})", [factor * e.misfit for e in history]),
        (wells, "Well term", "rms mistie (m)", [e.well_misfit or np.nan for e in history]),
    ):
        panel.plot(values, "o-", color=AFTER)
        fit_scale(panel, values)
        panel.set(title=title, ylabel=label)
        count_across(panel)
    for label, found, colour in (("before", before, BEFORE), ("after", after, AFTER)):
        ties.plot(found.mistie, after.position[:, 2] / 1e3, "o", ms=4, color=colour, label=label)
    ties.set(title="Ties", xlabel="model's depth − well's (m)", ylabel="depth (km)")
    ties.invert_yaxis()
    ties.legend()
    return figure


def along_wells(
    start: Model,
    result: Model,
    markers: Markers | None,
    checkshots: Checkshots | None,
    logs: SonicLogs | None,
) -> Figure:
    """The model's velocity along each well, over its sonic log and with its markers."""
    tables: list[WellPoints] = [t for t in (logs, markers, checkshots) if t is not None]
    names = list(dict.fromkeys(name for table in tables for name in np.unique(table.well)))
    count = min(len(names), _MOST_WELLS)
    figure, grid = panels(-(-len(names) // count), count, 5.0, sharey=True, sharex=True)
    z = result.grid.z.values
    for panel in grid.ravel()[len(names) :]:
        panel.set_axis_off()
    for panel, name in zip(grid.ravel(), names):
        track = np.vstack([np.column_stack([t.x, t.y, t.z])[t.well == name] for t in tables])
        track = track[np.argsort(track[:, 2])]
        path = np.column_stack([np.interp(z, track[:, 2], track[:, k]) for k in (0, 1)])
        if logs is not None and len(log := logs[logs.well == name]):
            panel.plot(log.velocity, log.z / 1e3, color=ACCENT, linewidth=0.5, label="sonic")
        for label, model, colour in (("start", start, BEFORE), ("result", result, AFTER)):
            velocity = sample(model.grid, model.vp, model.grid.frame.to_local(path), z)
            panel.plot(velocity, z / 1e3, color=colour, label=label)
        if markers is not None:
            own = markers[markers.well == name]
            for horizon, depth in zip(own.horizon, own.z / 1e3):
                panel.axhline(depth, color="black", linewidth=0.6, linestyle="--")
                panel.text(0.02, depth, horizon, va="bottom", transform=panel.get_yaxis_transform())
        panel.set(title=name, xlabel="vp (m/s)")
    for row in grid:
        row[0].set(ylabel="depth (km)", ylim=(z[-1] / 1e3, z[0] / 1e3))
    grid[0, 0].legend(loc="upper right")
    return figure


def velocity_maps(layers: Layers, names: list[str], wells: np.ndarray) -> Figure:
    """V(x, y) of each layer where it has not pinched out, with the wells' local positions (n, 2)."""
    return layer_maps(layers.grid, layers.base_maps(), layers.velocity_maps()[:-1], names, wells)


def layer_maps(
    grid: Grid, bases: np.ndarray, velocities: np.ndarray, names: list[str], wells: np.ndarray
) -> Figure:
    """The same from maps [layer, x, y] in m and m/s, from the top down. The flood has no name."""
    count = min(len(names), _MAPS_PER_ROW)
    maps = np.where(np.diff(bases, axis=0, prepend=0) > 1, velocities, np.nan)
    figure, rows = panels(-(-len(names) // count), count, 3.6)
    for panel in rows.ravel()[len(names) :]:
        panel.set_axis_off()
    for panel, name, values in zip(rows.ravel(), names, maps):
        title = f"Layer above {name}" if name else "Below the last horizon"
        key, axis = ("y", grid.y) if grid.x.count == 1 else ("x", grid.x)
        panel.set(title=title, xlabel=lateral_label(grid, key))
        if 1 in values.shape:
            panel.plot(axis.values / 1e3, values.ravel(), color=AFTER)
            panel.set_ylabel("V (m/s)")
            continue
        # A range of at least 4% keeps an even layer from looking patchy.
        shown = values[np.isfinite(values)]
        low, high = (shown.min(), shown.max()) if shown.size else (0, 1)
        spare = max(0.04 * abs(high) - (high - low), 0) / 2
        limits = {"vmin": low - spare, "vmax": high + spare, "cmap": VELOCITY_COLOURS}
        image = show(panel, values, in_kilometres(grid.x), in_kilometres(grid.y), **limits)
        figure.colorbar(image, ax=panel, label="V (m/s)")
        panel.plot(*wells.T / 1e3, "o", color="black", fillstyle="none", scalex=False, scaley=False)
        panel.invert_yaxis()
        panel.set_ylabel(lateral_label(grid, "y"))
    return figure
