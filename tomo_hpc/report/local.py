"""What the report says about a local tomography, and its scans."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.volumes import Model
from tomo_hpc.methods.local import Analysis
from tomo_hpc.report import verdict
from tomo_hpc.report.models import model_sections, thomsen_sections
from tomo_hpc.report.page import Section
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.report.style import ACCENT, AFTER, lateral_label, panels, show, symmetric

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"velocity": "residual vp (m/s)", "delta": "residual δ", "epsilon": "residual ε"}

_MANY_MISSED = 0.5  # of the scans
_MANY_AT_LIMIT = 0.2  # of a horizon's picks


def report_local_tomography(
    sheet: Sheet, analysis: Analysis, parameter: str, result: Model
) -> None:
    """``parameter`` is the one that was scanned, and ``result`` the updated model."""
    has_horizons, medians = bool(analysis.interfaces.horizons), {}
    for name, picked in _by_horizon(analysis, analysis.picked).items():
        if not len(picked := picked[~np.isnan(picked)]):
            log.warn(f"{name}: no scan gave a pick, so its layer stays as it is")
            continue
        medians[name] = float(np.median(picked))
        log.say(f"{name}: {_LABELS[parameter]} {medians[name]:+.4g}, from {len(picked)} picks")
    sheet.section.results["median_residuals"] = medians
    found = ", ".join(f"{value:+.3g} above {name}" for name, value in medians.items())
    sheet.section.headline = f"The median {_LABELS[parameter]} is {found}."
    _pronounce(sheet.section, analysis)
    if has_horizons:
        caption, draw = "Semblance along each horizon.", _horizon_panels
    else:
        caption, draw = "The residuals as applied, with the events that were found.", _event_section
    sheet.figure("panels", caption, partial(draw, analysis, parameter))
    for location in sorted({scan.location for scan in analysis.scans}):
        east, north = analysis.residuals.grid.frame.to_map(analysis.points[location])
        caption = f"The scans at x = {east:.0f} m, y = {north:.0f} m, with each event's traces."
        sheet.figure(f"scan_{location}", caption, partial(_scans_at, analysis, location, parameter))
    sections = model_sections if parameter == "velocity" else thomsen_sections
    sheet.figure("model", "The updated model.", lambda: sections(result))


def _by_horizon(analysis: Analysis, values: np.ndarray) -> dict[str, np.ndarray]:
    """Of ``values`` [location, horizon]. Events that were found form no horizons, and count as one."""
    if analysis.interfaces.horizons:
        return dict(zip(analysis.names, values.T))
    return {"the events": values[analysis.reflectors.present]}


def _pronounce(section: Section, analysis: Analysis) -> None:
    picked = _by_horizon(analysis, analysis.picked)
    missed = np.isnan(list(picked.values()))
    lost = verdict.Finding("Were picks lost?", f"{missed.sum()} of {missed.size} scans gave none.")
    if missed.mean() > _MANY_MISSED:
        what = "horizons" if analysis.interfaces.horizons else "events"
        lost = replace(
            lost, doubt="the lost picks", cure=f"Check the {what}, or lower `min_semblance`."
        )
    at_limit = np.sum(list(_by_horizon(analysis, analysis.at_limit).values()), axis=1)
    names = np.array(list(picked))[at_limit > _MANY_AT_LIMIT * (~missed).sum(axis=1)]
    bounds = verdict.bounds([f"many picks of {name} rest on a limit of the scan" for name in names])
    findings = [
        verdict.Finding("What did it find?", section.headline),
        lost,
        replace(bounds, cure="Raise `range`, unless δ or ε has reached its bound."),
    ]
    verdict.pronounce(section, findings, "Migrate again, and scan for what is left.")


def _scans_at(analysis: Analysis, location: int, parameter: str) -> Figure:
    """For each horizon at one location: the scan, and its event before and after."""
    scans = [scan for scan in analysis.scans if scan.location == location]
    figure, rows = panels(len(scans), 3, 2.3)
    for (curve, *gathers), scan in zip(rows, scans):
        name = analysis.names[scan.horizon]
        curve.plot(analysis.trials, scan.semblance, color=AFTER)
        curve.axvline(scan.residual, color=ACCENT)
        curve.set(title=f"{name}: {scan.residual:+.4g}", ylabel="semblance", ylim=(0, 1))
        curve.set_xlabel(_LABELS[parameter])
        for panel, title, traces in zip(gathers, ("before", "after"), (scan.before, scan.after)):
            lags = np.linspace(-1e3, 1e3, traces.shape[1]) * analysis.window
            across = Axis(0, 1, len(traces))
            down = Axis(lags[0], lags[1] - lags[0], len(lags))
            show(panel, traces, across, down, cmap="gray_r", **symmetric(scan.after))
            ticks = np.unique(np.linspace(0, len(traces) - 1, 5).astype(int))
            panel.set_xticks(ticks, [f"{offset:.0f}" for offset in scan.offsets[ticks]])
            panel.set(title=f"{name}, {title}", xlabel="offset (m)", ylabel="residual time (ms)")
    return figure


def _event_section(analysis: Analysis, parameter: str) -> Figure:
    """Along one line: the smooth residuals over depth, and the events with and without a pick."""
    line, reflectors = analysis.panel_locations, analysis.reflectors
    x, bases = analysis.points[line, 0] / 1e3, analysis.interfaces.slice_bases / 1e3
    smooth = analysis.residuals.at(analysis.points[line])
    levels = np.append(2 * bases[0] - bases[1], bases)
    figure, [[panel]] = panels(1, 1, 3.5)
    image = panel.pcolormesh(_edges(x), levels, smooth.T, cmap="RdBu_r", **symmetric(smooth))
    missed = np.isnan(analysis.picked[line])
    for chosen, marker, label in ((~missed, ".", "picked"), (missed, "x", "no pick")):
        location, event = np.nonzero(chosen & reflectors.present[line])
        z = reflectors.depths[line[location], event + 1] / 1e3
        panel.plot(x[location], z, marker, color="black", markersize=4, label=label)
    panel.set(xlabel=lateral_label(analysis.residuals.grid, "x"), ylabel="depth (km)")
    panel.invert_yaxis()
    panel.legend(loc="lower right", ncols=2, frameon=True)
    figure.colorbar(image, ax=panel, label=_LABELS[parameter], pad=0.01)
    return figure


def _edges(x: np.ndarray) -> np.ndarray:
    """Of cells around rising positions (km)."""
    halves = np.diff(x) / 2 if len(x) > 1 else np.array([0.05])
    return np.concatenate([x[:1] - halves[0], x[:-1] + halves[: len(x) - 1], x[-1:] + halves[-1]])


def _horizon_panels(analysis: Analysis, parameter: str) -> Figure:
    """For each horizon: the semblance along one line, with the picks and their smooth version."""
    line = analysis.panel_locations
    trials = analysis.trials
    x = analysis.points[line, 0] / 1e3
    smooth = analysis.residuals.at(analysis.points[line])
    levels = np.append(trials, 2 * trials[-1] - trials[-2]) - (trials[1] - trials[0]) / 2
    figure, rows = panels(len(analysis.names), 1, 2.2, sharex=True)
    for number, ([panel], name) in enumerate(zip(rows, analysis.names)):
        values = analysis.panels[:, number].T
        image = panel.pcolormesh(_edges(x), levels, values, cmap="magma_r", vmin=0, vmax=1)
        panel.plot(x, analysis.picked[line, number], ".", color="white", label="picked")
        panel.plot(x, smooth[:, number], color="#00c2a8", label="applied")
        panel.set(title=name, ylabel=_LABELS[parameter])
    rows[0, 0].legend(loc="lower right", ncols=2, frameon=True, facecolor="#9aa3ad")
    rows[-1, 0].set_xlabel(lateral_label(analysis.residuals.grid, "x"))
    figure.colorbar(image, ax=rows, label="semblance", pad=0.01)
    return figure
