"""The ``enhance`` step."""

from functools import partial

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.volumes import filling_volume, read_volume
from tomo_hpc.options.processing import EnhanceOptions
from tomo_hpc.processing.beamforming.domains import Domain, prestack_domain, stack_domain
from tomo_hpc.processing.beamforming.enhancement import Enhancement, default_aperture
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.report.gathers import before_and_after
from tomo_hpc.report.seismic import sections
from tomo_hpc.workflow.run.context import Context

_GUIDE_CORRIDOR = 0.15


def run(context: Context, options: EnhanceOptions) -> None:
    if options.data == "stack":
        _enhance_stack(context, options)
    else:
        _enhance_gathers(context, options)


def _resolve(context: Context, options: EnhanceOptions, domain: Domain) -> EnhanceOptions:
    aperture = options.aperture or default_aperture(domain)
    corridor = options.corridor or (_GUIDE_CORRIDOR if options.guide else None)
    log.say(f"{domain.name} domain, aperture {aperture[0]:.0f} x {aperture[1]:.0f} m")
    chosen = None if domain.name == "stack" else domain.name
    options = options.model_copy(
        update={"aperture": aperture, "corridor": corridor, "domain": chosen}
    )
    context.used(options)
    return options


def _enhance_gathers(context: Context, options: EnhanceOptions) -> None:
    gathers: Gathers = context.products["gathers"]
    survey, path = gathers.survey, context.file("gathers")
    domain = parallel.once_per_node(lambda: prestack_domain(survey, options.domain))
    options = _resolve(context, options, domain)
    moveout = partial(_moveout, survey, options.guide, context.products.get("stacking_velocity"))
    work = Enhancement(domain, gathers.read, survey.grid.z, period_of(gathers), options, moveout)
    write_copy(path, context.products.trace_file("gathers"), work.blocks())
    context.figure(
        "gathers",
        "A shot before and after beamforming, on one scale.",
        lambda: before_and_after(gathers, Gathers(survey, TraceFile(path).read), same_scale=True),
    )


def _moveout(
    survey: Survey,
    guide: list[tuple[float, float]] | None,
    velocity: StackingVelocity,
    traces: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    offsets = survey.offsets(traces)
    if guide:
        vnmo = np.interp(times, *np.transpose(guide))
    else:
        centre = survey.grid.frame.to_map(survey.midpoints(traces).mean(axis=0))
        vnmo = velocity.at(centre, times)["vnmo"]
    # The velocities belong to zero-offset times, which arrive later at this offset.
    arrivals = np.maximum.accumulate(np.hypot(times, offsets.mean() / vnmo))
    return offsets, np.interp(times, arrivals, vnmo)


def _enhance_stack(context: Context, options: EnhanceOptions) -> None:
    stack: Volume = context.products["stack"]
    grid, path, domain = stack.grid, context.file("stack"), stack_domain(stack.grid)

    def read(numbers: np.ndarray) -> np.ndarray:
        xs, ys = np.unravel_index(numbers, grid.shape[:2])
        block = stack.read(slice(xs.min(), xs.max() + 1), slice(ys.min(), ys.max() + 1))
        return block[xs - xs.min(), ys - ys.min()]

    work = Enhancement(domain, read, grid.z, period_of(stack), _resolve(context, options, domain))
    with filling_volume(path, "stack", grid) as store:
        for numbers, traces in work.blocks():
            for number, trace in zip(numbers.tolist(), traces):
                store(divmod(number, grid.y.count), trace)
    context.figure(
        "stack",
        "The stack before and after beamforming.",
        lambda: sections({"Before": stack, "After": read_volume(path, "stack")}),
    )
