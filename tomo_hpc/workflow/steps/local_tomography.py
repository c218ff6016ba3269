"""The ``local-tomography`` step."""

from dataclasses import replace
from functools import partial

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import Horizons, LocalPicks
from tomo_hpc.data.volumes import Model, depths_at_times, times_at_depths
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import embed_model, write_model
from tomo_hpc.formats.picks import read_local_picks, write_picks
from tomo_hpc.methods.local import (
    Analysis,
    LocalTomography,
    resolve,
    updated_horizons,
    updated_model,
)
from tomo_hpc.options.local import LocalTomographyOptions
from tomo_hpc.report import verdict
from tomo_hpc.report.local import LABELS, horizon_panels, scans_at
from tomo_hpc.report.models import model_sections, thomsen_sections
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.run.context import Context

_MOST_HORIZONS = 40


def run(context: Context, options: LocalTomographyOptions) -> None:
    products = context.products
    gathers, model = products.offset_gathers("local-tomography"), products["model"]
    horizons = _horizons_in(context, model)
    surfaces = horizons.surfaces(gathers.grid)
    if not 0 < len(surfaces) <= _MOST_HORIZONS:
        raise InputError(
            f"{products.path('horizons')}: has {len(surfaces)} horizons of two or more points, but "
            f"`local-tomography` needs from 1 to {_MOST_HORIZONS} interpreted ones."
        )
    for position in options.locations or ():
        if not gathers.grid.covers(gathers.grid.frame.to_local(np.array(position))):
            raise InputError(
                f"`locations`: there is no gather at {list(position)}. Use map x and y."
            )
    options = resolve(options, gathers, model)
    context.used(options)
    migration = products.migration_model("image_gathers") or model
    given = _given_picks(options, list(surfaces), gathers.grid)
    analysis = LocalTomography(gathers, model, migration, surfaces, options, given).run()
    if np.isnan(analysis.picked).all():
        raise InputError(
            f"{products.path('image_gathers')}: no scan gave a pick. Check that the horizons lie on "
            "events with enough offsets, or lower `min_semblance`, or raise `range` or `max_angle`."
        )

    maps = analysis.residuals, analysis.strains
    result = parallel.once_per_node(
        lambda: updated_model(model, surfaces, options.parameter, *maps)
    )
    parallel.on_root(lambda: write_model(context.file("model"), result))
    own = horizons[parallel.even_share(len(horizons))]
    write_picks(context.file("horizons"), "horizons", updated_horizons(own, surfaces, maps[1]))
    parallel.on_root(lambda: embed_model(context.file("horizons"), result))
    table = _table(analysis, options.parameter).columns()
    parallel.on_root(lambda: write_csv(context.folder / "picks.csv", [table]))
    _report(context, analysis, options.parameter, result)


def _horizons_in(context: Context, model: Model) -> Horizons:
    """The newest horizons, at the vertical times that they have in the model that they came from."""
    horizons, own = context.products["horizons"], context.products.migration_model("horizons")
    positions = np.column_stack([horizons.x, horizons.y])
    check_overlap(context.products, "horizons", model)
    if own is None or np.array_equal(own.vp, model.vp):
        return horizons
    return replace(
        horizons, z=depths_at_times(model, positions, times_at_depths(own, positions, horizons.z))
    )


def _given_picks(
    options: LocalTomographyOptions, names: list[str], grid: Grid
) -> LocalPicks | None:
    if (path := options.picks) is None:
        return None
    picks = parallel.on_root(lambda: read_local_picks(path))
    if others := set(picks.parameter.tolist()) - {options.parameter}:
        raise InputError(
            f"{path}: holds picks of '{others.pop()}', but the step's `parameter` is "
            f"{options.parameter}. Make them the same."
        )
    for name in set(picks.horizon.tolist()) - set(names):
        raise InputError(f"{path}: '{name}' is none of the horizons. {suggestion(name, names)}")
    inside = grid.covers(grid.frame.to_local(np.column_stack([picks.x, picks.y])), 1)
    if not inside.all():
        off = picks[~inside]
        raise InputError(
            f"{path}: there is no gather at x = {off.x[0]:g}, y = {off.y[0]:g}. Use map x and y."
        )
    return picks


def _table(analysis: Analysis, parameter: str) -> LocalPicks:
    horizon, location = np.nonzero(~np.isnan(analysis.picked.T))
    east, north = analysis.residuals.grid.frame.to_map(analysis.points[location]).round(2).T
    return LocalPicks(
        np.array(analysis.names)[horizon],
        east,
        north,
        np.full(len(east), parameter),
        analysis.picked[location, horizon].round(5),
        analysis.semblance[location, horizon].round(3),
    )


def _pronounce(context: Context, analysis: Analysis) -> None:
    missed = np.isnan(analysis.picked)
    lost = verdict.Finding("Were picks lost?", f"{missed.sum()} of {missed.size} scans gave none.")
    if missed.mean() > 0.5:
        lost = replace(
            lost, doubt="the lost picks", cure="Check the horizons, or lower `min_semblance`."
        )
    at_limit, picked = np.abs(analysis.picked) == analysis.trials[-1], ~missed
    names = np.array(analysis.names)[at_limit.sum(axis=0) > 0.2 * picked.sum(axis=0)]
    bounds = verdict.bounds([f"many picks of {name} are at the end of the scan" for name in names])
    findings = [
        verdict.Finding("What did it find?", context.section.headline),
        lost,
        replace(bounds, cure="Raise `range`."),
    ]
    verdict.pronounce(context.section, findings, "Migrate again, and scan for what is left.")


def _report(context: Context, analysis: Analysis, parameter: str, result: Model) -> None:
    medians = {}
    for name, picked in zip(analysis.names, analysis.picked.T):
        if not len(picked := picked[~np.isnan(picked)]):
            log.warn(f"{name}: no scan gave a pick, so its layer stays as it is")
            continue
        medians[name] = float(np.median(picked))
        log.say(f"{name}: {LABELS[parameter]} {medians[name]:+.4g}, at {len(picked)} locations")
    context.section.results["median_residuals"] = medians
    found = ", ".join(f"{value:+.3g} above {name}" for name, value in medians.items())
    context.section.headline = f"The median {LABELS[parameter]} is {found}."
    _pronounce(context, analysis)
    context.figure(
        "panels", "Semblance along each horizon.", lambda: horizon_panels(analysis, parameter)
    )
    for location in sorted({scan.location for scan in analysis.scans}):
        east, north = analysis.residuals.grid.frame.to_map(analysis.points[location])
        caption = f"The scans at x = {east:.0f} m, y = {north:.0f} m, with each event's traces."
        context.figure(
            f"scan_{location}", caption, partial(scans_at, analysis, location, parameter)
        )
    sections = model_sections if parameter == "velocity" else thomsen_sections
    context.figure("model", "The updated model.", lambda: sections(result))
