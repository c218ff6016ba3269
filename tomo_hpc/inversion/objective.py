"""The objective of a tomography: a list of terms, each with rows, residuals and an error of its own.

This is Adler's equation 13, with the further terms that the text allows. ``linear/problem.py``
says how they add up. Regularisation belongs to the parameterisation.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Generic, TypeVar

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.tables import concatenate
from tomo_hpc.inversion.history import (
    Iteration,
    count_dropped,
    count_picks,
    well_misfit,
    well_table,
)
from tomo_hpc.inversion.linear.centring import Centring
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.linear.problem import RobustRows, Rows
from tomo_hpc.inversion.method import Data, Evaluation, Method, Ties
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.sensitivity import RaySums

ModelType = TypeVar("ModelType")
Fit = TypeVar("Fit")

WELLS = "wells"
"""The name of their term."""

_DEFAULT_ERROR = 1e-3  # s. It is the same for all terms, so that a millisecond counts alike in each
_LEAST_ERROR = 2e-4  # s, of an estimate, so that exact picks do not silence the others


def _everywhere(points: np.ndarray) -> np.ndarray:
    return np.ones(len(points), bool)


@dataclass(frozen=True)
class Selection:
    """What a stage of an inversion makes of the terms.

    ``held_out`` marks this rank's picks. Only rows whose points (n, 3) the stage ``reaches`` count.
    ``weights`` replace those of the terms that they name.
    """

    held_out: np.ndarray
    reaches: Callable[[np.ndarray], np.ndarray] = _everywhere
    weights: Mapping[str, float] = field(default_factory=dict)


class Term(ABC, Generic[Fit]):
    """One kind of data.

    Residuals of one ``error``, in each term's own unit, count alike in all terms. ``weight``
    multiplies the weights of the rows. ``picks`` is the number of this rank's picks.
    """

    name: str
    error: float
    weight: float
    picks: int

    def error_of(self, fit: Fit) -> float:
        """Its ``error`` about a model. Collective."""
        return self.error

    @abstractmethod
    def evaluate(self, medium: Medium) -> Fit:
        """The forward operator. It must not communicate."""

    @abstractmethod
    def ray_sums(self, fit: Fit) -> RaySums | None:
        """The rays of this rank's rows of the Jacobian, if it has any."""

    @abstractmethod
    def rows(self, fit: Fit, scale: float, selection: Selection) -> Rows:
        """Their residuals and weights. ``scale`` turns this term's unit into the objective's."""

    @abstractmethod
    def recorded(self, record: Iteration, fit: Fit, medium: Medium) -> Iteration:
        """The record with what this term has to add. Collective."""


class PickTerm(Term[Evaluation]):
    """A method's picks, fitted robustly. ``error`` is in its residuals' unit: 1 ms or 1 m if None.

    A ``Misfit`` in its place estimates it from the residuals in each model.
    """

    def __init__(
        self,
        method: Method,
        error: float | Misfit | None = None,
        weight: float = 1.0,
        name: str = "picks",
    ) -> None:
        self.method, self.data = method, method.data
        self.name, self.weight, self.picks = name, weight, len(self.data.position)
        self._estimate = error if isinstance(error, Misfit) else None
        self.error = error if isinstance(error, float | int) else _DEFAULT_ERROR * self.data.second

    def error_of(self, fit: Evaluation) -> float:
        if not self._estimate:
            return self.error
        size = self._estimate.size(fit.residual, self.data.weight * fit.kept)
        # Rounded, so that the number of ranks does not reach the weights.
        return (
            float(f"{max(size, _LEAST_ERROR * self.data.second):.3g}")
            if size < np.inf
            else self.error
        )

    def evaluate(self, medium: Medium) -> Evaluation:
        fit = self.method.evaluate(medium)
        centring = _centring(self.data, fit)
        return replace(fit, residual=centring.apply(fit.residual)) if centring else fit

    def ray_sums(self, fit: Evaluation) -> RaySums:
        return fit.sums

    def rows(self, fit: Evaluation, scale: float, selection: Selection) -> RobustRows:
        reached = selection.reaches(fit.reflectors.position)[self.data.pick]
        weight = selection.weights.get(self.name, self.weight) * self.data.weight
        held_out = selection.held_out[self.data.pick]
        return RobustRows(fit.residual, weight * fit.kept * reached, scale, fit.kept, held_out)

    def recorded(self, record: Iteration, fit: Evaluation, medium: Medium) -> Iteration:
        kept, picks = count_picks(self.data, fit)
        return replace(
            record,
            picks_kept=record.picks_kept + kept,
            picks=record.picks + picks,
            dropped=dict(Counter(record.dropped) + Counter(count_dropped(fit))),
        )


def _centring(data: Data, fit: Evaluation) -> Centring | None:
    if fit.depth_derivative is None:
        return None
    return Centring.of(data.event, np.where(fit.kept, fit.depth_derivative, 0), data.weight)


