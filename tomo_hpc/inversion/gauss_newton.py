"""The nonlinear driver of every method: trace, assemble the Jacobian, solve, update, repeat.

The observed data do not depend on the model, so the line search finds each trial's misfit exactly
(Adler's equations 3 and 16).
"""

import time
from dataclasses import dataclass, replace
from typing import Generic, Protocol

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.history import UNCONFIRMED, Iteration, pick_misfits
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.linear.petsc import petsc_options
from tomo_hpc.inversion.linear.problem import (
    LinearProblem,
    RobustRows,
    Rows,
    all_fitted,
    data_misfit,
)
from tomo_hpc.inversion.objective import ModelType, Objective, Selection, State
from tomo_hpc.inversion.parameterisation import Parameterisation, Update
from tomo_hpc.options.tomography import InversionOptions

_HALVINGS = 4  # of the step, in the line search
_UPDATE_PER_GAIN = 20  # an update of 0.05% ends the run as a gain of 1% does
_LEAST_ROWS_KEPT = 0.85  # a model must not look better by losing the rays that disagree


@dataclass(frozen=True)
class Result(Generic[ModelType]):
    """The final model on a grid, this rank's fit before and after, and how the inversion went.

    ``held_out`` (pick,) marks the picks that judged the damping. For each iteration, ``pick_misfits``
    has each pick's rms residual (s or m), and ``previews`` the thinned velocity (m/s).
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
    objective: Objective,
    parameterisation: Parameterisation[ModelType],
    journal: Journal | None = None,
) -> Result[ModelType]:
    """Minimise the objective, from a parameterisation that was made for its ``data``. Collective."""
    with petsc_options(parameterisation.options.petsc):
        return _Inversion(objective, parameterisation).run(journal)


class _Inversion(Generic[ModelType]):
    def __init__(self, objective: Objective, parameterisation: Parameterisation[ModelType]) -> None:
        self.objective, self.parameterisation = objective, parameterisation
        self.data, self.options = objective.data, parameterisation.options
        self.misfit = Misfit(self.options.norm, self.options.outlier_scale)
        self.history: list[Iteration] = []
        self.pick_misfits: list[np.ndarray] = []
        self.previews: list[np.ndarray] = []

    def run(self, journal: Journal | None) -> Result[ModelType]:
        first = state = self._begin()
        if journal and (progress := journal.load()):
            self.history, self.pick_misfits, arrays = progress
            self.previews = list(arrays.pop("previews", self.previews))
            state = self._evaluate(self.parameterisation.restored(arrays))
        while not isinstance(stage := self.parameterisation.next_stage(self.history), str):
            state = self._iterate(state, stage)
            if journal:
                arrays = self.parameterisation.stored(state.model)
                arrays = arrays | {"previews": np.array(self.previews)}
                journal.save((self.history, self.pick_misfits, arrays))
        log.say(f"stopped because {stage}")
        if stage == UNCONFIRMED and any(entry.step for entry in self.history):
            log.say("so few picks could have gained that much by chance: the start is kept")
            state = first
            del self.history[1:], self.pick_misfits[1:], self.previews[1:]
        model = self.parameterisation.gridded(state)
        return Result(
            model=model,
            first=first,
            last=state,
            held_out=self.parameterisation.held_out,
            history=self.history,
            pick_misfits=self.pick_misfits,
            previews=self.previews,
            stopped_because=stage,
            at_bounds=self.parameterisation.at_bounds(state, model),
            options=self.options,
        )

    def _begin(self) -> State[ModelType]:
        clock = time.perf_counter()
        if not parallel.total(self.data.weight.sum()):
            raise InputError(
                "every pick has a weight or a semblance of zero. Correct those columns."
            )
        state = self._evaluate(self.parameterisation.start)
        self._first_scales = state.scales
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
        problem = LinearProblem.of(self._rows(before, stage))
        update = self.parameterisation.solve(before, problem, stage, self.history)
        step, state, gain = self._line_search(before, update, stage)
        change = self.parameterisation.change(before.model, state.model)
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
        self.previews.append(np.array(self.parameterisation.preview(state.model)))
        log.say(record.line())

    def _evaluate(self, model: ModelType) -> State[ModelType]:
        return self.objective.state(model, self.parameterisation.medium(model))

    def _rows(self, state: State[ModelType], stage: int) -> list[Rows]:
        terms = state.rows(self.parameterisation.selection(state, stage))
        return [*terms, self.parameterisation.regularisation(state, stage, self.history)]

    def _line_search(
        self, state: State[ModelType], update: Update, stage: int
    ) -> tuple[float, State[ModelType], float]:
        """The step taken, the state after it, and the fraction by which the objective fell."""
        rows = all_fitted(self._rows(state, stage))
        for halving in range(_HALVINGS + 1 if update.share else 0):
            step = update.share / 2**halving
            if (model := self.parameterisation.updated(state.model, step * update.values)) is None:
                continue
            trial = self._evaluate(model)
            if (common := _in_common(rows, self._rows(trial, stage))) is None:
                continue
            old, new = (LinearProblem.of(each).objective(self.misfit) for each in common)
            if new < old:
                return step, trial, 1 - new / old
        return 0.0, state, 0.0

    def _record(self, state: State[ModelType], stage: int) -> Iteration:
        """Its misfits are those of all picks, whichever the stage reaches, weighted as at the start."""
        as_first = replace(state, scales=self._first_scales)
        rows = as_first.rows(Selection(self.parameterisation.selection(state, stage).held_out))
        held_out = data_misfit(rows, self.misfit, held_out=True)
        kinds = {
            t.name: own for t, own in zip(self.objective.terms, rows) if isinstance(own, RobustRows)
        }
        record = Iteration(
            number=len(self.history),
            misfit=data_misfit(rows, self.misfit),
            held_out_misfit=held_out if np.isfinite(held_out) else None,
            picks_kept=0,
            picks=0,
            dropped={},
            unit=self.data.unit,
            stage=stage,
            table=self.parameterisation.values(state.model),
            misfits={
                name: self.misfit.size(own.residual, own.weight)
                for name, own in kinds.items()
                if len(kinds) > 1
            },
        )
        return state.recorded(record)


def _in_common(before: list[Rows], after: list[Rows]) -> tuple[list[Rows], list[Rows]] | None:
    """Two models' terms on the rows that both can trace, since only those say which is better.

    None if any term has lost too many. Collective.
    """
    olds: list[Rows] = []
    news: list[Rows] = []
    for old, new in zip(before, after):
        if isinstance(old, RobustRows) and isinstance(new, RobustRows):
            common = old.weight * new.kept
            if parallel.total(common.sum()) < _LEAST_ROWS_KEPT * parallel.total(old.weight.sum()):
                return None
            olds.append(replace(old, weight=common))
            news.append(replace(old, weight=common, residual=new.residual))
        else:
            olds.append(old)
            news.append(new)
    return olds, news
