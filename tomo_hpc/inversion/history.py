"""What each nonlinear iteration achieved."""

from dataclasses import dataclass, field, replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.method import Data, Evaluation, Ties
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.status import RayStatus

AT_LIMIT = "it reached the limit of iterations"
UNCONFIRMED = "held-out picks confirmed no update"


@dataclass(frozen=True)
class Iteration:
    """The state after an iteration; number 0 is the start.

    Data misfits are in ``unit``. ``dropped`` counts ray pairs by reason. ``update`` is the rms relative
    change of velocity, and ``step`` the share of the solver's update that was taken. ``settled``
    says that it changed next to nothing. ``well_misfit`` is the rms mistie (m), and ``table`` holds
    the values and misties of each layer or horizon (Adler's table 1). With several kinds of picks,
    ``misfits`` has each one's own (s).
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
    stage: int = 0
    settled: bool = False
    well_misfit: float | None = None
    table: dict[str, dict[str, float]] = field(default_factory=dict)
    misfits: dict[str, float] = field(default_factory=dict)

    @property
    def shown(self) -> tuple[float, str]:
        """The factor and the unit with which to show residuals."""
        return (1e3, "ms") if self.unit == "s" else (1.0, self.unit)

    def line(self) -> str:
        (factor, unit), held_out = self.shown, self.held_out_misfit
        held = "" if held_out is None else f" (held out {held_out * factor:.2f})"
        wells = "" if self.well_misfit is None else f"wells {self.well_misfit:.2f} m, "
        kinds = "".join(f"{name} {1e3 * size:.2f} ms, " for name, size in self.misfits.items())
        return (
            f"iteration {self.number}: misfit {self.misfit * factor:.2f} {unit}{held}, {kinds}{wells}"
            f"picks kept {self.picks_kept}/{self.picks}, "
            f"update {self.update:.2%}, {self.seconds:.1f} s"
        )


def why_settled(last: Iteration) -> str:
    """The reason for stopping after an iteration that changed next to nothing."""
    return "the fit has settled" if last.step else "no further update improves the fit"


def well_misfit(ties: Ties) -> float | None:
    """The rms mistie (m), if there are any."""
    if np.isnan(ties.mistie).all():
        return None
    return float(np.sqrt(np.nanmean(ties.mistie**2)))


def well_table(ties: Ties, medium: Medium) -> dict[str, dict[str, float]]:
    """For each horizon and for the checkshots: δ and ε at the wells, and the misties (m)."""
    delta, epsilon = medium.rock(ties.position).thomsen or np.zeros((2, len(ties.mistie)))
    groups = {name: (ties.group == name) & ~np.isnan(ties.mistie) for name in ties.group.tolist()}
    return {
        name: {
            "delta": float(delta[chosen].mean()),
            "epsilon": float(epsilon[chosen].mean()),
            "mistie_mean": float(ties.mistie[chosen].mean()),
            "mistie_deviation": float(ties.mistie[chosen].std()),
        }
        for name, chosen in groups.items()
        if chosen.any()
    }


def count_picks(data: Data, evaluation: Evaluation) -> tuple[int, int]:
    """The picks with at least one usable row, and all picks. Collective."""
    kept = len(np.unique(data.pick[evaluation.kept]))
    return parallel.total(kept), parallel.total(len(data.position))


def count_dropped(evaluation: Evaluation) -> dict[str, int]:
    """Ray pairs lost, by reason. Collective."""
    counts = parallel.total(evaluation.pair_statuses)
    return {
        status.label: int(counts[status])
        for status in RayStatus
        if status != RayStatus.KEPT and counts[status]
    }


def pick_residuals(data: Data, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """Each pick's mean residual (s or m) or NaN, and its status: kept if any of its rows is."""
    count = len(data.position)
    rows = np.bincount(data.pick, evaluation.kept, count)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(data.pick, evaluation.residual, count) / rows
    status = np.full(count, max(RayStatus), np.uint8)
    np.minimum.at(status, data.pick, evaluation.status)
    return mean, status


def pick_misfits(data: Data, evaluation: Evaluation) -> np.ndarray:
    """Each pick's rms residual (s or m), or NaN."""
    squares = replace(evaluation, residual=evaluation.residual**2)
    return np.sqrt(pick_residuals(data, squares)[0]).astype(np.float32)
