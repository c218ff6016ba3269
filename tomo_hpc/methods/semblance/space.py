"""The stored semblance, and its objective Q for any γ and z0 (Etgen's equations 21 to 24)."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Frame, Grid
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.tables import Table
from tomo_hpc.kernels import kernel
from tomo_hpc.lazy import ndimage

SHIFTS = 5
"""The number of z0 for which a point's semblance is stored."""


@dataclass(frozen=True)
class Traces:
    """The ``vectors`` (trace, 2) of a gather along the axes of a frame: offsets, or ways to shots.

    Their stations lie on the ``levels``, in the same frame.
    """

    frame: Frame
    vectors: np.ndarray
    by_shot: bool
    levels: Levels

    def depths(self, points: np.ndarray) -> np.ndarray:
        """How far (m) local points (n, 3) lie below the stations' mean level."""
        return points[:, 2] - self.levels.mean_at(points)

    def on_mean_level(self, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Their ``vectors`` (n, ..., 2), with the stations of points (n, 3) on that level.

        They slide there along their rays, which leaves the offset of a flat reflector as it is.
        """
        if not self.by_shot:
            return vectors
        share = self.depths(points) / (points[:, 2] - self.levels.source.at(points))
        return (share * vectors.T).T


@dataclass(frozen=True)
class SemblanceSpace(Table):
    """This rank's image points, each with a local ``position`` (n, 3) and a ``dip`` (n, 2).

    ``semblance`` [point, z0, ln γ] is centred on the point's depth and on γ = 1, with the given
    steps. ``weight`` is the dip spectrum W. ``energy`` [point, trace] is that of each trace of the
    gather at the point, and zero for those that were left out.
    """

    position: np.ndarray
    dip: np.ndarray
    weight: np.ndarray
    semblance: np.ndarray
    energy: np.ndarray
    depth_step: float
    ratio_step: float
    traces: Traces

    def in_frame_of(self, grid: Grid) -> "SemblanceSpace":
        """The same points along a model's axes."""
        frame = self.traces.frame
        turn = frame.rotation @ grid.frame.rotation.T * [1, not grid.is_line]
        position = self.position.copy()
        position[:, :2] = grid.frame.to_local(frame.to_map(position[:, :2]))
        if grid.is_line:
            position[:, 1] = grid.y.start
        levels = self.traces.levels.in_frame_of(grid)
        traces = Traces(grid.frame, self.traces.vectors @ turn, self.traces.by_shot, levels)
        return replace(self, position=position, dip=self.dip @ turn, traces=traces)

    def blurred(self, width: float) -> "SemblanceSpace":
        """Smoothed over this much ln γ, so that a peak is felt from further away."""
        sigma = width / self.ratio_step
        return replace(
            self, semblance=ndimage.gaussian_filter1d(self.semblance, sigma, mode="nearest")
        )

    def at(self, curves: np.ndarray) -> np.ndarray:
        """Each point's semblance and its derivatives (n, 3), for ``curves`` (n, 2) of ln γ and Δz0."""
        steps = np.array([self.ratio_step, self.depth_step])
        return _interpolate(self.semblance, curves / steps) / [1, *steps]

    def unchanged(self) -> np.ndarray:
        """Each point's semblance at γ = 1."""
        return self.semblance[:, SHIFTS // 2, self.semblance.shape[2] // 2]

    def best_ratios(self) -> np.ndarray:
        """The γ of each point's highest semblance."""
        best = self.semblance[:, SHIFTS // 2].argmax(axis=1) - self.semblance.shape[2] // 2
        return np.exp(self.ratio_step * best)


@kernel
def _interpolate(semblance: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """A quadratic B-spline, whose slopes are the differences of equations 23 and 24, made smooth."""
    result = np.zeros((len(semblance), 3))
    weights, slopes, cells = np.empty((2, 3)), np.empty((2, 3)), np.empty((2, 3), np.int64)
    for point in range(len(semblance)):
        for axis in range(2):
            count = semblance.shape[2 - axis]
            position = min(max(curves[point, axis] + count // 2, -1.0), float(count))
            centre = round(position)
            t = position - centre
            weights[axis] = (0.5 - t) ** 2 / 2, 0.75 - t * t, (0.5 + t) ** 2 / 2
            slopes[axis] = t - 0.5, -2 * t, t + 0.5
            for tap in range(3):
                cells[axis, tap] = min(max(centre + tap - 1, 0), count - 1)
        for a in range(3):
            for b in range(3):
                value = semblance[point, cells[1, b], cells[0, a]]
                result[point, 0] += value * weights[0, a] * weights[1, b]
                result[point, 1] += value * slopes[0, a] * weights[1, b]
                result[point, 2] += value * weights[0, a] * slopes[1, b]
    return result
