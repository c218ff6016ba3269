"""The ``velocity-analysis`` step."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.formats.volumes import write_velocity
from tomo_hpc.options.processing import VelocityAnalysisOptions
from tomo_hpc.processing.floating_datum import describe
from tomo_hpc.processing.velocity.analysis import Analysis, resolve
from tomo_hpc.report.gathers import semblance_panels, velocity_sections
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import BYTES_PER_SAMPLE, Forecast, Needs

_FIELDS_IN_MEMORY, _FIELDS_ON_DISK = 16, 3
_AT_A_LIMIT, _MANY = 0.05, 0.1  # of the velocity, and of the picks
_HARD_ROCK = 4500.0  # m/s, which sediments reach only at depth


def run(context: Context, options: VelocityAnalysisOptions) -> None:
    gathers = context.products["gathers"]
    options = resolve(options, gathers)
    analysis = Analysis(gathers, options, context.journal)
    log.say(
        f"dominant frequency {1 / analysis.period:.0f} Hz; {len(analysis.points)} supergathers of "
        f"up to {analysis.fold.max()} traces, every {analysis.grid.x.step:.0f} m"
    )
    velocity = analysis.run()
    if floating := velocity.floating:
        log.say(describe(floating, gathers))
        options = options.model_copy(update={"replacement_velocity": floating.velocity})
    context.used(options)
    parallel.on_root(lambda: write_velocity(context.file("stacking_velocity"), velocity))
    log.say(f"velocities: {velocity.vnmo.min():.0f} to {velocity.vnmo.max():.0f} m/s")
    _warn_of_limits(velocity, *options.velocities)
    context.figure(
        "semblance",
        "Semblance, and the picked function: thick where measured, thin where interpolated.",
        lambda: semblance_panels(analysis.display(velocity, 4), velocity),
    )
    context.figure("velocity", "The picked velocities.", lambda: velocity_sections(velocity))


def _warn_of_limits(velocity: StackingVelocity, lowest: float, highest: float) -> None:
    assert velocity.confidence is not None
    picked = velocity.vnmo[velocity.confidence > 0]
    for limit, beyond, cause in (
        (lowest, picked < lowest * (1 + _AT_A_LIMIT), "Mute any ground roll"),
        (highest, picked > highest * (1 - _AT_A_LIMIT), "NMO may have been applied; take it off"),
    ):
        if (share := np.mean(beyond)) > _MANY:
            log.warn(
                f"{share:.0%} of the velocities rest on the limit of the scan, {limit:g} m/s. "
                f"{cause}, or widen `velocities`."
            )
    is_within = np.mean(picked > highest * (1 - _AT_A_LIMIT)) <= _MANY
    if is_within and lowest < _HARD_ROCK / 2 and np.mean(picked < _HARD_ROCK) < _MANY:
        log.warn(
            f"nearly all velocities are above {_HARD_ROCK:g} m/s, as only in hard rock. NMO may have "
            "been applied, or the lengths may be feet. If the rock is that fast, start `velocities` "
            f"at {_HARD_ROCK / 2:g} or more."
        )


def estimate(forecast: Forecast, options: VelocityAnalysisOptions) -> Needs:
    gathers = forecast.products["gathers"]
    grid, spacing = gathers.grid, resolve(options, gathers).spacing or 0
    x, y = (1 + axis.length / max(spacing, axis.step) for axis in grid.axes[:2])
    field = BYTES_PER_SAMPLE * x * y * grid.z.count
    return Needs(_FIELDS_IN_MEMORY * field, _FIELDS_ON_DISK * field, cure="widen its `spacing`")
