"""Several runs in one figure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_hpc.data.volumes import Model
from tomo_hpc.report.ground import depth_label, draw_profiles
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.style import count_across, in_kilometres, lateral_label, panels, show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PER_ROW, _MOST_SECTIONS = 3, 11


def runs_side_by_side(
    title: str,
    labels: Sequence[str],
    histories: Sequence[list[dict[str, Any]]],
    models: Sequence[Callable[[], Model | None]],
) -> Figure:
    """Each run's convergence, and the middle line of its model on a common colour scale."""
    sections = [
        (label, _middle_line(model))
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
    fit.set_title(title or "Convergence")
    count_across(fit)
    if any(histories):
        fit.legend()
    for panel in others[len(sections) :]:
        panel.set_axis_off()
    if not sections:
        return figure
    rock = np.concatenate([line.vp[line.underground] for _, line in sections])
    colours = {"cmap": VELOCITY_COLOURS, "vmin": rock.min(), "vmax": rock.max()}
    for panel, (label, own) in zip(others, sections):
        line = own.on_datum(sections[0][1].grid.frame.datum)
        across, down = in_kilometres(line.grid.x), in_kilometres(line.grid.z)
        image = show(panel, line.vp[:, 0], across, down, **colours)
        draw_profiles(panel, across.values, {k: z[:, 0] for k, z in line.boundaries().items()})
        panel.set(title=label, xlabel=lateral_label(line.grid, "x"), ylabel=depth_label(line.grid))
    figure.colorbar(image, ax=grid, label="m/s", pad=0.01)
    return figure


def _middle_line(model: Model) -> Model:
    """A copy, so that the whole model need not be kept."""
    grid, middle = model.grid, [model.grid.y.count // 2]
    fields = {name: v[:, middle] for name, v in ({"vp": model.vp} | model.boundaries()).items()}
    return Model.of(replace(grid, y=replace(grid.y, count=1)), fields)
