"""Scanning every horizon at every location, from the top down, shared among ranks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import LocalPicks, Surface
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.imaging.gathers import covered, image_of
from tomo_hpc.methods.local.coefficients import Coefficients
from tomo_hpc.methods.local.lateral import Maps
from tomo_hpc.methods.local.scanning import Event, peak
from tomo_hpc.methods.local.updating import stacked_depths
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.local import LocalTomographyOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.rays.column import Column

_TRIALS = 101
_FEWEST_TRACES = 4
_THINNEST = 20.0  # m; a thinner layer is not scanned
_LEAST_SPAN = 0.5  # periods by which the trials must move the far offsets, or they say nothing
_SHOWN = 3  # locations in the report, unless they were chosen


@dataclass(frozen=True)
class Scan:
    """One scan for the report, with its event [pair, sample] before and after the correction."""

    location: int
    horizon: int
    semblance: np.ndarray
    residual: float
    offsets: np.ndarray
    before: np.ndarray
    after: np.ndarray


@dataclass(frozen=True)
class Analysis:
    """What all ranks found. Arrays run over [location, horizon], and NaN marks no pick.

    ``points`` are local to the gathers. ``panels`` [location, horizon, trial] is the semblance at
    the ``panel_locations``, which lie on one line. A scan's windows reach ``window`` s to each side.
    """

    names: list[str]
    points: np.ndarray
    trials: np.ndarray
    picked: np.ndarray
    semblance: np.ndarray
    residuals: Maps
    strains: Maps
    panel_locations: np.ndarray
    panels: np.ndarray
    scans: list[Scan]
    window: float


def resolve(
    options: LocalTomographyOptions, gathers: ImageGathers, model: Model
) -> LocalTomographyOptions:
    """The options with every default filled in."""
    spacing = options.spacing or (100.0 if gathers.grid.is_line else 300.0)
    widest = round(0.15 * float(model.vp.mean()), -1) if options.parameter == "velocity" else 0.15
    defaults = {
        "spacing": spacing,
        "range": widest,
        "max_angle": 70.0 if options.parameter == "epsilon" else 30.0,
        "smoothing": max(round(float(gathers.offsets[-1]) / 8, -1), spacing),
    }
    return options.model_copy(update=defaults | options.model_dump(exclude_none=True))


class LocalTomography:
    """``model`` is the background, and ``migration`` what made the gathers. All is collective.

    ``surfaces`` are the horizons from the top down, in the gathers' frame. ``given`` picks are used
    as they are, except at the options' ``locations``, which are scanned again.
    """

    def __init__(
        self,
        gathers: ImageGathers,
        model: Model,
        migration: Model,
        surfaces: Mapping[str, Surface],
        options: LocalTomographyOptions,
        given: LocalPicks | None = None,
    ) -> None:
        assert options.range and options.smoothing
        self._gathers, self._options, self._names = gathers, options, list(surfaces)
        self._model, self._migration, self._smoothing = model, migration, options.smoothing
        grid = gathers.grid
        self._period = period_of(image_of(gathers))
        velocity, length = float(migration.vp.mean()), self._period * grid.z.end
        self._covered = covered(gathers, np.sqrt(length) / 2 * (velocity / 2) ** gathers.in_time)
        self._period *= 1 if gathers.in_time else 2 / velocity
        self._trials = np.linspace(-options.range, options.range, _TRIALS)

        self._cells, self._scanned, self._picked = _locations(grid, options, given, self._names)
        self._points = points = grid.starts[:2] + self._cells * [grid.x.step, grid.y.step]
        self._depths = stacked_depths(surfaces, points)
        self._present = ~np.isnan(np.column_stack([f(points) for f in surfaces.values()]))
        self._thick = np.diff(self._depths, axis=1, prepend=0) > _THINNEST
        self._dips = np.stack([f.dip(points) for f in surfaces.values()], axis=1)
        self._offsets = gathers.vectors()
        self._own = np.arange(len(points))[parallel.even_share(len(points))]

        line = self._cells[:, 1] == self._cells[np.argsort(self._cells[:, 1])[len(points) // 2], 1]
        self._line = np.flatnonzero(line)
        spread = self._line[(np.linspace(0.3, 0.7, _SHOWN) * (len(self._line) - 0.01)).astype(int)]
        self._shown = np.flatnonzero(self._scanned)[: 2 * _SHOWN] if options.locations else spread

    def run(self) -> Analysis:
        shape = self._depths.shape
        picked, semblance = self._picked.copy(), np.zeros(shape)
        residuals, strains, scans = np.zeros(shape), np.zeros(shape), []
        overruled = np.zeros(shape, bool)
        panels = np.zeros((len(self._line), shape[1], _TRIALS))
        for horizon in log.progress(range(shape[1]), "scanning"):
            found, traced = np.zeros((shape[0], 3)), {}
            for location in self._own[self._thick[self._own, horizon]]:
                traced[location] = coefficients = self._coefficients(location, horizon)
                above = residuals[location, :horizon], strains[location, :horizon]
                if self._present[location, horizon] and (
                    scan := self._scan(location, horizon, coefficients, *above)
                ):
                    height = np.interp(scan.residual, self._trials, scan.semblance)
                    found[location] = scan.residual, height, scan.semblance.max()
                    panels[self._line == location, horizon] = scan.semblance
                    scans += [scan] * (location in self._shown)
            found = parallel.total(found)
            overruled[:, horizon] = ~self._scanned & (found[:, 1] <= 0.99 * found[:, 2])
            fresh = self._scanned & (found[:, 1] >= max(self._options.min_semblance, 1e-9))
            picked[fresh, horizon], semblance[:, horizon] = found[fresh, 0], found[:, 1]
            weights = ~np.isnan(picked) * np.where(overruled, 1, np.maximum(semblance, 0.2) ** 2)
            maps = Maps.through(
                self._gathers.grid, self._points, picked, weights, self._smoothing, overruled
            )
            smooth = maps.at(self._points)[:, horizon]
            own = self._options.mode == "vertical"
            residuals[:, horizon] = np.where(
                own & (weights[:, horizon] > 0), picked[:, horizon], smooth
            )
            for location, coefficients in traced.items():
                strain = coefficients.strain(
                    residuals[location, : horizon + 1], strains[location, :horizon]
                )
                strains[location, horizon] = np.nan_to_num(strain)
        thickening = Maps.through(
            maps.grid,
            self._points,
            parallel.total(strains),
            self._thick * 1.0,
            self._smoothing / 2,
        )
        scans = [scan for own in parallel.communicator().allgather(scans) for scan in own]
        picks = self._names, self._points, self._trials, picked, semblance
        shown = self._line, parallel.total(panels), scans, 2 * self._period
        return Analysis(*picks, maps, thickening, *shown)

    def _column(self, model: Model, location: int) -> Column:
        position = self._gathers.grid.frame.to_map(self._points[location])
        return Column.of(model, model.grid.frame.to_local(position))

    def _coefficients(self, location: int, horizon: int) -> Coefficients:
        reflector = self._depths[location, : horizon + 1], self._dips[location, horizon]
        column = self._column(self._model, location)
        return Coefficients.of(column, *reflector, self._offsets, self._options.parameter)

    def _scan(
        self,
        location: int,
        horizon: int,
        coefficients: Coefficients,
        residuals: np.ndarray,
        strains: np.ndarray,
    ) -> Scan | None:
        gathers, (i, j) = self._gathers, self._cells[location]
        traces = gathers.read(slice(i, i + 1), slice(j, j + 1)).reshape(len(self._offsets), -1)
        migration, levels = self._column(self._migration, location), gathers.grid.z.values
        depths = migration.depth_at(levels) if gathers.in_time else levels
        # The mute must be well above the event.
        clear = np.searchsorted(depths, 0.9 * self._depths[location, horizon]).clip(
            max=len(depths) - 1
        )
        live = coefficients.usable & self._covered[i, j].ravel() & (traces[:, clear] != 0)
        live &= coefficients.angles <= (self._options.max_angle or 90)
        overburden, rate = (part[live] for part in coefficients.delays(residuals, strains))
        if (
            live.sum() < _FEWEST_TRACES
            or np.ptp(rate) * np.ptp(self._trials) < _LEAST_SPAN * self._period
        ):
            return None
        pairs = coefficients.pairs[live]
        event = Event.of(
            traces[live], depths, migration, np.linalg.norm(pairs.surface, axis=2), pairs.time
        )
        semblance = event.semblance(overburden + np.outer(self._trials, rate), self._period)
        residual = self._picked[location, horizon]
        if self._scanned[location]:
            residual = np.clip(peak(self._trials, semblance), *self._limits(location, horizon))
        residual = float(np.nan_to_num(residual))
        order = np.argsort(offsets := np.hypot(*pairs.offset.T))
        delays = np.array([0 * rate, overburden + residual * rate])
        before, after = event.windows(delays, self._period, 2)[:, order]
        return Scan(int(location), horizon, semblance, residual, offsets[order], before, after)

    def _limits(self, location: int, horizon: int) -> np.ndarray:
        """The residuals that keep δ or ε within its bounds, in the middle of a layer."""
        if (name := self._options.parameter) == "velocity":
            return self._trials[[0, -1]]
        middle = np.append(0, self._depths[location])[horizon : horizon + 2].mean()
        thomsen = self._column(self._model, location).rock(np.array([[0, 0, middle]])).thomsen
        assert thomsen
        return np.subtract(THOMSEN_BOUNDS[name], thomsen[name == "epsilon"])


def _locations(
    grid: Grid, options: LocalTomographyOptions, given: LocalPicks | None, names: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gathers (n, 2) to visit, which of them to pick anew, and the given picks of the others."""

    def nearest(positions: np.ndarray) -> np.ndarray:
        x, y = grid.frame.to_local(positions.reshape(-1, 2)).T
        return grid.x.nearest(x) * grid.y.count + grid.y.nearest(y)

    fresh = nearest(np.array(options.locations or []))
    if not options.locations and given is None:
        assert options.spacing
        strides = [max(1, round(options.spacing / axis.step)) for axis in grid.axes[:2]]
        i, j = (np.arange((n - 1) % k // 2, n, k) for n, k in zip(grid.shape, strides))
        fresh = (i[:, None] * grid.y.count + j).ravel()
    kept = fresh[:0] if given is None else nearest(np.column_stack([given.x, given.y]))
    numbers = np.union1d(fresh, kept)
    picked, scanned = np.full((len(numbers), len(names)), np.nan), np.isin(numbers, fresh)
    if given is not None:
        picked[np.searchsorted(numbers, kept), [names.index(n) for n in given.horizon]] = (
            given.residual
        )
        picked[scanned] = np.nan
    return np.column_stack(np.divmod(numbers, grid.y.count)), scanned, picked
