"""The contract between the nonlinear driver and a parameterisation: a grid, or layers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import numpy as np

from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.linear.problem import LinearProblem, Rows
from tomo_hpc.inversion.method import Data
from tomo_hpc.inversion.objective import ModelType, Selection, State
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.medium import Medium

LARGEST_CHANGE = 0.3
"""Of ln(vp), δ or ε in one iteration; beyond it the rays are no guide."""

LEAST_NOISE = 5e-4
"""Seconds. No pick is better, so exact ones do not silence what is known beforehand."""


@dataclass(frozen=True)
class Update:
    """This rank's part of a solution, and the largest ``share`` of it that is safe to take."""

    values: np.ndarray
    share: float
    dampings: tuple[float | None, ...]
    nonzeros: int


class Parameterisation(ABC, Generic[ModelType]):
    """The unknowns of one kind of model, and their regularisation. All methods are collective.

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
    def selection(self, state: State[ModelType], stage: int) -> Selection:
        """Which data the stage fits, and which it holds out."""

    @abstractmethod
    def regularisation(self, state: State[ModelType], stage: int, history: list[Iteration]) -> Rows:
        """This rank's rows of what is known beforehand. They follow those of the objective."""

    @abstractmethod
    def solve(
        self, state: State[ModelType], problem: LinearProblem, stage: int, history: list[Iteration]
    ) -> Update:
        """Assemble the Jacobian about the state, and solve the linearised problem."""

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


def safe_share(peak: float) -> float:
    """How much to take of an update whose largest change of ln(vp), δ or ε is ``peak``."""
    return min(1.0, LARGEST_CHANGE / peak) if 0 < peak < np.inf else 0.0
