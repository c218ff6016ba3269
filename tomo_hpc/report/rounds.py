"""What the report and the summary say about the rounds of a loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tomo_hpc import log
from tomo_hpc.report import verdict
from tomo_hpc.report.page import Section
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.report.style import ACCENT, AFTER, BEFORE, count_across, regular_panels
from tomo_hpc.report.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLED_BY_THE_LOOP = (verdict.NO_GAIN, "convergence")
_BETTER_TIES = 0.8  # of the mistie before


@dataclass(frozen=True)
class Trial:
    """A model: any steps that ``made`` it, and the ``migration`` that judged it."""

    made: list[Section]
    migration: Section

    @property
    def flatness(self) -> float:
        return self.migration.results["flatness"]

    @property
    def well_misfits(self) -> tuple[float, float] | None:
        """The rms mistie (m) before and after its round, if there are wells."""
        for step in self.made[::-1]:
            history = step.results.get("iterations", [{}])
            if history[0].get("well_misfit") and history[-1].get("well_misfit") is not None:
                return history[0]["well_misfit"], history[-1]["well_misfit"]
        return None

    @property
    def ties_wells(self) -> bool:
        """Whether its round has clearly lowered their mistie."""
        before, after = self.well_misfits or (0.0, 0.0)
        return after < _BETTER_TIES * before


def report_rounds(
    sheet: Sheet, trials: list[Trial], kept: int, is_cut_short: bool, found_nothing: bool
) -> None:
    """``trials`` begin with the model that the loop started from. ``kept`` is the number of one."""
    section, values = sheet.section, [trial.flatness for trial in trials]
    section.results.update(flatness_by_round=values, kept_round=kept)
    rounds = f"{kept} round{'s' * (kept != 1)}"
    section.headline = f"The flatness went from {values[0]:.3f} to {values[kept]:.3f} in {rounds}."
    if not kept:
        section.headline = "No round made the gathers flatter, so the earlier model is kept."
    elif kept < len(trials) - 1:
        section.headline += f" Round {kept + 1} made them no flatter, and is left out."
    log.say(section.headline)

    question = "Did it converge?"
    converged = Finding(question, section.headline)
    if is_cut_short:
        answer = f"No: the last round still gained {values[-1] / values[-2] - 1:.1%}. "
        cure = "Raise `rounds`; the run goes on from here."
        converged = Finding(question, answer + section.headline, "convergence", cure)
    elif found_nothing:
        answer = f"No: `pick-rmo` found no event in round {kept + 1}. {section.headline}"
        cure = "Lower its `min_semblance`, or widen its `aperture`."
        converged = Finding(question, answer, "the picks", cure)
    beyond = max((step.results.get("beyond_scan", 0) for step in trials[-1].made), default=0)
    findings = [converged, verdict.of_gathers(trials[kept].migration.results, beyond)]
    findings += [*_wells(trials, kept), *_inherited(trials[kept].made)]
    verdict.pronounce(section, findings, "Further rounds would not flatten these gathers.")
    caption = "The flatness of each round's gathers, and the most that their noise would allow."
    sheet.figure("flatness", caption, lambda: _flatness_by_round(trials, kept))


def _wells(trials: list[Trial], kept: int) -> Iterator[Finding]:
    last, question = trials[-1], "Do the wells tie?"
    if not last.well_misfits:
        return
    before, after = last.well_misfits
    is_kept = kept == len(trials) - 1
    answer = f"Their rms mistie is {after if is_kept else before:.1f} m."
    if is_kept or not last.ties_wells:
        yield Finding(question, answer)
    else:
        answer += f" The round that brought it to {after:.1f} m spoilt the gathers."
        yield Finding(question, answer, "the wells", "Check their depths, or lower `well_weight`.")


def _inherited(steps: list[Section]) -> Iterator[Finding]:
    for step in steps:
        if doubts := [doubt for doubt in step.doubts if doubt not in _SETTLED_BY_THE_LOOP]:
            answer = f"Its verdict says to check {' and '.join(doubts)}."
            yield Finding(f"Is `{step.step}` sound?", answer, doubts[0], step.verdict[verdict.NEXT])


def _flatness_by_round(trials: list[Trial], kept: int) -> Figure:
    figure, [[panel]], _ = regular_panels(1, 1, 2.8)
    limits = [trial.migration.results["flatness_limit"] for trial in trials]
    panel.plot(limits, "--", color=BEFORE, label="limit")
    panel.plot([trial.flatness for trial in trials], "o-", color=AFTER, label="flatness")
    panel.plot(kept, trials[kept].flatness, "o", ms=12, mfc="none", color=ACCENT, label="kept")
    panel.set_ylabel("flatness")
    count_across(panel, "rounds done")
    panel.legend()
    return figure