class WellTerm(Term[Ties]):
    """Markers and checkshots, by least squares. At a ``weight`` of 1 they count as all picks do.

    Every rank finds all ties, and the first one owns their rows.
    """

    name, error, picks = WELLS, _DEFAULT_ERROR, 0

    def __init__(self, ties_in: Callable[[Medium], Ties], weight: float = 1.0) -> None:
        self._ties_in, self.weight = ties_in, weight

    def evaluate(self, medium: Medium) -> Ties:
        return self._ties_in(medium)

    def ray_sums(self, fit: Ties) -> RaySums | None:
        return fit.sums if parallel.is_root() else None

    def rows(self, fit: Ties, scale: float, selection: Selection) -> Rows:
        if not parallel.is_root():
            return Rows.none()
        weight = selection.weights.get(self.name, self.weight) * selection.reaches(fit.position)
        return Rows(np.nan_to_num(fit.residual), scale**2 * weight * fit.shares)

    def recorded(self, record: Iteration, fit: Ties, medium: Medium) -> Iteration:
        table = dict(record.table)
        for name, row in well_table(fit, medium).items():
            table[name] = row | table.get(name, {})
        return replace(record, well_misfit=well_misfit(fit), table=table)


class Objective:
    """Terms in the order of their rows. The first of picks gives the objective its unit.

    ``data`` holds the picks of all terms, numbered one term after another.
    """

    def __init__(self, terms: Sequence[Term[Any]]) -> None:
        self.terms = tuple(terms)
        picked = [term for term in terms if isinstance(term, PickTerm)]
        assert picked, "the picks set the smoothing scales and the unit"
        self.data = reduce(Data.joined, [term.data for term in picked])
        self._first = self.terms.index(picked[0])

    def state(self, model: ModelType, medium: Medium) -> "State[ModelType]":
        """Trace every term in a model's medium. Collective."""
        fits = [term.evaluate(medium) for term in self.terms]
        errors = [term.error_of(fit) for term, fit in zip(self.terms, fits)]
        return State(model, medium, self, fits, [errors[self._first] / error for error in errors])

    def split(self, per_pick: np.ndarray) -> list[np.ndarray]:
        """An array over the picks of ``data``, as one for each term."""
        return np.split(per_pick, np.cumsum([term.picks for term in self.terms])[:-1])


@dataclass(frozen=True)
class State(Generic[ModelType]):
    """A model, and its fit to each term of the objective. ``scales`` turn each term's residuals into
    the objective's unit.
    """

    model: ModelType
    medium: Medium
    objective: Objective
    fits: Sequence[Any]
    scales: Sequence[float]

    def ray_sums(self) -> RaySums:
        """The rays of this rank's rows of the Jacobian."""
        parts = [term.ray_sums(fit) for term, fit in zip(self.objective.terms, self.fits)]
        return reduce(RaySums.joined, [part for part in parts if part is not None])

    def rows(self, selection: Selection) -> list[Rows]:
        """Their residuals and weights, term by term."""
        objective = self.objective
        held_out = objective.split(selection.held_out)
        return [
            term.rows(fit, scale, replace(selection, held_out=own))
            for term, fit, scale, own in zip(objective.terms, self.fits, self.scales, held_out)
        ]

    def recorded(self, record: Iteration) -> Iteration:
        """The record with what the terms have to add. Collective."""
        for term, fit in zip(self.objective.terms, self.fits):
            record = term.recorded(record, fit, self.medium)
        return record

    @cached_property
    def evaluation(self) -> Evaluation:
        """The fit to the objective's ``data``, in its unit: for coverage, dips and reports."""
        scaled = zip(self.fits, self.scales)
        picked = [(fit, scale) for fit, scale in scaled if isinstance(fit, Evaluation)]
        if len(picked) == 1:
            return picked[0][0]
        sums = [replace(fit.sums, factors=scale * fit.sums.factors) for fit, scale in picked]
        derivatives = [
            0 * fit.residual if fit.depth_derivative is None else fit.depth_derivative
            for fit, _ in picked
        ]
        is_centred = any(fit.depth_derivative is not None for fit, _ in picked)
        return Evaluation(
            residual=np.concatenate([scale * fit.residual for fit, scale in picked]),
            status=np.concatenate([fit.status for fit, _ in picked]),
            sums=reduce(RaySums.joined, sums),
            pair_statuses=np.sum([fit.pair_statuses for fit, _ in picked], axis=0),
            reflectors=concatenate([fit.reflectors for fit, _ in picked]),
            depth_derivative=np.concatenate(derivatives) if is_centred else None,
        )

    @property
    def centring(self) -> Centring | None:
        """What has been done to the residuals of the picks, and must be done to their rows."""
        return _centring(self.objective.data, self.evaluation)

    @property
    def ties(self) -> Ties | None:
        """The fit to any wells, for reports."""
        return next((fit for fit in self.fits if isinstance(fit, Ties)), None)
