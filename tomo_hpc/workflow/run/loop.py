"""The rounds of a `repeat`, each judged by the gathers that its model gives when it is migrated."""

from dataclasses import replace

from tomo_hpc import log, parallel
from tomo_hpc.errors import NothingPicked
from tomo_hpc.report.page import Section
from tomo_hpc.report.rounds import Trial, report_rounds
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.workflow.catalogue import REPEAT
from tomo_hpc.workflow.flow.reading import Loop
from tomo_hpc.workflow.run.progress import Progress
from tomo_hpc.workflow.run.recipes import Recipe
from tomo_hpc.workflow.run.records import write_record

# Tying wells moves reflectors without flattening them, so such a round may lose a little flatness.
_FLATNESS_FOR_TIES = 0.98


def run_loop(loop: Loop, progress: Progress, label: str) -> None:
    """Leave the products of the best model as the newest. ``label`` begins each step's line."""
    trials, kept, moment = list[Trial](), 0, progress.now()
    earlier = [section for section in progress.sections if "iterations" in section.results]
    making, found_nothing = earlier[-1:], False
    for number, (migration, *others) in enumerate(loop.rounds):
        log.say(f"{label} round {number + 1}: {migration.name}", indent=0)
        if trials:
            # Flatness compares models only on the same samples, so the first round's defaults stay.
            same = migration.options.model_validate(trials[0].migration.options)
            migration = replace(migration, options=same)
        trials.append(Trial(making, progress.run(migration)))
        if not number or _is_better(trials[-1], trials[kept]):
            kept, moment = number, progress.now()
        if kept < number or not others or _has_settled(trials, loop.options.tolerance):
            break
        making = []
        try:
            for task in others:
                log.say(f"{label} round {number + 1}: {task.name}", indent=0)
                making.append(progress.run(task))
        except NothingPicked:
            if not (number or earlier):
                raise
            found_nothing = True
            break
    progress.go_back_to(moment)

    log.say(f"{label} {REPEAT}", indent=0)
    log.take_transcript()
    steps = [
        {t.name: t.options.model_dump(mode="json", exclude_unset=True)} for t in loop.rounds[0]
    ]
    section = Section(REPEAT, loop.folder.name, loop.options.model_dump() | {"steps": steps})
    is_cut_short = kept == loop.options.rounds and not _has_settled(trials, loop.options.tolerance)
    report_rounds(Sheet(section, loop.folder), trials, kept, is_cut_short, found_nothing)
    parallel.communicator().Barrier()
    section.log = log.take_transcript()
    recipe = Recipe(REPEAT, loop.options.model_dump(exclude_defaults=True, exclude={"steps"}), {})
    parallel.on_root(lambda: write_record(loop.folder, recipe, section, section.figures))
    progress.sections.append(section)


def _is_better(new: Trial, old: Trial) -> bool:
    return new.flatness > (_FLATNESS_FOR_TIES if new.ties_wells else 1.0) * old.flatness


def _has_settled(trials: list[Trial], tolerance: float) -> bool:
    return len(trials) > 1 and trials[-1].flatness < (1 + tolerance) * trials[-2].flatness
