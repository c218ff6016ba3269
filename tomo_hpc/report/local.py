"""The scans of local tomography."""

import numpy as np
from matplotlib.figure import Figure

from tomo_hpc.data.grid import Axis
from tomo_hpc.methods.local import Analysis
from tomo_hpc.report.style import ACCENT, AFTER, lateral_label, panels, show, symmetric

LABELS = {"velocity": "residual vp (m/s)", "delta": "residual δ", "epsilon": "residual ε"}


def scans_at(analysis: Analysis, location: int, parameter: str) -> Figure:
    """For each horizon at one location: the scan, and its event before and after."""
    scans = [scan for scan in analysis.scans if scan.location == location]
    figure, rows = panels(len(scans), 3, 2.3)
    for (curve, *gathers), scan in zip(rows, scans):
        name = analysis.names[scan.horizon]
        curve.plot(analysis.trials, scan.semblance, color=AFTER)
        curve.axvline(scan.residual, color=ACCENT)
        curve.set(title=f"{name}: {scan.residual:+.4g}", ylabel="semblance", ylim=(0, 1))
        curve.set_xlabel(LABELS[parameter])
        for panel, title, traces in zip(gathers, ("before", "after"), (scan.before, scan.after)):
            lags = np.linspace(-1e3, 1e3, traces.shape[1]) * analysis.window
            across, down = Axis(0, 1, len(traces)), Axis(lags[0], lags[1] - lags[0], len(lags))
            show(panel, traces, across, down, cmap="gray_r", **symmetric(scan.after))
            ticks = np.unique(np.linspace(0, len(traces) - 1, 5).astype(int))
            panel.set_xticks(ticks, [f"{offset:.0f}" for offset in scan.offsets[ticks]])
            panel.set(title=f"{name}, {title}", xlabel="offset (m)", ylabel="residual time (ms)")
    return figure


def horizon_panels(analysis: Analysis, parameter: str) -> Figure:
    """For each horizon: the semblance along one line, with the picks and their smooth version."""
    line, trials = analysis.panel_locations, analysis.trials
    x, smooth = analysis.points[line, 0] / 1e3, analysis.residuals.at(analysis.points[line])
    halves = np.diff(x) / 2 if len(x) > 1 else np.array([0.05])
    edges = np.concatenate([x[:1] - halves[0], x[:-1] + halves[: len(x) - 1], x[-1:] + halves[-1]])
    levels = np.append(trials, 2 * trials[-1] - trials[-2]) - (trials[1] - trials[0]) / 2
    figure, rows = panels(len(analysis.names), 1, 2.2, sharex=True)
    for number, ([panel], name) in enumerate(zip(rows, analysis.names)):
        values = analysis.panels[:, number].T
        image = panel.pcolormesh(edges, levels, values, cmap="magma_r", vmin=0, vmax=1)
        panel.plot(x, analysis.picked[line, number], ".", color="white", label="picked")
        panel.plot(x, smooth[:, number], color="#00c2a8", label="applied")
        panel.set(title=name, ylabel=LABELS[parameter])
    rows[0, 0].legend(loc="lower right", ncols=2, frameon=True, facecolor="#9aa3ad")
    rows[-1, 0].set_xlabel(lateral_label(analysis.residuals.grid, "x"))
    figure.colorbar(image, ax=rows, label="semblance", pad=0.01)
    return figure
