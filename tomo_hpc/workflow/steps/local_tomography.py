"""The ``local-tomography`` step: scanning common-image gathers, layer by layer."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import Horizons, LocalPicks
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import embed_model, write_model
from tomo_hpc.formats.picks import read_local_picks, write_picks
from tomo_hpc.methods.local import (
    Interfaces,
    LocalTomography,
    resolve,
    updated_horizons,
    updated_model,
)
from tomo_hpc.methods.local.tables import at_same_times, pick_table
from tomo_hpc.options.local import LocalTomographyOptions
from tomo_hpc.report.local import report_local_tomography
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context

_MOST_HORIZONS = 40


def run(context: Context, options: LocalTomographyOptions) -> None:
    products = context.products
    gathers = products.offset_gathers("local-tomography")
    model = products["model"]
    migration = products.migration_model("image_gathers") or model
    if migration.lean:
        raise InputError(
            f"{products.path('image_gathers')}: was migrated with a tilted axis, which "
            "`local-tomography` cannot honour. Migrate again with `tilt: 0`."
        )
    horizons = _horizons(products, gathers) if options.along_horizons else None
    surfaces = {} if horizons is None else horizons.surfaces(gathers.grid)
    if horizons is not None and not 0 < len(surfaces) <= _MOST_HORIZONS:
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
    given = _given_picks(options, gathers.grid)
    interfaces = Interfaces.of(surfaces, gathers, model)
    analysis = LocalTomography(gathers, model, migration, interfaces, options, given).run()
    if np.isnan(analysis.picked).all():
        what = "horizons lie on" if surfaces else "image shows"
        raise InputError(
            f"{products.path('image_gathers')}: no scan gave a pick. Check that the {what} "
            "events with enough offsets, or lower `min_semblance`, or raise `range` or `max_angle`."
        )

    result = parallel.once_per_node(
        lambda: updated_model(
            model, interfaces, options.parameter, analysis.residuals, analysis.strains
        )
    )
    parallel.on_root(lambda: write_model(context.file("model"), result))
    if horizons is not None:
        own = horizons[parallel.even_share(len(horizons))]
        moved = updated_horizons(own, interfaces, analysis.strains)
        write_picks(context.file("horizons"), "horizons", moved)
        parallel.on_root(lambda: embed_model(context.file("horizons"), result))
    table = pick_table(analysis, options.parameter).columns()
    parallel.on_root(lambda: write_csv(context.folder / "picks.csv", [table]))
    report_local_tomography(context.sheet, analysis, options.parameter, result)


def _horizons(products: Products, gathers: ImageGathers) -> Horizons:
    """At their depths in the newest model."""
    horizons, model = products["horizons"], products["model"]
    their_model = products.migration_model("horizons")
    check_overlap(products, "horizons", model)
    if their_model is None:
        return horizons
    return at_same_times(horizons, their_model, model, gathers.station_levels)


def _given_picks(options: LocalTomographyOptions, grid: Grid) -> LocalPicks | None:
    if (path := options.picks) is None:
        return None
    picks = parallel.on_root(lambda: read_local_picks(path))
    if others := set(picks.parameter.tolist()) - {options.parameter}:
        raise InputError(
            f"{path}: holds picks of '{others.pop()}', but the step's `parameter` is "
            f"{options.parameter}. Make them the same."
        )
    inside = grid.covers(grid.frame.to_local(np.column_stack([picks.x, picks.y])), 1)
    if not inside.all():
        off = picks[~inside]
        raise InputError(
            f"{path}: there is no gather at x = {off.x[0]:g}, y = {off.y[0]:g}. Use map x and y."
        )
    return picks
