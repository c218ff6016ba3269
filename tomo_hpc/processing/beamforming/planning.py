"""Setting up the beamforming of gathers or of a stack: the domain, the defaults and the guide."""

from functools import partial

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.options.processing import EnhanceOptions
from tomo_hpc.processing.beamforming.domains import Domain, prestack_domain, stack_domain
from tomo_hpc.processing.beamforming.enhancement import Enhancement, default_aperture
from tomo_hpc.processing.floating_datum import floating_datum
from tomo_hpc.processing.signal_share import TOO_WEAK_FOR_BEAMS, signal_share
from tomo_hpc.processing.spectrum import period_of

_LEAST_FOLD = 24  # beams gain on single fold too, if they can follow the signal
_GUIDE_CORRIDOR = 0.15  # of the guide's NMO velocity


def enhancement_of_gathers(
    gathers: Gathers, velocity: StackingVelocity | None, options: EnhanceOptions
) -> Enhancement:
    """``velocity`` is needed only for a `corridor` that has no `guide`. Collective."""
    survey = gathers.survey
    domain = parallel.once_per_node(lambda: prestack_domain(survey, options.domain))
    period = period_of(gathers)
    if options.mix is None and not (options.corridor or options.guide):
        options = options.model_copy(update={"mix": float(_is_too_weak(gathers, period))})
    options = _resolve(options, domain)
    moveout = partial(_guide_moveout, survey, options.guide, velocity)
    floating = floating_datum(gathers, velocity if velocity and velocity.floating else None)
    statics = partial(_statics, gathers, floating) if floating else None
    return Enhancement(domain, gathers.read, survey.grid.z, period, options, moveout, statics)


def _is_too_weak(gathers: Gathers, period: float) -> bool:
    share = parallel.on_root(lambda: signal_share(gathers, period))
    if is_too_weak := share * max(gathers.survey.typical_fold, _LEAST_FOLD) < TOO_WEAK_FOR_BEAMS:
        log.warn(
            f"reflections make up only {share:.1%} of a trace, so beams would make events of noise. "
            "The traces are left as they are; give a `guide`, or `mix: 0` to enhance them anyway."
        )
    return is_too_weak


def _statics(gathers: Gathers, floating: FloatingDatum, traces: np.ndarray) -> np.ndarray:
    """From each station to the floating datum right there, so that neighbours stay neighbours."""
    survey = gathers.survey
    ends = zip(floating.levels.ends, (survey.sources(traces), survey.receivers(traces)))
    heights = sum(level.at(stations) - stations[:, 2] for level, stations in ends)
    return -heights / floating.velocity - gathers.statics(traces)


def enhancement_of_stack(stack: Volume, options: EnhanceOptions) -> Enhancement:
    """Its traces are numbered in C order over the CMP bins (x, y). Collective."""
    domain = stack_domain(stack.grid)
    period = period_of(stack)
    options = _resolve(options, domain)
    return Enhancement(domain, partial(_stack_traces, stack), stack.grid.z, period, options)


def _resolve(options: EnhanceOptions, domain: Domain) -> EnhanceOptions:
    aperture = options.aperture or default_aperture(domain)
    corridor = options.corridor or (_GUIDE_CORRIDOR if options.guide else None)
    log.say(f"{domain.name} domain, aperture {aperture[0]:.0f} x {aperture[1]:.0f} m")
    chosen = None if domain.name == "stack" else domain.name
    return options.model_copy(
        update={
            "aperture": aperture,
            "corridor": corridor,
            "domain": chosen,
            "mix": options.mix or 0.0,
        }
    )


def _guide_moveout(
    survey: Survey,
    guide: list[tuple[float, float]] | None,
    velocity: StackingVelocity | None,
    traces: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The traces' offsets (m), and the NMO velocity (m/s) of what arrives at each time (s)."""
    offsets = survey.offsets(traces)
    if guide:
        guide_times, guide_velocities = np.transpose(guide)
        vnmo = np.interp(times, guide_times, guide_velocities)
    else:
        assert velocity is not None
        centre = survey.grid.frame.to_map(survey.midpoints(traces).mean(axis=0))
        vnmo = velocity.at(centre, times)["vnmo"]
    # The velocities belong to zero-offset times, which arrive later at this offset.
    arrivals = np.maximum.accumulate(np.hypot(times, offsets.mean() / vnmo))
    return offsets, np.interp(times, arrivals, vnmo)


def _stack_traces(stack: Volume, numbers: np.ndarray) -> np.ndarray:
    xs, ys = np.unravel_index(numbers, stack.grid.shape[:2])
    block = stack.read(slice(xs.min(), xs.max() + 1), slice(ys.min(), ys.max() + 1))
    return block[xs - xs.min(), ys - ys.min()]
