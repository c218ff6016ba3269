"""What each nonlinear iteration achieved."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.method import Data, Evaluation
from tomo_hpc.rays.fate import Fate


@dataclass(frozen=True)
class Iteration:
    """The state after an iteration; number 0 is the start.

    Misfits are in ``unit``. ``dropped`` counts ray pairs by reason. ``update`` is the rms relative
    change of velocity, and ``step`` the share of the solver's update that was taken.
    """

    number: int
    misfit: float
    held_out_misfit: float | None
    picks_kept: int
    picks: int
    dropped: dict[str, int]
    unit: str
    update: float = 0.0
    step: float = 0.0
    dampings: tuple[float | None, ...] = ()
    nonzeros: int = 0
    seconds: float = 0.0

    @property
    def shown(self) -> tuple[float, str]:
        """The factor and the unit with which to show residuals."""
        return (1e3, "ms") if self.unit == "s" else (1.0, self.unit)

    def line(self) -> str:
        (factor, unit), held_out = self.shown, self.held_out_misfit
        held = "" if held_out is None else f" (held out {held_out * factor:.2f})"
        return (
            f"iteration {self.number}: misfit {self.misfit * factor:.2f} {unit}{held}, "
            f"picks kept {self.picks_kept}/{self.picks}, "
            f"update {self.update:.2%}, {self.seconds:.1f} s"
        )


def count_picks(data: Data, evaluation: Evaluation) -> tuple[int, int]:
    """The picks with at least one usable row, and all picks. Collective."""
    kept = len(np.unique(data.pick[evaluation.kept]))
    return parallel.total(kept), parallel.total(len(data.position))


def count_dropped(evaluation: Evaluation) -> dict[str, int]:
    """Ray pairs lost, by reason. Collective."""
    counts = parallel.total(evaluation.pair_fates)
    return {fate.label: int(counts[fate]) for fate in Fate if fate != Fate.KEPT and counts[fate]}


def pick_residuals(data: Data, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """Each pick's mean residual, or NaN, and its fate: kept if any of its rows is."""
    count = len(data.position)
    rows = np.bincount(data.pick, evaluation.kept, count)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(data.pick, evaluation.residual, count) / rows
    fate = np.full(count, max(Fate), np.uint8)
    np.minimum.at(fate, data.pick, evaluation.fate)
    return mean, fate


def pick_misfits(data: Data, evaluation: Evaluation) -> np.ndarray:
    """Each pick's rms residual, or NaN."""
    squares = replace(evaluation, residual=evaluation.residual**2)
    return np.sqrt(pick_residuals(data, squares)[0]).astype(np.float32)
