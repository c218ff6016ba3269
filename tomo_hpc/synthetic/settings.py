"""The made-up earth as a line under the sea, under hills, or with anisotropy and wells."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.volumes import SEA_WATER, Model
from tomo_hpc.data.wells import Checkshots
from tomo_hpc.methods.wells import direct_rays
from tomo_hpc.rays.first_arrivals.tracing import first_arrivals
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth, Reflector

_FINE_DEPTHS = Axis(0.0, 20.0, 151)
_TOWING_DEPTH = 8.0  # m
_SOFTNESS = 300.0  # m/s by which rock under the sea is slower
_LAND_DATUM = 500.0  # m; above the highest hill
_CHECKSHOT_OFFSET = 150.0  # m
_WEATHERING = 90.0  # m over which the ground's loss of velocity falls to 1/e


@dataclass(frozen=True)
class Offshore(Earth):
    """Under about 300 m of water. Receivers are towed, or are ``nodes`` on the seabed."""

    nodes: bool = False

    @property
    def grid(self) -> Grid:
        return replace(super().grid, z=_FINE_DEPTHS)

    @property
    def reflectors(self) -> list[Reflector]:
        buried = [Reflector(depth, 0.03 * depth, self.is_line) for depth in range(600, 2500, 300)]
        return buried if self.nodes else [self._seabed, *buried]

    @property
    def levels(self) -> Levels:
        towed = Level.flat(_TOWING_DEPTH)
        if not self.nodes:
            return Levels.both(towed)
        return Levels.of(towed, Level.of_map(self.grid, self._depths()), self.grid.surface_points())

    def start(self) -> Model:
        return self._flooded(super().start())

    def truth(self) -> Model:
        return self._flooded(super().truth())

    @property
    def _seabed(self) -> Reflector:
        return Reflector(300.0, 50.0, self.is_line)

    def _depths(self) -> np.ndarray:
        points = self.grid.surface_points()
        return self._seabed.elements(points.reshape(-1, 2)).position[:, 2].reshape(points.shape[:2])

    def _flooded(self, dry: Model) -> Model:
        seabed = self._depths()
        vp = np.where(self.grid.z.values < seabed[..., None], SEA_WATER, dry.vp - _SOFTNESS)
        return Model(self.grid, vp.astype(np.float32), seabed=seabed)


@dataclass(frozen=True)
class Hills(Earth):
    """Under 120 m of relief and a slow weathered layer, with first arrivals."""

    @property
    def grid(self) -> Grid:
        return replace(super().grid, z=_FINE_DEPTHS, frame=Frame(datum=_LAND_DATUM))

    @property
    def reflectors(self) -> list[Reflector]:
        return [Reflector(depth, 0.03 * depth, self.is_line) for depth in range(700, 2600, 300)]

    @property
    def levels(self) -> Levels:
        return Levels.both(Level.of_map(self.grid, self._ground()))

    def start(self) -> Model:
        return replace(super().start(), surface=self._ground())

    def truth(self) -> Model:
        ground = self._ground()
        buried = (self.grid.z.values - ground[..., None]).clip(min=-self.grid.z.step)
        loss = 0.25 + 0.06 * np.sin(self.grid.x.values / 350)[:, None, None]
        vp = super().truth().vp * (1 - loss * np.exp(-buried / _WEATHERING))
        return Model(self.grid, vp.astype(np.float32), surface=ground).continued_into_air()

    def first_breaks(self, ends: np.ndarray) -> np.ndarray:
        stations = [
            np.column_stack([points, level.at(points)])
            for points, level in zip(ends.swapaxes(0, 1), self.levels.ends)
        ]
        return first_arrivals(self.truth(), np.stack(stations, axis=1))[0]

    def _ground(self) -> np.ndarray:
        return 100 + 60 * np.sin(self.grid.surface_points()[..., 0] / 420)


@dataclass(frozen=True)
class Shale(Earth):
    """VTI: δ and ε grow from zero at the top towards 0.10 and 0.15. The start is isotropic."""

    def truth(self) -> Model:
        growth = np.broadcast_to(np.tanh(self.grid.z.values / 500), self.grid.shape)
        delta, epsilon = ((most * growth).astype(np.float32) for most in (0.10, 0.15))
        return replace(super().truth(), thomsen=(delta, epsilon))

    def checkshots(self) -> Checkshots:
        """Every 200 m down two wells, each with a source on the ground to its east. Collective."""
        depths = np.arange(200.0, 2401, 200)
        wells = ["A", "B"], self.width * np.array([0.35, 0.65])
        (names, x), z = (np.repeat(v, len(depths)) for v in wells), np.tile(depths, 2)
        y, source_x = np.zeros(len(x)), x + _CHECKSHOT_OFFSET
        receivers, sources = np.column_stack([x, y, z]), np.column_stack([source_x, y, 0 * z])
        time = direct_rays(GridMedium.of(self.truth()), receivers, sources).time
        return Checkshots(names, x, y, z, time, source_x, y)[np.isfinite(time)]
