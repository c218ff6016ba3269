"""The contract between a method, which knows the data, and the solver, which knows the model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tomo_hpc.rays.fate import Fate
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums


@dataclass(frozen=True)
class Data:
    """This rank's rows, which stay the same from one model to the next.

    Row i belongs to local pick ``pick[i]`` and has the prior ``weight[i]``. ``position`` (picks, 3)
    is in the model's frame, with a rough depth. The last three describe the whole survey, in
    metres: the typical long offset, the distance between independent picks, and their depth.
    ``unit`` is that of the residuals, s or m.
    """

    pick: np.ndarray
    weight: np.ndarray
    position: np.ndarray
    spread: float
    spacing: float
    depth: float
    unit: str = "s"


@dataclass(frozen=True)
class Evaluation:
    """A model's fit to the data.

    ``residual`` is observed minus modelled for each row, and zero unless its ``fate`` is
    KEPT. ``sums`` says how the modelled times follow the times of rays. ``pair_fates`` counts the
    ray pairs by fate, and ``reflectors`` says where each pick lies in this model, or has NaN.
    """

    residual: np.ndarray
    fate: np.ndarray
    sums: RaySums
    pair_fates: np.ndarray
    reflectors: Elements

    @property
    def kept(self) -> np.ndarray:
        return self.fate == Fate.KEPT


class Method(Protocol):
    """Events and a model in; residuals and the rays of their rows out."""

    @property
    def data(self) -> Data: ...

    def evaluate(self, medium: Medium) -> Evaluation:
        """Trace this rank's share of the events. It must not communicate."""
        ...
