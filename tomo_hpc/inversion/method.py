"""The contract between a forward operator, which knows the data, and the solver."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus

MARKER_VELOCITY = 2500.0
"""m/s. It makes times of misties; the model's own velocity would favour fast models."""

_METRES_PER_SECOND = 1000.0  # of depth to two-way time, at 2000 m/s


class NearSurface(NamedTuple):
    """The ``thickness`` and the ``reach`` (m) of the ``Drape`` that first arrivals call for."""

    thickness: float
    reach: float


@dataclass(frozen=True)
class Data:
    """This rank's rows, which stay the same from one model to the next.

    Row i belongs to local pick ``pick[i]`` and has the prior ``weight[i]``. ``position`` (picks, 3)
    is in the model's frame, with a rough depth. The last three describe the whole survey, in
    metres: the typical long offset, the distance between independent picks, and their depth.
    ``unit`` is that of the residuals, s or m. Picks that are local in depth too, as those of
    migrated gathers are, give their usual vertical ``separation`` (m). First breaks give their
    ``near_surface``, and each one's ``shot``, which is −1 for other picks.
    """

    pick: np.ndarray
    weight: np.ndarray
    position: np.ndarray
    spread: float
    spacing: float
    depth: float
    unit: str = "s"
    separation: float | None = None
    near_surface: NearSurface | None = None
    shot: np.ndarray | None = None
    has_reflections: bool = True

    @property
    def second(self) -> float:
        """What a second of two-way time amounts to in the unit of the residuals."""
        return 1.0 if self.unit == "s" else _METRES_PER_SECOND

    def joined(self, other: "Data") -> "Data":
        """These picks, followed by the other's, with lengths that cover both, in this unit."""
        # First arrivals say nothing of the scales below the near surface.
        both = [own for own in (self, other) if own.has_reflections] or [self, other]
        shots = [
            np.full(len(own.position), -1) if own.shot is None else own.shot
            for own in (self, other)
        ]
        near_surface = self.near_surface or other.near_surface
        return Data(
            pick=np.append(self.pick, len(self.position) + other.pick),
            weight=np.append(self.weight, other.weight),
            position=np.vstack([self.position, other.position]),
            spread=max(own.spread for own in both),
            spacing=min(own.spacing for own in both),
            depth=max(own.depth for own in both),
            unit=self.unit,
            separation=self.separation or other.separation,
            near_surface=near_surface,
            shot=np.concatenate(shots) if near_surface else None,
            has_reflections=both[0].has_reflections,
        )

    @property
    def event(self) -> np.ndarray:
        """For each row, a number that it shares with those of its pick, or of its shot."""
        if self.shot is None:
            return self.pick
        return np.where(self.shot < 0, np.arange(len(self.shot)), len(self.shot) + self.shot)[
            self.pick
        ]


@dataclass(frozen=True)
class Evaluation:
    """A model's fit to the data.

    ``residual`` is observed minus modelled for each row, and zero unless its ``status`` is
    KEPT. ``sums`` gives the rows of the Jacobian as sums of rays. ``pair_statuses`` counts the
    ray pairs by status, and ``reflectors`` says where each pick lies in this model, or has NaN.
    Where each pick's own depth or each shot's delay is in doubt, ``depth_derivative`` is that of each
    row with it.
    """

    residual: np.ndarray
    status: np.ndarray
    sums: RaySums
    pair_statuses: np.ndarray
    reflectors: Elements
    depth_derivative: np.ndarray | None = None

    @property
    def kept(self) -> np.ndarray:
        return self.status == RayStatus.KEPT


class Method(Protocol):
    """A forward operator: a model in; residuals and the rays of the Jacobian's rows out."""

    @property
    def data(self) -> Data: ...

    def evaluate(self, medium: Medium) -> Evaluation:
        """Trace this rank's share of the events. It must not communicate."""
        ...


@dataclass(frozen=True)
class Ties:
    """A model's fit to the wells, the same on every rank. NaN marks what could not be modelled.

    Each tie has a ``well``, a ``group`` (its horizon, or the checkshots), and a local ``position``
    (tie, 3) in the model. ``mistie`` is the model's depth minus the well's (m). ``residual`` says
    the same as a two-way time (s), observed minus modelled.
    """

    well: np.ndarray
    group: np.ndarray
    position: np.ndarray
    mistie: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    sums: RaySums

    def joined(self, other: "Ties") -> "Ties":
        """These ties, followed by the other's."""
        names = ("well", "group", "position", "mistie", "residual", "weight")
        columns = {k: np.concatenate([getattr(self, k), getattr(other, k)]) for k in names}
        return Ties(**columns, sums=self.sums.joined(other.sums))

    @property
    def shares(self) -> np.ndarray:
        """Weights that add up to one, in which many checkshots count as much as a few markers."""
        _, index, counts = np.unique(self.group, return_inverse=True, return_counts=True)
        shares = self.weight * ~np.isnan(self.residual) / counts[index]
        return shares / max(shares.sum(), 1e-30)
