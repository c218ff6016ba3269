"""Events picked on a stack or on image gathers, and horizons."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, cmp_to_key

import numpy as np

from tomo_hpc.data.grid import Frame, Grid
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.tables import Table
from tomo_hpc.lazy import interpolate, spatial


@dataclass(frozen=True)
class StackPicks(Table):
    """Locally coherent events on a stack, with their moveout.

    ``t0`` is two-way time (s) at map position ``x``, ``y`` (m); ``dtdx`` and ``dtdy`` are its
    slopes (s/m). ``vnmo`` (m/s) holds along ``azimuth`` (degrees clockwise from north), out to
    ``max_offset`` (m). With ``vnmo_cross``, the velocity at right angles to ``azimuth``, the two
    are the axes of an NMO ellipse. ``eta`` is the fourth-order moveout term. ``semblance`` and
    ``weight`` both scale a pick's influence. ``resolution`` (m) is the distance over which
    neighbouring picks share one velocity measurement. ``horizon`` names interpreted events.

    A pick from a floating datum has the elevations (m) of its flat source and receiver levels,
    ``s_elevation`` and ``g_elevation``, and the ``replacement_velocity`` (m/s) with which its traces
    were taken there from the stations' own ``levels``. Without them, all lies on the datum.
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
    horizon: np.ndarray | None = None
    s_elevation: np.ndarray | None = None
    g_elevation: np.ndarray | None = None
    replacement_velocity: np.ndarray | None = None
    levels: Levels | None = None

    @property
    def position(self) -> np.ndarray:
        return np.stack([self.x, self.y], axis=-1)

    @property
    def slope(self) -> np.ndarray:
        return np.stack([self.dtdx, self.dtdy], axis=-1)

    def in_frame(self, frame: Frame) -> StackPicks:
        """The same picks with positions, slopes and azimuths along a grid's local axes."""
        x, y = frame.to_local(self.position).T
        dtdx, dtdy = frame.rotation @ self.slope.T
        azimuth = None if self.azimuth is None else self.azimuth - frame.angle
        return replace(self, x=x, y=y, dtdx=dtdx, dtdy=dtdy, azimuth=azimuth)


@dataclass(frozen=True)
class RmoPicks(Table):
    """Depths ``z`` (m) of events in common-offset image gathers at map position ``x``, ``y``.

    ``horizon`` names the event, whether interpreted or local. ``offset`` (m) and ``azimuth``
    (degrees) are those of the gather's trace, and ``dzdx`` and ``dzdy`` the dips of its image.
    ``levels`` are those of the stations that were migrated, if they are known.
    """

    horizon: np.ndarray
    x: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    azimuth: np.ndarray
    z: np.ndarray
    dzdx: np.ndarray | None = None
    dzdy: np.ndarray | None = None
    weight: np.ndarray | None = None
    levels: Levels | None = None

    @classmethod
    def empty(cls) -> RmoPicks:
        return cls(np.zeros(0, str), *np.zeros((8, 0)))

    @property
    def position(self) -> np.ndarray:
        return np.stack([self.x, self.y], axis=-1)

    @property
    def point(self) -> np.ndarray:
        return np.stack([self.x, self.y, self.z], axis=-1)

    @property
    def dip(self) -> np.ndarray:
        assert self.dzdx is not None and self.dzdy is not None
        return np.stack([self.dzdx, self.dzdy], axis=-1)

    def in_frame(self, frame: Frame) -> RmoPicks:
        """The same picks with positions, dips and azimuths along a grid's local axes."""
        (x, y), (dzdx, dzdy) = frame.to_local(self.position).T, frame.rotation @ self.dip.T
        return replace(self, x=x, y=y, dzdx=dzdx, dzdy=dzdy, azimuth=self.azimuth - frame.angle)


@dataclass(frozen=True)
class Horizons(Table):
    """Points of named surfaces: map position and depth (m), or ``in_time`` two-way time (s)."""

    horizon: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    in_time: bool = False

    def headed(self) -> dict[str, np.ndarray]:
        return {"time" if k == "z" and self.in_time else k: v for k, v in self.columns().items()}

    def surfaces(self, grid: Grid) -> dict[str, Surface]:
        """Each horizon of several points in a grid's frame, from the top down."""
        local = grid.frame.to_local(np.column_stack([self.x, self.y]))
        names, index, counts = np.unique(self.horizon, return_inverse=True, return_counts=True)
        surfaces = {
            str(names[number]): Surface(
                local[index == number], self.z[index == number], grid.is_line
            )
            for number in np.flatnonzero(counts > 1)
        }
        depth = cmp_to_key(Surface.side_of)
        return {name: surfaces[name] for name in sorted(surfaces, key=lambda n: depth(surfaces[n]))}


class Surface:
    """A horizon's depth (m) at local points (n, 2): linear between its own, and NaN beyond them."""

    def __init__(self, points: np.ndarray, z: np.ndarray, is_line: bool) -> None:
        order = np.argsort(points[:, 0])
        self._points, self._z, self._triangles = points[order], z[order], None
        if not is_line:
            with suppress(spatial.QhullError):  # raised for points in one row
                self._triangles = interpolate.LinearNDInterpolator(points, z)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._triangles:
            return self._triangles(points)
        return np.interp(points[:, 0], self._points[:, 0], self._z, np.nan, np.nan)

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self._points)

    def continued(self, points: np.ndarray) -> np.ndarray:
        """With the depth of the nearest point beyond the edge."""
        depths = self(points)
        outside = np.isnan(depths)
        depths[outside] = self._z[self._tree.query(points[outside])[1]]
        return depths

    def dip(self, points: np.ndarray) -> np.ndarray:
        """dz/dx and dz/dy, over 200 m."""
        rises = [
            self.continued(points + half) - self.continued(points - half)
            for half in 100 * np.eye(2)
        ]
        return np.column_stack(rises) / 200

    def side_of(self, other: Surface) -> int:
        """1 if it lies mostly below the other where both were picked, and −1 if above."""
        some = slice(0, None, 1 + len(self._z) // 500)
        lower = self._z[some] - other(self._points[some])
        return int(np.sign(np.nansum(lower) or self._z.mean() - other._z.mean()))


@dataclass(frozen=True)
class LocalPicks(Table):
    """The ``residual`` of a ``parameter`` in the layer above a ``horizon``, at a map position."""

    horizon: np.ndarray
    x: np.ndarray
    y: np.ndarray
    parameter: np.ndarray
    residual: np.ndarray
    semblance: np.ndarray | None = None
