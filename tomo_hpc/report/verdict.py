"""What a user wants to know first about a tomography, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.imaging.gathers import Flatness
from tomo_hpc.inversion.gauss_newton import Result
from tomo_hpc.inversion.history import AT_LIMIT, pick_residuals
from tomo_hpc.inversion.method import Data
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.report.page import Section

_STILL_MOVING = 0.002  # rms change of the velocity in the last iteration
_MANY = 0.1  # of the picks
_OVERFITTED = 2.0  # times the misfit, on held-out picks
_POOR_FIT = 0.02  # s; most of a period
_LEAST_MISFIT = 1e-3  # s; ratios of smaller misfits mean nothing

_BY_AZIMUTH = 0.35  # of the rms moveout that is left
_LEAST_MOVEOUT = 0.3  # m rms; the rays' own errors stay below it

_LEAST_SIGNAL = 0.1  # of the gathers' energy, that neighbouring offsets share
_FLAT_ENOUGH = 0.65  # of the limit; a true model loses some to stretch and to changes of amplitude

MANY_BEYOND_SCAN = 0.1
"""Of the events."""

NO_GAIN = "the gain"
"""The doubt of a tomography whose picks confirmed no update."""

NEXT = "What next?"

# What happened to a pick's rays, and the cure.
_LOSSES = {
    RayStatus.TURNED: ("turned back", "smooth the starting model, or lower `max_offset`"),
    RayStatus.LEFT_MODEL: ("left the model", "make the model wider or deeper"),
    RayStatus.CRITICAL: (
        "dip too steeply",
        "check the picks' slopes, and the velocity at the surface",
    ),
    RayStatus.NOT_CONVERGED: (
        "missed their offset",
        "smooth the starting model, or lower `max_offset`",
    ),
    RayStatus.DISTANT: (
        "arrived far from the pick",
        "start from a better model, or use shorter offsets",
    ),
}


@dataclass(frozen=True)
class Finding:
    """An answer. One that gives cause for ``doubt`` names what to check, and has a ``cure``."""

    question: str
    answer: str
    doubt: str = ""
    cure: str = ""


def pronounce(section: Section, findings: list[Finding], otherwise: str) -> None:
    """Put findings in the report and the summary. ``otherwise`` is the advice if none is in doubt."""
    section.verdict, section.doubts = {NEXT: otherwise}, []
    section.results.update(verdict=section.verdict, doubts=section.doubts)
    for finding in findings:
        add(section, finding)


def add(section: Section, finding: Finding) -> None:
    """One more finding for a verdict that has been pronounced."""
    advice = section.verdict.pop(NEXT)
    if finding.doubt:
        advice = f"{advice} {finding.cure}" if section.doubts else finding.cure
        section.doubts.append(finding.doubt)
        log.say(f"{finding.question} {finding.answer} {finding.cure}")
    section.verdict.update({finding.question: finding.answer, NEXT: advice})


def convergence(progress: str, reason: str, updates: list[float]) -> Finding:
    """From a sentence on the fit, the reason for stopping, and each iteration's rms change."""
    question = "Did it converge?"
    story = f"{progress} It stopped because {reason}."
    if not any(updates):
        cure = "Unless the start was right, check the data's units and the `scales`."
        return Finding(question, f"No update was accepted. {story}", "convergence", cure)
    if reason == AT_LIMIT and updates[-1] > _STILL_MOVING:
        answer = f"No: the last iteration still changed the model by {updates[-1]:.1%}. {story}"
        return Finding(
            question, answer, "convergence", "Raise `iterations`, in any `schedule` too."
        )
    still = f": the last iteration changed the model by {updates[-1]:.2%}" * (reason == AT_LIMIT)
    return Finding(question, f"Yes{still}. {story}")


def bounds(reached: list[str]) -> Finding:
    """From what rests on a bound, in words."""
    if not reached:
        return Finding("Were bounds hit?", "No.")
    cure = (
        "Widen `velocity_bounds` if the rock allows it, or else look for wrong picks there. By "
        "default, a gridded start under the sea may get no slower."
    )
    if not any(text.startswith(("vp", "velocity")) for text in reached):
        cure = "δ and ε have fixed bounds: check the wells, or fix the value that rests on one."
    return Finding("Were bounds hit?", f"Yes: {'; '.join(reached)}.", "the bounds", cure)


def of_azimuths(section: Section, by_azimuth: list[tuple[float, float, float]]) -> None:
    """Add a doubt if much of the moveout that is left depends on azimuth.

    Each row has a depth (m), the rms (m) of the moveout left there, and that of the part which does.
    """
    telling = [row for row in by_azimuth if row[2] > max(_BY_AZIMUTH * row[1], _LEAST_MOVEOUT)]
    if telling:
        depth, left, part = max(telling, key=lambda row: row[2] / row[1])
        answer = (
            f"No: near {depth:.0f} m, {part:.1f} of the {left:.1f} m rms of moveout that is left "
            "depends on azimuth. Even so little can mean errors of several percent."
        )
        cure = "Give the beds above that depth a `tilt`, or correct or invert the one they have."
        add(section, Finding("Do the azimuths agree?", answer, "the azimuths", cure))


