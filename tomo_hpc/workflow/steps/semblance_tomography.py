"""The ``semblance-tomography`` step: flattening common-image gathers without picks."""

import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.imaging.defaults import with_whole_record
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.methods.semblance import Round
from tomo_hpc.methods.semblance.driver import Driver, Progress
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.report.semblance import report_semblance_tomography
from tomo_hpc.workflow.inputs.frozen import frozen_cells
from tomo_hpc.workflow.run.checkpoints import Checkpoints
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.migration import GATHERS, migrate_into, model_digest, planned
from tomo_hpc.workflow.steps.shared.migration_needs import migration_needs, migration_plan
from tomo_hpc.workflow.steps.shared.tomography import check_tomography
from tomo_hpc.workflow.steps.shared.tomography_needs import (
    guessed_rows,
    tomography_needs,
)

_POINTS_PER_GATHER = 60
_BYTES_PER_POINT = 5000
_MIGRATIONS_ON_DISK = 4


def run(context: Context, options: SemblanceTomographyOptions) -> None:
    start = context.products["model"]
    # The reflections move as the model changes, and none may leave the image.
    plan = planned(context, with_whole_record(options.migration, context.products.survey, start))

    def migrate(model: Model) -> ImageGathers:
        folder = _folder_of(model, context.folder)
        migrate_into(context, folder, Migration(plan.gathers, model, plan.options, plan.period))
        return read_image_gathers(folder / GATHERS)

    options = options.model_copy(update={"migration": plan.options})
    survey = plan.gathers.survey
    driver = Driver(migrate, start, plan.longest, survey.offset_vectors(survey.sample), options)
    context.used(driver.options)
    frozen = frozen_cells(options.frozen, start, context.products.reference)
    outcome = driver.run(frozen, _Journal(context.checkpoints, driver.start))
    parallel.on_root(lambda: write_model(context.file("model"), outcome.model))
    report_semblance_tomography(context.sheet, outcome)


@dataclass(frozen=True)
class _Journal:
    checkpoints: Checkpoints
    start: Model

    def save(self, progress: Progress) -> None:
        """Of the migrations, only those of the start and the newest model are kept."""
        arrays = progress.model.fields() | {"previews": np.array(progress.previews)}
        self.checkpoints.save([asdict(entry) for entry in progress.history], arrays)
        folder = self.checkpoints.folder
        kept = {_folder_of(model, folder) for model in (self.start, progress.model)}
        parallel.on_root(lambda: _remove_migrations(folder, kept))

    def load(self) -> Progress | None:
        if not (saved := self.checkpoints.load()):
            return None
        model = self.start.with_fields(saved.arrays)
        previews = saved.arrays.get("previews", [self.start.thinned().vp, model.thinned().vp])
        return Progress(model, [Round(**entry) for entry in saved.history], list(previews))


def _folder_of(model: Model, parent: Path) -> Path:
    """Each trial has its own, so that a resumed run finds all that was migrated. Collective."""
    return parent / f"migration-{parallel.on_root(lambda: model_digest(model))}"


def _remove_migrations(parent: Path, kept: set[Path]) -> None:
    for folder in set(parent.glob("migration-*")) - kept:
        shutil.rmtree(folder)


def estimate(forecast: Forecast, options: SemblanceTomographyOptions) -> Needs:
    plan = migration_plan(forecast, options.migration)
    migration = migration_needs(forecast, options.migration)
    spacing = options.spacing or (100.0 if plan.grid.is_line else 200.0)
    points = guessed_rows(forecast, spacing, _POINTS_PER_GATHER)
    # Each image point has a row for its depth and one for its γ.
    solving = tomography_needs(forecast, options, replace(points, pairs=3, count=2 * points.count))
    scans = min(_BYTES_PER_POINT * points.count, options.memory * 2**20) / forecast.ranks
    return Needs(
        memory=max(migration.memory, solving.memory) + scans,
        disk=_MIGRATIONS_ON_DISK * migration.disk + solving.disk,
        nonzeros=solving.nonzeros,
        guessed=True,
    )


check = check_tomography
