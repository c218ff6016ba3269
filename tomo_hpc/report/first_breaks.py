"""First breaks on their shots, and against each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.survey import Gathers
from tomo_hpc.processing.first_breaks.reciprocity import Checked
from tomo_hpc.processing.traces import gain_control
from tomo_hpc.report.sheet import PICKS_IN_FIGURES
from tomo_hpc.report.style import AFTER, panels, show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOTS, _MOST_TRACES = 3, 250
_AROUND = 2.0  # periods


def picks_over_shots(
    gathers: Gathers,
    result: Checked,
    labels: np.ndarray,
    period: float,
    name_of: Callable[[int], str],
) -> Figure:
    """``labels`` (pick, 2) are each one's trace and record. Any mistimed shot is among those shown."""
    records, time, picks = np.unique(labels[:, 1]), gathers.grid.z, result.picks
    chosen = records[((np.arange(_SHOTS) + 0.5) / _SHOTS * len(records)).astype(int)]
    chosen[0] = np.abs(result.delays).argmax() if result.delays.any() else chosen[0]
    figure, [row] = panels(1, _SHOTS, 4.6)
    for panel, record in zip(row, chosen):
        rows = np.flatnonzero(labels[:, 1] == record)
        rows = rows[max(len(rows) - _MOST_TRACES, 0) // 2 :][:_MOST_TRACES]
        traces = labels[rows, 0]
        times = (
            picks.time[rows]
            + gathers.statics(traces)
            + (0 if picks.delay is None else picks.delay[rows])
        )
        first, last = time.nearest(
            np.array([times.min(), times.max()]) + _AROUND * period * np.array([-1, 1])
        )
        samples = gathers.read(traces)
        samples = gain_control(
            samples - np.median(samples, axis=1, keepdims=True), _AROUND * period / time.step
        )
        down = Axis(1e3 * time.values[first], 1e3 * time.step, last - first + 1)
        show(
            panel,
            samples[:, first : last + 1],
            Axis(1, 1, len(rows)),
            down,
            cmap="gray_r",
            vmin=-2,
            vmax=2,
        )
        assert picks.error is not None
        panel.errorbar(
            1 + np.arange(len(rows)),
            1e3 * times,
            1e3 * picks.error[rows],
            fmt=".",
            color="red",
            markersize=3,
            linewidth=0.6,
        )
        panel.set(title=name_of(int(traces[0])), xlabel="picked trace", ylabel="time (ms)")
    return figure


def times_and_reciprocals(result: Checked) -> Figure:
    """Differences are of times less the usual one at their offset."""
    some = slice(0, None, 1 + len(result.picks) // PICKS_IN_FIGURES)
    picks, differences = result.picks[some], 1e3 * result.differences[some]
    assert picks.error is not None
    figure, [[times, apart]] = panels(1, 2, 4.0)
    errors = 1e3 * picks.error
    dots = times.scatter(
        picks.offset, 1e3 * picks.time, 5, errors, linewidths=0, vmax=np.quantile(errors, 0.97)
    )
    figure.colorbar(dots, ax=times, label="error (ms)")
    times.set(title="First breaks", xlabel="offset (m)", ylabel="time (ms)")
    apart.plot(picks.offset, differences, ".", markersize=3, color=AFTER)
    title = (
        "No picks have a reciprocal" if np.isnan(differences).all() else "Minus their reciprocals"
    )
    apart.set(title=title, xlabel="offset (m)", ylabel="ms")
    return figure
