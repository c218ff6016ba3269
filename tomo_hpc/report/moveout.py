"""Residual moveout: picks on common-image gathers, and maps of misfit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.formats import hdf5
from tomo_hpc.report.ground import depth_label
from tomo_hpc.report.images import draw_gathers
from tomo_hpc.report.sheet import PICKS_IN_FIGURES, Sheet
from tomo_hpc.report.style import ACCENT, lateral_label, panels, symmetric

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, np.ndarray]

_MOST_HORIZONS = 8
_DEPTH_BANDS = 4
_MOST_ITERATIONS = 5


def show_moveout_maps(
    sheet: Sheet, path: Path, grid: Grid, offset: float, shown: tuple[float, str]
) -> None:
    """From the table `misfit_maps`, whose moveout is that at ``offset`` (m).

    ``shown`` is the factor that takes its misfits to the unit in which they are shown, and that unit.
    """
    factor, unit = shown

    def table() -> dict[str, np.ndarray]:
        return hdf5.table_sample(path, "misfit_maps", PICKS_IN_FIGURES)

    sheet.figure(
        "misfit_maps",
        "Each event's rms misfit, by iteration.",
        lambda: misfit_maps(table(), grid, factor, unit),
    )
    sheet.figure(
        "rmo_maps", "Residual moveout before and after.", lambda: rmo_maps(table(), grid, offset)
    )


def show_moveout(sheet: Sheet, path: Path, gathers: ImageGathers) -> None:
    """The table `moveout`, on the common-image gathers that were picked."""
    sheet.figure(
        "moveout",
        "The picks, and the moveout that the new model predicts in the same gathers. Where the "
        "two agree, migrating with it will flatten the event.",
        lambda: picks_on_gathers(gathers, hdf5.whole_table(path, "moveout")),
    )


def picks_on_gathers(gathers: ImageGathers, picks: Columns) -> Figure:
    """The most picked line's gathers, with the picks and, if the table has them, the predictions."""
    grid = gathers.grid
    x, y = grid.frame.to_local(np.column_stack([picks["x"], picks["y"]])).T
    i, j = grid.x.nearest(x), grid.y.nearest(y)
    line = int(np.bincount(j).argmax())
    picked = np.unique(i[j == line])
    count = max(3, 12 // len(gathers.azimuths))
    columns = picked[np.unique((np.linspace(0.1, 0.9, count) * (len(picked) - 1)).astype(int))]
    figure, [[panel]] = panels(1, 1, 6.5)
    pitch = draw_gathers(panel, gathers, columns, line)
    shown = (j == line) & np.isin(i, columns)
    turns = np.radians(picks["azimuth"][shown, None] - gathers.azimuths)
    sector = np.cos(turns if not gathers.station_levels.is_reciprocal else 2 * turns).argmax(axis=1)
    within = np.interp(picks["offset"][shown], gathers.offsets, np.arange(len(gathers.offsets)))
    across = pitch * np.searchsorted(columns, i[shown]) + sector * len(gathers.offsets) + within
    style = {"linestyle": "none", "scalex": False, "scaley": False}
    panel.plot(
        across,
        picks["z"][shown] / 1e3,
        marker="_",
        markersize=3,
        color=ACCENT,
        label="picked",
        **style,
    )
    if "predicted_z" in picks:
        depth = picks["predicted_z"][shown] / 1e3
        panel.plot(
            across, depth, marker=".", markersize=1.5, color="#00a0ff", label="predicted", **style
        )
    panel.legend(loc="lower right", frameon=True, markerscale=3)
    return figure


def _groups(events: Columns) -> dict[str, np.ndarray]:
    """Interpreted horizons from the top down, or bands of depth for local events."""
    names, index, counts = np.unique(events["horizon"], return_inverse=True, return_counts=True)
    if len(names) <= len(index) / 5:
        largest = np.argsort(-counts, kind="stable")[:_MOST_HORIZONS]
        by_depth = sorted(largest, key=lambda number: events["z"][index == number].mean())
        return {str(names[number]): index == number for number in by_depth}
    edges = np.quantile(events["z"], np.linspace(0, 1, _DEPTH_BANDS + 1))
    band = np.searchsorted(edges[1:-1], events["z"])
    return {
        f"{edges[k] / 1e3:.1f} to {edges[k + 1] / 1e3:.1f} km": band == k
        for k in range(_DEPTH_BANDS)
    }


def _maps(
    events: Columns, grid: Grid, fields: dict[str, np.ndarray], label: str, **colours: object
) -> Figure:
    """A column for each field. A survey gets a row of maps for each horizon, and a line one section."""
    x, y = grid.frame.to_local(np.column_stack([events["x"], events["y"]])).T / 1e3
    groups = {"": np.ones(len(x), bool)} if grid.is_line else _groups(events)
    figure, rows = panels(
        len(groups), len(fields), 3.6 if grid.is_line else 2.3, sharex=True, sharey=True
    )
    down = events["z"] / 1e3 if grid.is_line else y
    for row, (name, chosen) in zip(rows, groups.items()):
        size = 6 if grid.is_line else float(np.clip(2.5e4 / max(chosen.sum(), 1), 2, 60))
        for panel, values in zip(row, fields.values()):
            dots = panel.scatter(
                x[chosen], down[chosen], size, values[chosen], marker="s", linewidths=0, **colours
            )
            if np.isnan(values[chosen]).all():
                panel.text(0.5, 0.5, "no picks to show", ha="center", transform=panel.transAxes)
        row[0].set_ylabel(
            depth_label(grid) if grid.is_line else f"{name}\n{lateral_label(grid, 'y')}"
        )
    for top, bottom, title in zip(rows[0], rows[-1], fields):
        top.set_title(title)
        bottom.set_xlabel(lateral_label(grid, "x"))
    if grid.is_line:
        rows[0, 0].invert_yaxis()
    figure.colorbar(dots, ax=rows, label=label, shrink=min(1, 2 / len(groups)), pad=0.01)
    return figure


def misfit_maps(events: Columns, grid: Grid, factor: float, unit: str) -> Figure:
    """Each event's rms misfit, for some iterations from the first to the last."""
    last = sum(name.startswith("rms_") for name in events) - 1
    numbers = [*range(min(last, _MOST_ITERATIONS - 1)), last]
    fields = {f"Iteration {number}": factor * events[f"rms_{number}"] for number in numbers}
    top = symmetric(fields["Iteration 0"], 95)["vmax"]
    return _maps(events, grid, fields, f"rms misfit ({unit})", cmap="viridis", vmin=0, vmax=top)


def rmo_maps(events: Columns, grid: Grid, offset: float) -> Figure:
    """The moveout at one offset as picked, and what of it the final model leaves unexplained."""
    fields = {"Picked": events["rmo_picked"], "Unexplained": events["rmo_left"]}
    label = f"residual moveout at {offset:.0f} m (m)"
    return _maps(
        events, grid, fields, label, cmap="coolwarm", **symmetric(events["rmo_picked"], 97)
    )
