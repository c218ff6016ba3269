"""The elevations of a survey's stations, with its ground or seabed and its datums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.survey import Survey
from tomo_hpc.report.style import ACCENT, AFTER, lateral_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUND, _FLOATING = "#7a5c3e", "#2a9d6f"
_MOST_STATIONS = 20_000
_PROFILE_POINTS = 800
_STRIP = 0.05  # of a 3D survey's width, to each side of its profile


def draw_elevations(figure: Figure, row: Sequence[Axes], survey: Survey) -> None:
    """Fill a row of four panels: with a line's profile, or with two maps and a middle profile."""
    maps = 0 if survey.grid.is_line else 2
    place = row[0].get_subplotspec()
    assert place
    for panel in row[maps:]:
        panel.remove()
    profile = figure.add_subplot(place.get_gridspec()[place.rowspan.start, maps:])
    across = survey.stations.receivers[:, 1]
    middle = float(np.quantile(across, 0.5, method="nearest"))
    _profile(profile, survey, middle)
    if maps:
        _map(figure, row[0], survey, survey.stations.sources, "Source elevation (m)", middle)
        _map(figure, row[1], survey, survey.stations.receivers, "Receiver elevation (m)", middle)


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[:: 1 + len(points) // _MOST_STATIONS]


def _map(
    figure: Figure, panel: Axes, survey: Survey, points: np.ndarray, title: str, y: float
) -> None:
    grid, (along, across, z) = survey.grid, _thinned(points).T
    dots = panel.scatter(along / 1e3, across / 1e3, 6, grid.frame.datum - z, linewidths=0)
    figure.colorbar(dots, ax=panel)
    panel.axhline(y / 1e3, color="black", linewidth=0.6, linestyle=":")
    panel.set(title=title, xlabel=lateral_label(grid, "x"), ylabel=lateral_label(grid, "y"))


def _profile(panel: Axes, survey: Survey, y: float) -> None:
    """Along x at a local ``y`` (m), with the stations that are near it."""
    grid, stations, terrain = survey.grid, survey.stations, survey.terrain
    datum, plan = grid.frame.datum, stations.position[:, :2]
    x = np.linspace(plan[:, 0].min(), plan[:, 0].max(), _PROFILE_POINTS)
    points = np.column_stack([x, np.full(len(x), y)])
    for label, level in (("ground", terrain.surface), ("seabed", terrain.seabed)):
        if level:
            panel.plot(x / 1e3, datum - level.at(points), color=_GROUND, linewidth=1, label=label)
    # Sources and receivers that are far apart each have their own.
    floating = terrain.floating
    apart = [end.at(points) for end in floating.ends]
    for number, z in enumerate([floating.mean_at(points)] if floating.has_normal_rays else apart):
        label = "" if number else "floating datum"
        panel.plot(x / 1e3, datum - z, "--", color=_FLOATING, linewidth=1.2, label=label, zorder=3)
    panel.axhline(datum, color="black", linewidth=0.7, label=f"datum, {datum:g} m")
    reach = np.inf if grid.is_line else _STRIP * np.ptp(plan[:, 1])
    for label, own, marker, colour in (
        ("receivers", stations.receivers, ".", AFTER),
        ("sources", stations.sources, "v", ACCENT),
    ):
        along, _, z = _thinned(own[np.abs(own[:, 1] - y) <= reach]).T
        panel.plot(along / 1e3, datum - z, marker, markersize=3, color=colour, label=label)
    title = "Elevations" + f" near {lateral_label(grid, 'y')} = {y / 1e3:.2f}" * (not grid.is_line)
    panel.set(title=title, xlabel=lateral_label(grid, "x"), ylabel="elevation (m)")
    panel.margins(y=0.2)
    panel.legend(ncols=5 if grid.is_line else 3, loc="upper center", columnspacing=1)