def of_gathers(migration: Mapping[str, float], beyond_scan: float = 0.0) -> Finding:
    """From a migration's results, and the share of events whose moveout was too large to pick."""
    question, found, limit = (
        "Are the gathers flat?",
        migration["flatness"],
        migration["flatness_limit"],
    )
    figures = f"Their flatness is {found:.3f}, where their noise allows up to {limit:.3f}."
    if (signal := migration["signal_share"]) < _LEAST_SIGNAL:
        answer = (
            f"They hold too little signal to tell: neighbouring offsets share "
            f"{max(signal, 0):.0%} of their energy. {figures}"
        )
        cure = "Try `condition` with a narrower `band`, `enhance`, a lesser `depth` or fewer `offsets`."
        return Finding(question, answer, "the signal", cure)
    of_noise = Flatness(found, limit, signal).by_chance
    if found - of_noise >= _FLAT_ENOUGH * (limit - of_noise):
        return Finding(question, f"Yes. {figures}")
    if beyond_scan > MANY_BEYOND_SCAN:
        answer = (
            f"No: {beyond_scan:.0%} of the events curve more than `pick-rmo` scans for. {figures}"
        )
        cure = "Raise its `max_error` or start from a better model, unless they are multiples."
        return Finding(question, answer, "the limit of the scan", cure)
    cure = (
        "If rounds of `pick-rmo` and `rmo-tomography` gain no more, the picks have stalled: look at "
        "the gathers for multiples, statics or anisotropy, and try a closer `spacing`."
    )
    return Finding(question, f"No. {figures}", "the flatness", cure)


def of_picks(result: Result, data: Data, second: float) -> list[Finding]:
    """A ``second`` of time is so much in the unit of the residuals. Collective."""
    first, last = result.history[0], result.history[-1]
    factor, unit = last.shown
    progress = (
        f"The misfit went from {first.misfit * factor:.2f} to {last.misfit * factor:.2f} {unit} "
        f"in {last.number} iteration{'s' * (last.number != 1)}."
    )
    updates = [entry.update for entry in result.history]
    findings = [_losses(result, data), bounds(result.at_bounds)]
    if last.held_out_misfit is None or any(updates):
        findings.insert(0, convergence(progress, result.stopped_because, updates))
    else:
        answer = f"No: no update clearly lowered their misfit, so the start is kept. {progress}"
        cure = (
            "Either the start is right, or the picks are too few or too noisy to correct it: "
            "`migrate` tells which. To fit them all the same, set `damping`."
        )
        findings.insert(0, Finding("Did held-out picks confirm it?", answer, NO_GAIN, cure))
    held = [(e.held_out_misfit, e.misfit) for e in result.history if e.held_out_misfit is not None]
    # The held-out picks may be the harder ones from the start.
    ratios = [apart / max(together, _LEAST_MISFIT * second) for apart, together in held]
    if last.misfit > _POOR_FIT * second:
        answer = f"No: a misfit of {last.misfit * factor:.0f} {unit} is far more than picks err by."
        cure = "Look for multiples and cycle skips among the residuals, or try finer `scales`."
        findings.append(Finding("Does it fit?", answer, "the fit", cure))
    elif ratios and ratios[-1] > _OVERFITTED * max(ratios[0], 1):
        answer = (
            f"Only the picks that it saw: held-out ones miss by {held[-1][0] * factor:.1f} {unit}."
        )
        findings.append(Finding("Does it fit?", answer, "the fit", "Try broader `scales`."))
    if first.well_misfit is not None and last.well_misfit is not None:
        answer = f"Their rms mistie went from {first.well_misfit:.1f} to {last.well_misfit:.2f} m."
        findings.append(Finding("Do the wells tie?", answer))
    if result.model.thomsen and (last.well_misfit is None or not result.options.well_weight):
        answer = (
            "No: without wells, δ and depth are not constrained. Moveout cannot tell a higher δ from "
            "a faster, deeper earth."
        )
        findings.append(Finding("Is δ known?", answer, "δ", "Give `wells` or `checkshots`."))
    return findings


def _losses(result: Result, data: Data) -> Finding:
    residual, status = pick_residuals(data, result.last.evaluation)
    counts = parallel.total(np.bincount(status, minlength=len(RayStatus)))
    last = result.history[-1]
    wild = parallel.total(np.sum(np.abs(residual) > 3 * max(last.misfit, 1 / last.shown[0])))
    lost = last.picks - last.picks_kept
    question = "Were picks lost?"
    reasons = ", ".join(f"{counts[k]} {why}" for k, (why, _) in _LOSSES.items() if counts[k])
    answer = (
        f"{lost} of {last.picks}, whose rays failed: {reasons}."
        if lost
        else f"None of {last.picks}."
    )
    answer += f" Of those kept, {wild} miss by over three times the misfit." * bool(wild)
    if lost <= _MANY * last.picks:
        return Finding(question, answer)
    cure = _LOSSES[max(_LOSSES, key=counts.__getitem__)][1]
    return Finding(question, answer, "the lost picks", f"To keep more picks, {cure}.")
