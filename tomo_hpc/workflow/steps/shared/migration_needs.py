"""What a migration will need, from its plan."""

from tomo_hpc.data.volumes import GatherLayout
from tomo_hpc.imaging.defaults import resolve, with_whole_record
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.workflow.steps.shared.forecast import BYTES_PER_SAMPLE, Forecast, Needs

_MODELS_IN_MEMORY = 3


def migration_plan(forecast: Forecast, options: MigrateOptions) -> Migration:
    model = forecast.model
    assert model
    gathers = forecast.products["gathers"]
    period = period_of(gathers)
    # The most that it can need: how deep the signal goes is left for the step to measure.
    options = with_whole_record(options, gathers.survey, model)
    return Migration(gathers, model, resolve(options, gathers, model, period), period)


def migration_needs(forecast: Forecast, plan: Migration) -> Needs:
    forecast.image_gathers = GatherLayout(
        plan.grid, plan.classes.offsets, plan.classes.azimuths, None
    )
    image = BYTES_PER_SAMPLE * plan.grid.size * plan.classes.weights.size
    tables = 0 if plan.in_time else plan.table_layout().mebibytes * 2**20
    return Needs(
        memory=plan.tile_bytes(forecast.ranks) + tables + _MODELS_IN_MEMORY * forecast.model_bytes,
        disk=image + tables + forecast.model_bytes,
        cure="use a coarser `grid`, fewer `offsets` or some `lines`",
    )
