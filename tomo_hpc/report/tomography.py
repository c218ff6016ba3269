"""What the report and the summary say about a picking tomography."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.volumes import Model
from tomo_hpc.data.wells import Checkshots, Markers, SonicLogs
from tomo_hpc.formats import hdf5
from tomo_hpc.inversion.gauss_newton import Result
from tomo_hpc.inversion.method import Ties
from tomo_hpc.inversion.parameterisation import Parameterisation
from tomo_hpc.methods.wells import CHECKSHOTS
from tomo_hpc.report import verdict, wells
from tomo_hpc.report.fit import convergence, residuals
from tomo_hpc.report.models import model_history, thomsen_sections
from tomo_hpc.report.page import Section
from tomo_hpc.report.sheet import PICKS_IN_FIGURES, Sheet

WellTables = tuple[Markers | None, Checkshots | None, SonicLogs | None]

# A marker is odd if its mistie is farther from the median than a floor plus so many median deviations.
_ODD_FLOOR = 20.0  # m
_ODD_DEVIATIONS = 3
_FEWEST_MARKERS = 4  # any three misties may come of a velocity that changes sideways


def report_tomography(
    sheet: Sheet,
    result: Result,
    parameterisation: Parameterisation,
    start: Model,
    residual_file: Path,
    well_tables: WellTables,
) -> None:
    """``residual_file`` holds the table of residuals, from which a sample is drawn. Collective."""
    _summarise(sheet.section, result, parameterisation)
    history = result.history
    show_models(sheet, result.model, result.previews)
    if result.model.thomsen:
        sheet.figure("thomsen", "The anisotropy.", lambda: thomsen_sections(result.model))
    sheet.figure("convergence", "Misfit, update and picks kept.", lambda: convergence(history))
    sheet.figure(
        "residuals",
        "Each pick's mean residual, observed minus modelled.",
        lambda: residuals(
            hdf5.table_sample(residual_file, "residuals", PICKS_IN_FIGURES),
            start.grid,
            *history[0].shown,
        ),
    )
    _wells_and_layers(sheet, start, result, well_tables)


def show_models(sheet: Sheet, result: Model, previews: list[np.ndarray]) -> None:
    """``previews`` has the thinned velocity of each iteration."""
    caption = "The start and the result on one colour scale, the update, and the ray coverage."
    sheet.slices("models", caption, lambda: model_history(result, previews))


def _summarise(section: Section, result: Result, parameterisation: Parameterisation) -> None:
    history = result.history
    first, last = history[0], history[-1]
    factor, unit = first.shown
    if last.dropped:
        log.say("ray pairs dropped: " + ", ".join(f"{n} {why}" for why, n in last.dropped.items()))
    section.results["stopped_because"] = result.stopped_because
    section.results["iterations"] = [asdict(entry) for entry in history]
    section.tables = wells.evolution_tables(history)
    section.headline = (
        f"The misfit went from {first.misfit * factor:.2f} to {last.misfit * factor:.2f} {unit}, "
        f"with {last.picks_kept} of {last.picks} picks kept."
    )
    advice = (
        "Judge the model by the flatness of its gathers after `migrate`, and by its `uncertainty`."
    )
    verdict.pronounce(
        section,
        verdict.of_picks(result, parameterisation.data, parameterisation.data.second),
        advice,
    )


def _warn_of_odd_markers(ties: Ties) -> None:
    """A wrong marker is tied like any other, so only its first mistie can give it away."""
    for name in np.setdiff1d(ties.group, [CHECKSHOTS]):
        chosen = (ties.group == name) & ~np.isnan(ties.mistie)
        if chosen.sum() >= _FEWEST_MARKERS:
            apart = np.abs(ties.mistie[chosen] - np.median(ties.mistie[chosen]))
            for index in np.flatnonzero(apart > _ODD_FLOOR + _ODD_DEVIATIONS * np.median(apart)):
                log.warn(
                    f"the first mistie of {name} in {ties.well[chosen][index]} was "
                    f"{apart[index]:.0f} m from those of the other wells; check that marker"
                )


def _wells_and_layers(sheet: Sheet, start: Model, result: Result, tables: WellTables) -> None:
    before, after = result.first.ties, result.last.ties
    if result.options.layers:
        names = [layer.base for layer in result.options.layers]
        places = after.position[:, :2] if after else np.zeros((0, 2))
        sheet.figure(
            "layers",
            "V(x, y) of each layer, in vp = V + k z.",
            lambda: wells.velocity_maps(result.last.model.layers, names, places),
        )
    if before and after:
        _warn_of_odd_markers(before)
        if (lost := np.isnan(after.mistie)).any():
            log.warn(
                f"{lost.sum()} of the {len(lost)} ties to wells were lost, the first in "
                f"{after.well[lost][0]}, since no ray reaches them. The model does not honour those."
            )
        sheet.figure(
            "ties",
            "The two terms of the objective, and the misties.",
            lambda: wells.terms_and_ties(result.history, before, after),
        )
    if any(table is not None for table in tables):
        sheet.figure(
            "wells",
            "The model along each well, with its markers and any sonic log.",
            lambda: wells.along_wells(start, result.model, *tables),
        )
