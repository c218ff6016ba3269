"""A first look at an input."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks, Statics
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import ImageGathers, Model, StackingVelocity, Volume
from tomo_hpc.report.gathers import survey_maps, velocity_sections
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.report.models import model_sections
from tomo_hpc.report.seismic import sections
from tomo_hpc.report.style import panels, show, symmetric

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 50_000


def picture_of(product: str, value: Any) -> Figure:
    """Whatever suits the product."""
    if isinstance(value, Model):
        return model_sections(value)
    if isinstance(value, StackingVelocity):
        return velocity_sections(value)
    if isinstance(value, Gathers):
        return survey_maps(value.survey)
    if isinstance(value, ImageGathers):
        return images_and_gathers({product: value}, value.grid.y.start + value.grid.y.length / 2)
    if isinstance(value, Volume):
        return sections({product: value}, product != "stack" and not value.in_time)
    if isinstance(value, FirstBreaks | Statics):
        return _times_on_map(product, value[:: 1 + len(value) // _MOST_POINTS])
    columns = value[:: 1 + len(value) // _MOST_POINTS].columns()
    vertical = columns.get("z", columns.get("t0"))
    label = (
        "two-way time (s)" if "t0" in columns or getattr(value, "in_time", False) else "depth (m)"
    )
    across = next(name for name in ("vnmo", "velocity", "time", "x") if name in columns)
    figure, [[plan, side]] = panels(1, 2, 5.0)
    dots = plan.scatter(columns["x"] / 1e3, columns["y"] / 1e3, 8, vertical, linewidths=0)
    plan.set(title=product, xlabel="east (km)", ylabel="north (km)")
    figure.colorbar(dots, ax=plan, label=label)
    side.scatter(columns[across], vertical, 6, vertical, linewidths=0)
    side.set(xlabel=f"{across} ({ {'time': 's', 'x': 'm'}.get(across, 'm/s') })", ylabel=label)
    side.invert_yaxis()
    return figure


def _times_on_map(product: str, table: FirstBreaks | Statics) -> Figure:
    across, times, label = (
        (table.elevation, table.static, "elevation (m)")
        if isinstance(table, Statics)
        else (table.offset, table.time, "offset (m)")
    )
    figure, [[plan, side]] = panels(1, 2, 5.0)
    dots = plan.scatter(table.x / 1e3, table.y / 1e3, 8, 1e3 * times, linewidths=0)
    plan.set(title=product, xlabel="east (km)", ylabel="north (km)")
    figure.colorbar(dots, ax=plan, label="time (ms)")
    side.scatter(across, 1e3 * times, 6, 1e3 * times, linewidths=0)
    side.set(xlabel=label, ylabel="time (ms)")
    return figure


def picture_of_traces(traces: np.ndarray) -> Figure:
    """Traces in the file's order, for one whose geometry is not known."""
    figure, [[panel]] = panels(1, 1, 6.0)
    across, down = (Axis(1, 1, count) for count in traces.shape)
    show(
        panel,
        traces,
        across,
        down,
        cmap="gray_r",
        **symmetric(traces, 98),
    )
    panel.set(xlabel="trace", ylabel="sample")
    return figure
