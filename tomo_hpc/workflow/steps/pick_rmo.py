"""The ``pick-rmo`` step: residual moveout, picked on common-image gathers."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.errors import NothingPicked
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.models import embed_model
from tomo_hpc.formats.picks import read_rmo_picks, write_picks
from tomo_hpc.formats.volumes import filling_volume, read_volume
from tomo_hpc.imaging.rmo_picking import RmoPicker, corrected_stack, resolve
from tomo_hpc.options.imaging import PickRmoOptions
from tomo_hpc.report.moveout import picks_on_gathers
from tomo_hpc.report.seismic import sections
from tomo_hpc.report.verdict import MANY_BEYOND_SCAN
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import BYTES_PER_SAMPLE, Forecast, Needs


def run(context: Context, options: PickRmoOptions) -> None:
    products = context.products
    path = context.file("rmo_picks")
    products.in_depth("image_gathers", "`pick-rmo`")
    gathers = products.offset_gathers("pick-rmo")
    model = products.migration_model("image_gathers")
    options = resolve(options, gathers)
    context.used(options)
    picker = RmoPicker(gathers, options, products["horizons"] if options.along_horizons else None)
    log.say(
        f"dominant wavelength {picker.period * gathers.grid.z.step:.0f} m; windows of "
        f"{options.aperture:.0f} m every {options.spacing:.0f} m"
    )
    across = gathers.grid.y
    if (
        model
        and not model.grid.is_line
        and (across.count < 3 or across.step > (options.aperture or 0))
    ):
        log.warn(
            "dips across the lines cannot be measured on lines this few or this far apart, and are "
            "taken as zero. For tomography, migrate the whole cube, on a coarser `grid` if need be."
        )
    picked = picker.run(context.journal)
    picks = picked.picks
    events = len(np.unique(np.rec.fromarrays([picks.horizon, picks.x, picks.y])))
    count, events = parallel.total([len(picks), events]).tolist()
    if not count:
        raise NothingPicked(
            f"{products.path('image_gathers')}: `pick-rmo` found no event. Lower `min_semblance`, "
            "raise `max_error`, turn off `continuity`, or check that "
            "any horizons lie on the image's reflectors."
        )
    write_picks(path, "rmo_picks", picks)
    if model:
        parallel.on_root(lambda: embed_model(path, model))
    dropped = f", after {picked.isolated:.0%} were dropped as isolated" * options.continuity
    log.say(f"{count} picks on {events} events{dropped}")
    if picked.beyond_scan > MANY_BEYOND_SCAN:
        log.warn(
            f"{picked.beyond_scan:.0%} of the events curve more than the scan reaches. Raise "
            "`max_error` or start from a better model, unless they are multiples."
        )
    context.section.results.update(
        picks=count, events=events, isolated=picked.isolated, beyond_scan=picked.beyond_scan
    )

    stack = context.file("rmo_stack")
    with filling_volume(stack, "rmo_stack", gathers.grid, surface=gathers.surface) as store:
        for first, run in corrected_stack(gathers, picked):
            store(first, run)
    context.figure(
        "picks",
        "The picks on their gathers.",
        lambda: picks_on_gathers(
            gathers, read_rmo_picks(path, Datum.at(gathers.grid.frame.datum)).columns()
        ),
    )
    context.figure(
        "stack",
        "The gathers stacked along their residual moveout.",
        lambda: sections({"RMO-corrected stack": read_volume(stack, "rmo_stack")}, in_depth=True),
    )


def estimate(forecast: Forecast, options: PickRmoOptions) -> Needs:
    if not (gathers := forecast.image_gathers):
        return Needs(0)
    options, grid = resolve(options, gathers), gathers.grid
    assert options.aperture and options.spacing
    classes = len(gathers.offsets) * len(gathers.azimuths)
    window = forecast.window_bytes(grid, options.aperture + options.spacing, classes)
    return Needs(
        window,
        BYTES_PER_SAMPLE * grid.size,
        cure="narrow its `aperture`",
    )
