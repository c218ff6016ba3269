"""Events picked on a stack."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Frame
from tomo_hpc.data.tables import Table


@dataclass(frozen=True)
class StackPicks(Table):
    """Locally coherent events on a stack, with their moveout.

    ``t0`` is two-way time (s) at map position ``x``, ``y`` (m); ``dtdx`` and ``dtdy`` are its
    slopes (s/m). ``vnmo`` (m/s) holds along ``azimuth`` (degrees clockwise from north), out to
    ``max_offset`` (m). With ``vnmo_cross``, the velocity at right angles to ``azimuth``, the two
    are the axes of an NMO ellipse. ``eta`` is the fourth-order moveout term. ``semblance`` and
    ``weight`` both scale a pick's influence. ``resolution`` (m) is the distance over which
    neighbouring picks share one velocity measurement.
    """

    x: np.ndarray
    y: np.ndarray
    t0: np.ndarray
    dtdx: np.ndarray
    dtdy: np.ndarray
    vnmo: np.ndarray
    max_offset: np.ndarray | None = None
    azimuth: np.ndarray | None = None
    semblance: np.ndarray | None = None
    weight: np.ndarray | None = None
    eta: np.ndarray | None = None
    vnmo_cross: np.ndarray | None = None
    resolution: float = 0.0

    @property
    def position(self) -> np.ndarray:
        return np.stack([self.x, self.y], axis=-1)

    @property
    def slope(self) -> np.ndarray:
        return np.stack([self.dtdx, self.dtdy], axis=-1)

    def in_frame(self, frame: Frame) -> "StackPicks":
        """The same picks with positions, slopes and azimuths along a grid's local axes."""
        x, y = frame.to_local(self.position).T
        dtdx, dtdy = frame.rotation @ self.slope.T
        azimuth = None if self.azimuth is None else self.azimuth - frame.angle
        return replace(self, x=x, y=y, dtdx=dtdx, dtdy=dtdy, azimuth=azimuth)
