"""Several runs in one figure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tomo_hpc.data.volumes import Model
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.style import in_kilometres, lateral_label, panels, show

_PER_ROW, _MOST_SECTIONS = 3, 11


def runs_side_by_side(
    title: str,
    labels: Sequence[str],
    histories: Sequence[list[dict[str, Any]]],
    models: Sequence[Callable[[], Model | None]],
) -> Figure:
    """Each run's convergence, and the middle line of its model on a common colour scale."""
    sections = [
        (label, model.grid, model.vp[:, model.grid.y.count // 2].copy())
        for label, read in zip(labels[:_MOST_SECTIONS], models)
        if (model := read())
    ]
    figure, grid = panels(len(sections) // _PER_ROW + 1, _PER_ROW, 3.2)
    fit, *others = grid.ravel()
    for label, history in zip(labels, histories):
        if history:
            unit = history[0].get("unit")
            key, factor = ("misfit", 1e3 if unit == "s" else 1) if unit else ("semblance", 1)
            fit.plot([factor * entry[key] for entry in history], "o-", markersize=3, label=label)
            fit.set_ylabel(f"misfit ({unit.replace('s', 'ms')})" if unit else key)
    fit.set(title=title or "Convergence", xlabel="iteration")
    fit.xaxis.set_major_locator(MaxNLocator(integer=True))
    if any(histories):
        fit.legend()
    for panel in others[len(sections) :]:
        panel.set_axis_off()
    for panel, (label, axes, vp) in zip(others, sections):
        low, high = (f([f(section[2]) for section in sections]) for f in (np.min, np.max))
        across, down = in_kilometres(axes.x), in_kilometres(axes.z)
        image = show(panel, vp, across, down, cmap=VELOCITY_COLOURS, vmin=low, vmax=high)
        panel.set(title=label, xlabel=lateral_label(axes, "x"), ylabel="depth (km)")
    if sections:
        figure.colorbar(image, ax=grid, label="m/s", pad=0.01)
    return figure
