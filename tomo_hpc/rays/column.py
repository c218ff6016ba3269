"""The locally 1D medium of Koren et al. (2008): a model's column, taken to hold at every x and y.

Each sample stands for a slab of one rock. A ray keeps its horizontal slowness, so its path is a sum
over the slabs, and exact.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.kernels import kernel
from tomo_hpc.rays.anisotropy import along_axis, hamiltonian
from tomo_hpc.rays.ending import AT_DATUM, Ending
from tomo_hpc.rays.medium import Medium, Rays, Rock
from tomo_hpc.rays.status import RayStatus, failing, first_failure

_TAKE_OFF_ANGLES = 120
_WIDEST_TAKE_OFF = 1.55  # radians from the vertical
_GRAZING = 0.9999  # horizontal slowness × horizontal velocity, beyond which a ray goes no deeper
_FAR = 1e6  # m; where the first and the last slab end


@dataclass(frozen=True)
class Column(Medium):
    """Slabs between ``edges`` (slabs + 1,), in metres from the top down. The outer two have no end.

    Each has a vertical ``velocity`` (m/s), a ``delta`` and an ``epsilon``.
    """

    edges: np.ndarray
    velocity: np.ndarray
    delta: np.ndarray
    epsilon: np.ndarray

    @classmethod
    def of(cls, model: Model, point: np.ndarray) -> "Column":
        """The column at a point (2,) of the model's own frame, in metres."""
        z = model.grid.z.values
        velocity, *thomsen = (
            sample(model.grid, field, point, z).astype(float) for field in model.fields().values()
        )
        edges = np.concatenate([[-_FAR], (z[1:] + z[:-1]) / 2, [_FAR]])
        return cls(edges, velocity, *(thomsen or np.zeros((2, len(z)))))

    def above(self, depth: float) -> "Column":
        """The column whose slab just above a depth (m) goes on for ever, as rays from there see it."""
        count = max(int(np.searchsorted(self.edges, depth)), 1)
        fields = (field[:count] for field in (self.velocity, self.delta, self.epsilon))
        return Column(np.append(self.edges[:count], self.edges[-1]), *fields)

    def depth_at(self, time: np.ndarray) -> np.ndarray:
        """The depth (m) of two-way vertical times (s) from the datum."""
        return np.interp(time, self._edge_times, self.edges)

    def time_at(self, depth: np.ndarray) -> np.ndarray:
        """The inverse of ``depth_at``."""
        return np.interp(depth, self.edges, self._edge_times)

    @property
    def _edge_times(self) -> np.ndarray:
        times = np.append(0, np.cumsum(2 * np.diff(self.edges) / self.velocity))
        return times - np.interp(0, self.edges, times)

    def rock(self, points: np.ndarray) -> Rock:
        slab = np.searchsorted(self.edges[1:-1], np.nan_to_num(points[:, 2]))
        return Rock(self.velocity[slab], (self.delta[slab], self.epsilon[slab]))

    def trace(self, starts: Rays, ending: Ending = AT_DATUM) -> tuple[Rays, np.ndarray]:
        """Upgoing rays, to a level that must be as flat as the medium is."""
        assert ending.level.is_flat
        tops = ending.level.at(starts.position) + (0 if ending.lowered is None else ending.lowered)
        reach, time, _, _, vertical = self._slabs(starts, tops)
        position = starts.position + starts.slowness * reach.sum(axis=1)[:, None]
        position[:, 2] = tops
        last = np.searchsorted(self.edges[1:-1], tops, "right")
        slowness = np.column_stack([starts.slowness[:, :2], -vertical[np.arange(len(tops)), last]])
        ends = Rays(position, slowness, time.sum(axis=1))
        critical = failing(np.isnan(ends.time) | ~(starts.slowness[:, 2] < 0), RayStatus.CRITICAL)
        return ends, first_failure(
            critical, failing(starts.position[:, 2] < tops, RayStatus.LEFT_MODEL)
        )

    def sensitivities(self, starts: Rays, tops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of the times of rays that go up to the depths ``tops`` (n,), in metres.

        Returns the derivatives [ray, parameter, slab] with vp (s per m/s), δ and ε (s), which are
        −∫ ∂G/∂m dσ (equation 21), and the size (s/m) of the vertical slowness [ray, slab].
        """
        _, time, by_delta, by_epsilon, vertical = self._slabs(starts, tops)
        rates = np.broadcast_arrays(1 / self.velocity, by_delta / 2, by_epsilon / 2)
        return -time[:, None] * np.stack(rates, axis=1), vertical

    def _slabs(self, starts: Rays, tops: np.ndarray) -> tuple[np.ndarray, ...]:
        """[ray, slab]: distance per horizontal slowness, time, ∂F/∂δ, ∂F/∂ε and vertical slowness."""
        thickness = np.diff(np.clip(self.edges, tops[:, None], starts.position[:, 2:]), axis=1)
        across = (starts.slowness[:, :2] ** 2).sum(axis=1)[:, None] * self.velocity**2
        across = np.where(thickness > 0, across, 0)
        across[across * (1 + 2 * self.epsilon) >= 1] = np.nan
        along = along_axis(across, self.delta, self.epsilon)
        _, by_across, by_along, *rates = hamiltonian(across, along, self.delta, self.epsilon)
        # Equations 6 and 17, with the traveltime as σ.
        time = thickness / (self.velocity * by_along * np.sqrt(along))
        return time * self.velocity**2 * by_across, time, *rates, np.sqrt(along) / self.velocity

    def mean_slowness(
        self, depths: np.ndarray, step: float, count: int, top: float = 0.0
    ) -> np.ndarray:
        """Time over straight distance (s/m) [distance, depth], from ``top`` to rising ``depths`` (m).

        The ``count`` horizontal distances run from zero, ``step`` metres apart.
        """
        depths = np.maximum(depths, top)
        base = max(depths[-1], top + 1)
        edges = np.union1d(self.edges.clip(top, base), depths)
        rock = self.rock(np.outer((edges[1:] + edges[:-1]) / 2, [0, 0, 1]))
        assert rock.thomsen
        levels = np.searchsorted(edges, depths)
        return _mean_slowness(edges - top, rock.velocity, *rock.thomsen, levels, float(step), count)


@kernel
def _mean_slowness(
    edges: np.ndarray,
    velocity: np.ndarray,
    delta: np.ndarray,
    epsilon: np.ndarray,
    levels: np.ndarray,
    step: float,
    count: int,
) -> np.ndarray:
    """A fan of rays is carried down. Between two of them, the time is Hermite's cubic."""
    result = np.full((count, len(levels)), 1 / velocity[0], np.float32)
    horizontal = velocity * np.sqrt(1 + 2 * epsilon)
    fan = np.sin(np.linspace(0, _WIDEST_TAKE_OFF, _TAKE_OFF_ANGLES)) / horizontal[0]
    distance, time = np.zeros((2, len(fan)))
    alive, slab = len(fan), 0
    for column, level in enumerate(levels):
        while slab < level:
            v, thickness = velocity[slab], edges[slab + 1] - edges[slab]
            while fan[alive - 1] * horizontal[slab] > _GRAZING:
                alive -= 1
            for ray in range(alive):
                across = (fan[ray] * v) ** 2
                along = along_axis(across, delta[slab], epsilon[slab])
                _, by_across, by_along, _, _ = hamiltonian(
                    across, along, delta[slab], epsilon[slab]
                )
                spent = thickness / (v * by_along * np.sqrt(along))
                time[ray] += spent
                distance[ray] += spent * v * v * by_across * fan[ray]
            slab += 1
        ray = 0
        for row in range(count if level else 0):
            x = row * step
            while ray + 1 < alive and distance[ray + 1] < x:
                ray += 1
            gap, value = x - distance[ray], time[ray] + fan[ray] * (x - distance[ray])
            if ray + 1 < alive:
                width = distance[ray + 1] - distance[ray]
                excess = (time[ray + 1] - time[ray]) / width - fan[ray]
                t, turn = gap / width, fan[ray + 1] - fan[ray]
                value += gap * t * (3 * excess - turn + t * (turn - 2 * excess))
            result[row, column] = value / np.hypot(x, edges[level])
    return result
