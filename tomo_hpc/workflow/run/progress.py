"""A run as far as it has come: its products, and the steps that made them."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tomo_hpc import log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.hdf5 import state_datum
from tomo_hpc.formats.journal import remove_journals
from tomo_hpc.report.page import Section
from tomo_hpc.workflow.catalogue import STEPS
from tomo_hpc.workflow.flow.reading import Task
from tomo_hpc.workflow.inputs.cross_checks import check_symmetry
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.checkpoints import Checkpoints
from tomo_hpc.workflow.run.context import Context, Finished
from tomo_hpc.workflow.run.recipes import Lineage, Recipe
from tomo_hpc.workflow.run.records import earlier_run, write_record
from tomo_hpc.workflow.steps import module_of


@dataclass(frozen=True)
class Moment:
    """A run's products and their lineage, after so many ``steps``."""

    products: Products
    lineage: Lineage
    steps: int


class Progress:
    """``sections`` are those of all steps so far, for the report. All is collective."""

    def __init__(self, products: Products, output: Path) -> None:
        self.products, self.output = products, output
        self.sections: list[Section] = []
        self._done: list[Finished] = []
        placements = products.placements()
        self._lineage = parallel.on_root(
            lambda: Lineage.of(products.inputs, products.datum, placements)
        )

    def run(self, task: Task) -> Section:
        """Run a step, unless it is already done, and make its products the newest."""
        parallel.stop_if_requested()
        for name in (n for n in task.uses if n not in STEPS[task.name].optional):
            if name not in self.products:
                raise InputError(
                    f"`{task.name}` needs {name}, but the loop picked nothing. Remove it."
                )
        before, recipe = (
            self.products.as_now(),
            parallel.on_root(lambda: self._lineage.recipe(task)),
        )
        section, signatures = self._run_or_skip(task, recipe)
        self._lineage = parallel.on_root(lambda: self._lineage.after(task, signatures))
        self._done.append(Finished(task.options, section, before))
        self.sections.append(section)
        return section

    def now(self) -> Moment:
        return Moment(self.products.as_now(), self._lineage, len(self._done))

    def go_back_to(self, moment: Moment) -> None:
        """Set aside what later steps made. It serves only where nothing older is of its kind."""
        self.products.go_back_to(moment.products)
        self._lineage = self._lineage.back_to(moment.lineage)
        for step in self._done[moment.steps :]:
            step.section.results["left_out"] = True
        self._done = self._done[moment.steps :] + self._done[: moment.steps]

    def _run_or_skip(self, task: Task, recipe: Recipe) -> tuple[Section, dict[str, str]]:
        """What the step has to say, and the signature of each product that it made."""
        products, folder = self.products, task.folder.relative_to(self.output).as_posix()
        section = Section(task.name, folder, task.options.model_dump(mode="json"))
        limit = getattr(task.options, "iterations", 0)
        checkpoints = Checkpoints(task.folder, recipe.digest_of_any_length, limit)
        context = Context(products, self.output, task.folder, section, checkpoints, self._done)
        files = {product: context.file(product) for product in task.makes}
        earlier = parallel.on_root(lambda: earlier_run(task.folder, recipe)) if files else None
        if isinstance(earlier, tuple):
            log.say("already done with these inputs and options")
            section, signatures = earlier
        else:
            if earlier:
                log.say(f"running again, because {earlier}")
            # From here on the folder's files may change, so its old record no longer vouches for them.
            parallel.on_root(partial(write_record, task.folder, recipe, None, []))
            check_symmetry(products, task.name)
            log.take_transcript()
            clock = time.perf_counter()
            module_of(task.name).run(context, task.options)
            parallel.communicator().Barrier()  # others may still be drawing
            section.seconds = round(time.perf_counter() - clock, 2)
            section.log = log.take_transcript()
            names = {path.name for path in files.values()} | {*section.figures, *section.files}
            for name in sorted(names):
                parallel.on_root(
                    partial(state_datum, task.folder / name, products.reference.stated)
                )
            signatures = parallel.on_root(
                partial(write_record, task.folder, recipe, section, names)
            )
            parallel.on_root(partial(remove_journals, task.folder))
        for product, path in files.items():
            products.supersede(product, path)
        return section, {product: signatures[path.name] for product, path in files.items()}
