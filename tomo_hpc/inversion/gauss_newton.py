"""The nonlinear driver of every method: trace, assemble, solve, update, repeat."""

import time
from dataclasses import dataclass, replace
from typing import Generic, Protocol

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.history import (
    Iteration,
    count_dropped,
    count_picks,
    pick_misfits,
    well_misfit,
    well_table,
)
from tomo_hpc.inversion.linear.petsc import petsc_options
from tomo_hpc.inversion.method import Method, Wells
from tomo_hpc.inversion.misfit import Misfit
from tomo_hpc.inversion.parameterisation import ModelType, Parameterisation, State, Update
from tomo_hpc.options.tomography import InversionOptions

_HALVINGS = 4
_UPDATE_PER_GAIN = 20  # an update of 0.05% ends the run as a gain of 1% does
_LEAST_ROWS_KEPT = 0.85  # a model must not look better by losing the rays that disagree


@dataclass(frozen=True)
class Result(Generic[ModelType]):
    """The final model on a grid, this rank's fit before and after, and how the inversion went.

    ``previews`` has the thinned velocity of each iteration.
    """

    model: Model
    first: State[ModelType]
    last: State[ModelType]
    held_out: np.ndarray
    history: list[Iteration]
    pick_misfits: list[np.ndarray]
    previews: list[np.ndarray]
    stopped_because: str
    at_bounds: list[str]
    options: InversionOptions


Progress = tuple[list[Iteration], list[np.ndarray], dict[str, np.ndarray]]
"""The history, this rank's misfits of picks at each iteration, and arrays of the models."""


class Journal(Protocol):
    """Keeps an inversion's progress, for a later run to go on from. Both calls are collective."""

    def save(self, progress: Progress) -> None: ...

    def load(self) -> Progress | None: ...


def invert(
    method: Method,
    updates: Parameterisation[ModelType],
    wells: Wells | None = None,
    journal: Journal | None = None,
) -> Result[ModelType]:
    """Fit a method's data, and any wells. Collective."""
    with petsc_options(updates.options.petsc):
        return _Inversion(method, updates, wells).run(journal)


def state_of(
    model: ModelType, method: Method, updates: Parameterisation[ModelType], wells: Wells | None
) -> State[ModelType]:
    """Trace the picks and the wells in a model. Collective."""
    medium = updates.medium(model)
    ties = wells.evaluate(medium) if wells else None
    return State(model, medium, method.evaluate(medium), ties)


class _Inversion(Generic[ModelType]):
    def __init__(
        self, method: Method, updates: Parameterisation[ModelType], wells: Wells | None
    ) -> None:
        self.method, self.updates, self.wells = method, updates, wells
        self.data, self.options = method.data, updates.options
        self.misfit = Misfit(self.options.norm, self.options.outlier_scale)
        self.history: list[Iteration] = []
        self.pick_misfits: list[np.ndarray] = []
        self.previews: list[np.ndarray] = []

    def run(self, journal: Journal | None) -> Result[ModelType]:
        first = state = self._begin()
        if journal and (progress := journal.load()):
            self.history, self.pick_misfits, arrays = progress
            self.previews = list(arrays.pop("previews", self.previews))
            state = self._evaluate(self.updates.restored(arrays))
        while not isinstance(stage := self.updates.next_stage(self.history), str):
            state = self._iterate(state, stage)
            if journal:
                arrays = self.updates.stored(state.model) | {"previews": np.array(self.previews)}
                journal.save((self.history, self.pick_misfits, arrays))
        log.say(f"stopped because {stage}")
        model, held_out = self.updates.gridded(state), self.updates.held_out
        course = self.history, self.pick_misfits, self.previews
        at_bounds = self.updates.at_bounds(state, model)
        return Result(model, first, state, held_out, *course, stage, at_bounds, self.options)

    def _begin(self) -> State[ModelType]:
        clock = time.perf_counter()
        if not parallel.total(self.data.weight.sum()):
            raise InputError(
                "every pick has a weight or a semblance of zero. Correct those columns."
            )
        state = self._evaluate(self.updates.start)
        record = self._record(state, 0)
        if not record.picks_kept:
            reasons = ", ".join(f"{name}: {n}" for name, n in record.dropped.items())
            raise InputError(
                f"no pick could be traced in the starting model (ray pairs lost: {reasons}). "
                "Check that the model covers the picks in depth and on the map, that "
                "their slopes and times or depths are in the units of docs/formats.md."
            )
        self._keep(state, replace(record, seconds=time.perf_counter() - clock))
        return state

    def _iterate(self, before: State[ModelType], stage: int) -> State[ModelType]:
        clock = time.perf_counter()
        update = self.updates.solve(before, stage, self.history)
        step, state, gain = self._line_search(before, update, stage)
        change = self.updates.change(before.model, state.model)
        record = replace(
            self._record(state, stage),
            update=change,
            step=step,
            settled=min(gain, _UPDATE_PER_GAIN * change) <= self.options.tolerance,
            dampings=update.dampings,
            nonzeros=update.nonzeros,
            seconds=time.perf_counter() - clock,
        )
        self._keep(state, record)
        return state

    def _keep(self, state: State[ModelType], record: Iteration) -> None:
        self.history.append(record)
        self.pick_misfits.append(pick_misfits(self.data, state.evaluation))
        self.previews.append(np.array(self.updates.preview(state.model)))
        log.say(record.line())

    def _evaluate(self, model: ModelType) -> State[ModelType]:
        return state_of(model, self.method, self.updates, self.wells)

    def _line_search(
        self, state: State[ModelType], update: Update, stage: int
    ) -> tuple[float, State[ModelType], float]:
        """The step taken, the state after it, and the fraction by which the objective fell."""
        weight = self.updates.weights(state, stage)
        for halving in range(_HALVINGS + 1 if update.share else 0):
            step = update.share / 2**halving
            if (model := self.updates.updated(state.model, step * update.values)) is None:
                continue
            trial = self._evaluate(model)
            # Only rows that both models can trace say which of them is better.
            common = weight * trial.evaluation.kept
            if parallel.total(common.sum()) < _LEAST_ROWS_KEPT * parallel.total(weight.sum()):
                continue
            old, new = (self._objective(each, common, stage) for each in (state, trial))
            if new < old:
                return step, trial, 1 - new / old
        return 0.0, state, 0.0

    def _objective(self, state: State[ModelType], weight: np.ndarray, stage: int) -> float:
        constraints = self.updates.constraints(state, stage, self.history)
        penalty = parallel.total(constraints.weight @ constraints.residual**2)
        return float(np.sqrt(self.misfit.size(state.evaluation.residual, weight) ** 2 + penalty))

    def _record(self, state: State[ModelType], stage: int) -> Iteration:
        evaluation, updates = state.evaluation, self.updates
        weight = self.data.weight * evaluation.kept
        held_out = self.misfit.size(evaluation.residual, weight * updates.held_out[self.data.pick])
        table = updates.values(state.model)
        for name, row in well_table(state.ties, state.medium).items():
            table[name] = row | table.get(name, {})
        return Iteration(
            len(self.history),
            self.misfit.size(evaluation.residual, weight),
            held_out if updates.holds_out(stage) and np.isfinite(held_out) else None,
            *count_picks(self.data, evaluation),
            count_dropped(evaluation),
            self.data.unit,
            stage=stage,
            well_misfit=well_misfit(state.ties),
            table=table,
        )
