"""What the report and the summary say about a picking tomography."""

from dataclasses import asdict

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats import hdf5
from tomo_hpc.inversion.gauss_newton import Result
from tomo_hpc.inversion.method import Ties
from tomo_hpc.inversion.parameterisation import Parameterisation
from tomo_hpc.methods.wells import CHECKSHOTS
from tomo_hpc.report import verdict, wells
from tomo_hpc.report.fit import convergence, residuals
from tomo_hpc.report.models import model_history, thomsen_sections
from tomo_hpc.workflow.run.context import Context

PICKS_IN_FIGURES = 20000


def report(context: Context, result: Result, updates: Parameterisation) -> None:
    """Collective."""
    _summarise(context, result, updates)
    start, history, path = context.products["model"], result.history, context.file("residuals")
    show_models(context, result.model, result.previews)
    if result.model.thomsen:
        context.figure("thomsen", "The anisotropy.", lambda: thomsen_sections(result.model))
    context.figure("convergence", "Misfit, update and picks kept.", lambda: convergence(history))
    context.figure(
        "residuals",
        "Each pick's mean residual, observed minus modelled.",
        lambda: residuals(
            hdf5.table_sample(path, "residuals", PICKS_IN_FIGURES), start.grid, *history[0].shown
        ),
    )
    _wells_and_layers(context, start, result)


def show_models(context: Context, result: Model, previews: list[np.ndarray]) -> None:
    """``previews`` has the thinned velocity of each iteration."""
    caption = "The start and the result on one colour scale, the update, and the ray coverage."
    context.slices("models", caption, lambda: model_history(result, previews))


def _summarise(context: Context, result: Result, updates: Parameterisation) -> None:
    history, section = result.history, context.section
    (factor, unit), first, last = history[0].shown, history[0], history[-1]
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
    verdict.pronounce(section, verdict.of_picks(result, updates.data, updates.second), advice)


def _warn_of_odd_markers(ties: Ties) -> None:
    """A wrong marker is tied like any other, so only its first mistie can give it away."""
    for name in np.setdiff1d(ties.group, [CHECKSHOTS]):
        chosen = (ties.group == name) & ~np.isnan(ties.mistie)
        if chosen.sum() >= 3:
            apart = np.abs(ties.mistie[chosen] - np.median(ties.mistie[chosen]))
            for index in np.flatnonzero(apart > 20 + 3 * np.median(apart)):
                log.warn(
                    f"the first mistie of {name} in {ties.well[chosen][index]} was "
                    f"{apart[index]:.0f} m from those of the other wells; check that marker"
                )


def _wells_and_layers(context: Context, start: Model, result: Result) -> None:
    before, after = result.first.ties, result.last.ties
    if result.options.layers:
        names = [layer.base for layer in result.options.layers]
        places = after.position[:, :2] if after else np.zeros((0, 2))
        context.figure(
            "layers",
            "V(x, y) of each layer, in vp = V + k z.",
            lambda: wells.velocity_maps(result.last.model.layers, names, places),
        )
    if before and after:
        _warn_of_odd_markers(before)
        context.figure(
            "ties",
            "The two terms of the objective, and the misties.",
            lambda: wells.terms_and_ties(result.history, before, after),
        )
    tables = [context.products.get(name) for name in ("wells", "checkshots", "sonic_logs")]
    if any(table is not None for table in tables):
        context.figure(
            "wells",
            "The model along each well, with its markers and any sonic log.",
            lambda: wells.along_wells(start, result.model, *tables),
        )
