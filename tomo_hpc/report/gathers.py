"""Prestack data: the survey, gathers before and after a step, and velocity scans."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.processing.velocity.analysis import Display
from tomo_hpc.report.elevations import draw_elevations
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.seismic import balanced
from tomo_hpc.report.style import (
    ACCENT,
    AFTER,
    in_kilometres,
    lateral_label,
    panels,
    show,
    symmetric,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACES = 300


def survey_maps(survey: Survey) -> Figure:
    """Stations on the map, the fold, and the shortest and longest offset of each bin.

    Below them are the stations' elevations, if they are known.
    """
    grid, fold = survey.grid, survey.fold
    offsets, filled = survey.offsets(survey.order), fold.ravel() > 0
    fields = {"Fold": np.where(fold > 0, fold, np.nan)}
    for title, reduce in (("Shortest offset (m)", np.minimum), ("Longest offset (m)", np.maximum)):
        fields[title] = np.full(fold.shape, np.nan)
        fields[title].flat[filled] = reduce.reduceat(offsets, survey.starts[:-1][filled])
    has_elevations = survey.stations.setting != "unknown"
    figure, [[stations, *others], *below] = panels(1 + has_elevations, 4, 3.2)
    if has_elevations:
        draw_elevations(figure, below[0], survey)
    for label, rows, colour in (
        ("receivers", survey.receiver, AFTER),
        ("sources", survey.source, ACCENT),
    ):
        points = survey.stations.position[np.unique(rows[survey.sample])]
        east, north = grid.frame.to_map(points[:, :2]).T / 1e3
        stations.plot(east, north, ".", markersize=2, color=colour, label=label)
    stations.set(title="Stations", xlabel="east (km)", ylabel="north (km)")
    stations.set_aspect("equal", adjustable="datalim")
    stations.legend(markerscale=4, frameon=True)
    for panel, (title, values) in zip(others, fields.items()):
        panel.set(title=title, xlabel=lateral_label(grid, "x"))
        if grid.is_line:
            panel.plot(grid.x.values / 1e3, values[:, 0], color=AFTER, linewidth=1)
            panel.set_ylim(bottom=0)
        else:
            figure.colorbar(
                show(panel, values, in_kilometres(grid.x), in_kilometres(grid.y)), ax=panel
            )
            panel.invert_yaxis()
            panel.set_ylabel(lateral_label(grid, "y"))
    return figure


def before_and_after(before: Gathers, after: Gathers, same_scale: bool) -> Figure:
    """A shot from the middle of the survey, as it was and as it is."""
    survey = before.survey
    shots = survey.sources(survey.sample)[:, :2]
    central = survey.sample[np.argmin(np.hypot(*(shots - shots.mean(axis=0)).T))]
    numbers = np.flatnonzero(survey.shot == survey.shot[central])
    numbers = numbers[
        np.lexsort(np.round(survey.receivers(numbers)[:, :2] / [1, 4 * survey.grid.y.step]).T)
    ]
    numbers = numbers[max(len(numbers) - _MOST_TRACES, 0) // 2 :][:_MOST_TRACES]
    both = np.array([before.read(numbers), after.read(numbers)])
    both = balanced(both) if same_scale else both
    figure, [row] = panels(1, 2, 5.0, sharey=True)
    for panel, title, traces in zip(row, ("Before", "After"), both):
        limits = symmetric(both[0] if same_scale else traces, 98)
        show(panel, traces, Axis(1, 1, len(numbers)), survey.grid.z, cmap="gray_r", **limits)
        panel.set(title=title, xlabel="trace", ylabel="time (s)")
    return figure


def semblance_panels(displays: list[Display], velocity: StackingVelocity) -> Figure:
    """Scans with the picked function, which is marked where it was measured."""
    figure, [row] = panels(1, len(displays), 5.0, sharey=True)
    times = velocity.grid.z.values
    for panel, display in zip(row, displays):
        low, high = display.velocities.min(), display.velocities.max()
        trials = Axis(low, (high - low) / 299, 300)
        scans = zip(display.velocities.T, display.semblance.T)
        regular = np.array([np.interp(trials.values, *scan, np.nan, np.nan) for scan in scans])
        show(panel, regular.T, trials, velocity.grid.z, cmap="magma_r", vmin=0)
        picked = velocity.at(display.position, times)
        panel.plot(picked["vnmo"], times, color=AFTER, linewidth=0.8)
        measured = np.where(picked["confidence"] > 0.05, picked["vnmo"], np.nan)
        panel.plot(measured, times, color="#00c2a8", linewidth=2)
        east, north = display.position / 1e3
        panel.set(title=f"{east:.2f}, {north:.2f} km", xlabel="NMO velocity (m/s)")
    row[0].set(ylabel="time (s)", ylim=(times[-1], 0))
    return figure


def velocity_sections(velocity: StackingVelocity) -> Figure:
    """The middle line of each picked field."""
    grid = velocity.grid
    titles = {"vnmo": "NMO velocity (m/s)", "confidence": "Confidence", "eta": "Eta"}
    fields = {titles[name]: values for name, values in velocity.fields().items() if name in titles}
    figure, [row] = panels(1, len(fields), 4.0, sharey=True)
    for panel, (title, values), colours in zip(
        row, fields.items(), (VELOCITY_COLOURS, "magma_r", "viridis")
    ):
        image = show(
            panel, values[:, grid.y.count // 2], in_kilometres(grid.x), grid.z, cmap=colours
        )
        figure.colorbar(image, ax=panel)
        panel.set(title=title, xlabel=lateral_label(grid, "x"), ylabel="time (s)")
    return figure
