"""The ``velocity-analysis`` step."""

from tomo_hpc import log, parallel
from tomo_hpc.formats.volumes import write_velocity
from tomo_hpc.options.processing import VelocityAnalysisOptions
from tomo_hpc.processing.floating_datum import describe
from tomo_hpc.processing.velocity.analysis import Analysis, resolve
from tomo_hpc.report.gathers import semblance_panels, velocity_sections
from tomo_hpc.workflow.run.context import Context


def run(context: Context, options: VelocityAnalysisOptions) -> None:
    gathers = context.products["gathers"]
    options = resolve(options, gathers)
    analysis = Analysis(gathers, options)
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
    context.figure(
        "semblance",
        "Semblance, and the picked function: thick where measured, thin where interpolated.",
        lambda: semblance_panels(analysis.display(velocity, 4), velocity),
    )
    context.figure("velocity", "The picked velocities.", lambda: velocity_sections(velocity))
