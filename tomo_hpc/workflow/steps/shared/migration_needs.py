"""What a migration will need, from its plan."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

from tomo_hpc import log
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.formats.traveltimes import MAPPED_AT_ONCE
from tomo_hpc.imaging.defaults import resolve, with_whole_record
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.workflow.steps.shared.forecast import BYTES_PER_SAMPLE, Forecast, Needs

_MODELS_IN_MEMORY = 3
_SETTING_UP = 2.0  # s, for the defaults, the files and the figures
_BYTES_PER_SAMPLE_OF_A_TRACE = 24_000  # while a patch of them is filtered
# A plan's costs are those of a Zen 1 on any machine, so that a stopped run can go on elsewhere.
# Only what is reported allows for the processor. One that was not measured counts as a Zen 3.
_SPEEDS, _USUAL_SPEED = {23: 1.0, 26: 2.2}, 1.7  # by AMD's family: Zen 1 and 2, and Zen 5


def migration_plan(forecast: Forecast, options: MigrateOptions) -> Migration:
    """The most that it can be: how deep the signal goes is left for the step to measure."""
    model, gathers = forecast.model, forecast.products["gathers"]
    assert model
    return _planned(gathers, model, with_whole_record(options, gathers.survey, model))


def _planned(gathers: Gathers, model: Model, options: MigrateOptions) -> Migration:
    period = period_of(gathers)
    return Migration(gathers, model, resolve(options, gathers, model, period), period)


def migration_needs(forecast: Forecast, options: MigrateOptions) -> Needs:
    """The rounds of a loop ask for the same again."""
    if (key := (options.model_dump_json(), id(forecast.model))) not in forecast.migrations:
        forecast.migrations[key] = _needs(forecast, options)
    return forecast.migrations[key]


def _needs(forecast: Forecast, options: MigrateOptions) -> Needs:
    plan = migration_plan(forecast, options)
    forecast.image_gathers = GatherLayout(plan.grid, plan.classes.offsets, plan.classes.azimuths)
    image = BYTES_PER_SAMPLE * plan.grid.size * plan.classes.weights.size
    tables = 0 if plan.in_time else plan.table_layout().mebibytes * 2**20
    held = min(plan.held_bytes(forecast.ranks), forecast.spare / 2)
    traces = held + _BYTES_PER_SAMPLE_OF_A_TRACE * plan.gathers.grid.z.count
    return Needs(
        plan.tile_bytes
        + traces
        + min(tables, MAPPED_AT_ONCE)
        + _MODELS_IN_MEMORY * forecast.model_bytes,
        disk=image + tables + forecast.model_bytes,
        cure="use a coarser `grid`, less `aperture`, fewer `offsets` or some `lines`",
        plan=partial(_described, forecast, plan.model, options),
    )


def _described(forecast: Forecast, model: Model, options: MigrateOptions) -> list[str]:
    with log.quietly():
        plan = _planned(forecast.products["gathers"], model, options)
    schedule, ranks = plan.schedule(forecast.ranks, forecast.spare), forecast.ranks
    speed = _SPEEDS.get(_family(), _USUAL_SPEED)
    seconds = (_SETTING_UP + schedule.seconds + plan.table_seconds / ranks) / speed
    teams = len(schedule.shares)
    return [
        f"{plan.classes.weights.size} images of {plan.grid.describe('s' if plan.in_time else 'm')}",
        f"tiles: {len(plan.tiles)}, for {teams} team{'s' * (teams > 1)} of ranks, which are "
        f"{schedule.busy:.0%} busy",
        f"longest unit of work: {log.roughly(schedule.longest_unit / speed)}; reads of each trace: "
        f"{schedule.reads:.1f}",
        f"about {ranks * seconds / 3600:.3g} core-hours, or {log.roughly(seconds)}, on this processor",
    ]


def _family() -> int:
    """The processor's, or 0. LLVM knows it too, but `check` would wait for that to load."""
    with suppress(OSError):
        if found := re.search(r"cpu family\s*: (\d+)", Path("/proc/cpuinfo").read_text()):
            return int(found[1])
    return 0
