"""How well a tomography fits its picks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.report.style import (
    ACCENT,
    AFTER,
    BEFORE,
    count_across,
    fit_scale,
    lateral_label,
    regular_panels,
    symmetric,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(history: list[Iteration]) -> Figure:
    """Misfit, update size and picks kept, by iteration."""
    figure, [[fit, change, kept]], _ = regular_panels(1, 3, 3.2)
    factor, unit = history[0].shown
    numbers = [entry.number for entry in history]
    fit.plot(numbers, [factor * entry.misfit for entry in history], "o-", color=AFTER, label="all")
    if history[0].held_out_misfit is not None:
        held_out = [factor * (entry.held_out_misfit or np.nan) for entry in history]
        fit.plot(numbers, held_out, "s--", color=ACCENT, markersize=4, label="held out")
    fit.set(title="Misfit", ylabel=unit)
    fit_scale(fit, [entry.misfit for entry in history])
    fit.legend()
    change.bar(numbers[1:], [100 * entry.update for entry in history[1:]], color=AFTER)
    change.set(title="Update", ylabel="rms change of velocity (%)")
    kept.plot(numbers, [100 * e.picks_kept / e.picks for e in history], "o-", color=AFTER)
    kept.set(title="Picks kept", ylabel="%", ylim=(0, 104))
    for panel in (fit, change, kept):
        count_across(panel)
    return figure


def residuals(table: dict[str, np.ndarray], grid: Grid, factor: float, unit: str) -> Figure:
    """Residuals before and after at the reflectors, on one scale, and their histograms."""
    figure, [[left, right, histogram]], [[bar]] = regular_panels(1, 3, 3.8, [1])
    local = grid.frame.to_local(np.column_stack([table["reflector_x"], table["reflector_y"]]))
    before, after = factor * table["residual_before"], factor * table["residual_after"]
    limits = symmetric(before, 98)
    for panel, title, values in ((left, "Before", before), (right, "After", after)):
        position = local[:, 0] / 1e3, table["reflector_z"] / 1e3
        dots = panel.scatter(*position, c=values, s=7, linewidths=0, cmap="coolwarm", **limits)
        panel.set(title=title, xlabel=lateral_label(grid, "x"), ylabel="depth (km)")
        panel.invert_yaxis()
    figure.colorbar(dots, cax=bar, label=f"residual ({unit})")
    edges = np.linspace(limits["vmin"], limits["vmax"], 82) * 1.3
    for label, values, colour in (("before", before, BEFORE), ("after", after, AFTER)):
        counts = np.histogram(values[np.isfinite(values)], edges)[0]
        histogram.stairs(counts, edges, fill=True, color=colour, alpha=0.75, label=label)
    histogram.set(title="Distribution", xlabel=f"residual ({unit})", ylabel="picks")
    histogram.legend()
    return figure
