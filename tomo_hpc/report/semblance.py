"""How semblance tomography went."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.lazy import mpl_cm
from tomo_hpc.methods.semblance import Round
from tomo_hpc.methods.semblance.driver import NO_SIGNAL, Outcome
from tomo_hpc.report import verdict
from tomo_hpc.report.ground import depth_label
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.report.page import Section
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.report.style import ACCENT, AFTER, count_across, lateral_label, panels, symmetric
from tomo_hpc.report.tomography import show_models

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEMBLANCE = 3  # its column in a table of `ratio_section`
_STRONG_QUANTILE = 0.9  # of the semblance, from which a point is drawn in full
_NEAR_THE_END = 0.95  # of the scan
_NARROWEST_SCALE = 0.02  # of γ, to each side of 1


def report_semblance_tomography(sheet: Sheet, outcome: Outcome) -> None:
    """Its verdict and its figures."""
    _summarise(sheet.section, outcome)
    show_models(sheet, outcome.model, outcome.previews)
    ratios = dict(zip(("Start", "Result"), outcome.ratios))
    gathers = dict(zip(("Starting model", "Result"), outcome.gathers))
    grid = gathers["Result"].grid
    y = float(grid.y.values[grid.y.count // 2])
    sheet.figure(
        "semblance", "Total semblance and update by iteration.", lambda: _progress(outcome.history)
    )
    sheet.figure(
        "ratios",
        "The γ of the highest semblance: above 1, the model over that point is too slow.",
        lambda: _ratio_sections(ratios, grid),
    )
    sheet.figure("image", "Images and gathers.", lambda: images_and_gathers(gathers, y))


def _summarise(section: Section, outcome: Outcome) -> None:
    history = outcome.history
    reason = outcome.stopped_because
    section.results.update(stopped_because=reason, iterations=[asdict(e) for e in history])
    section.headline = (
        f"The mean semblance went from {history[0].semblance:.3f} to {history[-1].semblance:.3f}."
    )
    converged = verdict.convergence(section.headline, reason, [entry.update for entry in history])
    if reason == NO_SIGNAL:
        answer = f"No: {reason}, so the model is kept as it was."
        cure = "Try `stack-tomography`, which stands more noise, or lower `min_signal`."
        converged = verdict.Finding("Is there enough signal?", answer, "the signal", cure)
    advice = "Compare the gathers below. `migrate`, `pick-rmo` and `rmo-tomography` add detail."
    findings = [converged, verdict.bounds(outcome.at_bounds), *_at_end_of_scan(outcome, section)]
    verdict.pronounce(section, findings, advice)


def _at_end_of_scan(outcome: Outcome, section: Section) -> list[verdict.Finding]:
    ratios, semblance = outcome.ratios[1][:, _SEMBLANCE - 1 :].T
    strong = ratios[semblance >= np.quantile(semblance, _STRONG_QUANTILE)]
    share = np.mean(np.abs(np.log(strong)) > _NEAR_THE_END * np.log1p(section.options["max_error"]))
    if share <= verdict.MANY_BEYOND_SCAN:
        return []
    answer = f"No: {share:.0%} of the strongest events rest on the limit of the scan."
    cure = "Raise `max_error` or start from a better model, unless they are multiples."
    return [verdict.Finding("Does the scan reach?", answer, "the limit of the scan", cure)]


def _progress(history: list[Round]) -> Figure:
    """The semblance, what the inner loop predicted of it, and the update."""
    figure, [[total, change]] = panels(1, 2, 3.2)
    numbers = [entry.number for entry in history]
    later = history[1:]
    total.plot(numbers, [entry.semblance for entry in history], "o-", color=AFTER, label="migrated")
    total.plot(
        numbers[1:], [entry.predicted for entry in later], "x", color=ACCENT, label="predicted"
    )
    total.set(title="Total semblance", ylabel="mean over the image")
    total.legend()
    change.bar(numbers[1:], [100 * entry.update for entry in later], color=AFTER)
    change.set(title="Update", ylabel="rms change of velocity (%)")
    for panel in (total, change):
        count_across(panel)
    return figure


def _ratio_sections(sections: dict[str, np.ndarray], grid: Grid) -> Figure:
    """For each titled table of x, z, γ and semblance: γ, fading where the semblance is low."""
    figure, [row] = panels(1, len(sections), 4.0, sharex=True, sharey=True)
    _, _, ratio, semblance = next(iter(sections.values())).T
    strong = max(np.quantile(semblance, _STRONG_QUANTILE), 1e-6)
    widest = max(symmetric(ratio[semblance >= strong] - 1, 95)["vmax"], _NARROWEST_SCALE)
    limits = {"vmin": 1 - widest, "vmax": 1 + widest}
    for panel, (title, table) in zip(row, sections.items()):
        x, z, ratio, semblance = table[np.argsort(table[:, _SEMBLANCE])].T
        alpha = np.clip(semblance / strong, 0, 1) ** 2
        dots = panel.scatter(
            x / 1e3,
            z / 1e3,
            30,
            ratio,
            marker="s",
            linewidths=0,
            alpha=alpha,
            cmap="coolwarm",
            **limits,
        )
        panel.set(title=title, xlabel=lateral_label(grid, "x"), ylabel=depth_label(grid))
    row[0].invert_yaxis()
    figure.colorbar(mpl_cm.ScalarMappable(dots.norm, dots.cmap), ax=row, label="γ")
    return figure
