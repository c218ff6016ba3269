"""The contract between the nonlinear driver and a kind of model: a grid, or layers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.method import Data, Evaluation, Ties
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.sensitivity import RaySums

ModelType = TypeVar("ModelType")

LARGEST_CHANGE = 0.3
"""Of ln(vp), δ or ε in one iteration; beyond it the rays are no guide."""

LEAST_NOISE = 5e-4
"""Seconds. No pick is better, so exact ones do not silence what is known beforehand."""


@dataclass(frozen=True)
class State(Generic[ModelType]):
    """A model, and its fit to this rank's picks and to the wells."""

    model: ModelType
    medium: Medium
    evaluation: Evaluation
    ties: Ties | None


@dataclass(frozen=True)
class Constraints:
    """This rank's rows besides the picks. They add ``weight @ residual²`` to the misfit's square."""

    residual: np.ndarray
    weight: np.ndarray

    def joined(self, other: "Constraints") -> "Constraints":
        return Constraints(
            np.append(self.residual, other.residual), np.append(self.weight, other.weight)
        )


@dataclass(frozen=True)
class Update:
    """This rank's part of a solution, and the largest ``share`` of it that is safe to take."""

    values: np.ndarray
    share: float
    dampings: tuple[float | None, ...]
    nonzeros: int


class Parameterisation(ABC, Generic[ModelType]):
    """How one kind of model is changed. All methods are collective.

    A run goes through numbered stages. Its history alone says what comes next, so it can resume.
    """

    data: Data
    options: InversionOptions
    start: ModelType
    held_out: np.ndarray

    @abstractmethod
    def next_stage(self, history: list[Iteration]) -> int | str:
        """The stage of the next iteration, or why there is none."""

    @abstractmethod
    def medium(self, model: ModelType) -> Medium: ...

    @abstractmethod
    def weights(self, state: State[ModelType], stage: int) -> np.ndarray:
        """The say of each row of the picks."""

    @abstractmethod
    def constraints(
        self, state: State[ModelType], stage: int, history: list[Iteration]
    ) -> Constraints:
        """The wells' rows, then those of what is known beforehand."""

    @abstractmethod
    def solve(self, state: State[ModelType], stage: int, history: list[Iteration]) -> Update: ...

    @abstractmethod
    def updated(self, model: ModelType, update: np.ndarray) -> ModelType | None:
        """The changed model, or None if no such model can exist."""

    @abstractmethod
    def change(self, old: ModelType, new: ModelType) -> float:
        """The rms change of ln(vp), δ and ε together."""

    @abstractmethod
    def gridded(self, state: State[ModelType]) -> Model:
        """The model for other steps, with its ray coverage."""

    @abstractmethod
    def preview(self, model: ModelType) -> np.ndarray:
        """The velocity at the few samples that a report shows. Not collective."""

    @abstractmethod
    def at_bounds(self, state: State[ModelType], gridded: Model) -> list[str]:
        """In words, what has come to rest on a bound. Not collective."""

    @abstractmethod
    def stored(self, model: ModelType) -> dict[str, np.ndarray]:
        """What a checkpoint must hold of a model."""

    @abstractmethod
    def restored(self, arrays: dict[str, np.ndarray]) -> ModelType: ...

    def values(self, model: ModelType) -> dict[str, dict[str, float]]:
        """The numbers that are worth a table, by the name of their layer."""
        return {}

    def holds_out(self, stage: int) -> bool:
        """Whether the held-out picks are kept from the solver."""
        return False

    @property
    def second(self) -> float:
        """What a second of two-way time amounts to in the unit of the picks' residuals."""
        return 1.0 if self.data.unit == "s" else 1000.0

    def well_constraints(self, ties: Ties | None, weight: float | np.ndarray) -> Constraints:
        """All ranks know the wells, and the first one owns their rows."""
        if ties is None or not parallel.is_root():
            return Constraints(np.zeros(0), np.zeros(0))
        return Constraints(np.nan_to_num(ties.residual), self.second**2 * weight * ties.shares)


def safe_share(peak: float) -> float:
    """How much to take of an update whose largest change of ln(vp), δ or ε is ``peak``."""
    return min(1.0, LARGEST_CHANGE / peak) if 0 < peak < np.inf else 0.0


def ray_sums(state: State[ModelType]) -> RaySums:
    """This rank's rows of the picks, and of any wells."""
    sums = state.evaluation.sums
    return sums.joined(state.ties.sums) if state.ties and parallel.is_root() else sums
