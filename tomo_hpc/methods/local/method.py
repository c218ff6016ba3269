"""Scanning every reflector at every location, from the top down, shared among ranks."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import LocalPicks
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.imaging.gathers import covered, image_of
from tomo_hpc.methods.flat_levels import say_departure
from tomo_hpc.methods.local.coefficients import Coefficients
from tomo_hpc.methods.local.finding import as_reflectors, events_at
from tomo_hpc.methods.local.interfaces import Interfaces, Reflectors
from tomo_hpc.methods.local.lateral import Maps, in_slices
from tomo_hpc.methods.local.scanning import Event, peak
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.local import LocalTomographyOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.rays.column import Column

_TRIALS = 101
_FEWEST_TRACES = 4
_THINNEST = 20.0  # m; a thinner layer is not scanned
_LEAST_SPAN = 0.5  # periods by which the trials must move the far offsets, or they say nothing
_SHOWN = 3  # locations in the report, unless they were chosen
_SHOWN_BETWEEN = (0.3, 0.7)  # shares of their line
_SHOWN_PERIODS = 2  # to each side of an event
_LINE_SPACING, _AREA_SPACING = 100.0, 300.0  # m between locations
_RANGE = 0.15  # of the mean velocity, or in δ or ε
_SHORT_ANGLE, _LONG_ANGLE = 30.0, 70.0  # degrees; the paper's for the velocity and δ, and one for ε
_SMOOTHINGS_PER_SPREAD = 8
_CLEAR = 0.9  # of an event's depth below the stations, above which the mute must end
_OFF_PEAK = 0.99  # of a scan's highest semblance; a given pick with less has overruled it
_LEAST_SEMBLANCE = 0.2  # that a pick is weighted by
_BELOW_PICKS = _LEAST_SEMBLANCE**2  # the weight of the rock below a location's last pick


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
    Picks ``at_limit`` rest on the end of their scan, or on a bound of δ or ε. The maps hold the
    layers of the ``interfaces``; if those have no horizons, "horizon" counts each location's events.

    ``points`` are local to the gathers. ``panels`` [location, horizon, trial] is the semblance at
    the ``panel_locations``, which lie on one line. A scan's windows reach ``window`` s to each side.
    """

    interfaces: Interfaces
    reflectors: Reflectors
    points: np.ndarray
    trials: np.ndarray
    picked: np.ndarray
    at_limit: np.ndarray
    semblance: np.ndarray
    residuals: Maps
    strains: Maps
    panel_locations: np.ndarray
    panels: np.ndarray
    scans: list[Scan]
    window: float

    @property
    def names(self) -> list[str]:
        return self.reflectors.names


def resolve(
    options: LocalTomographyOptions, gathers: ImageGathers, model: Model
) -> LocalTomographyOptions:
    """The options with every default filled in."""
    spacing = options.spacing or (_LINE_SPACING if gathers.grid.is_line else _AREA_SPACING)
    velocity = float(model.vp[model.underground].mean())
    widest = round(_RANGE * velocity, -1) if options.parameter == "velocity" else _RANGE
    defaults = {
        "spacing": spacing,
        "range": widest,
        "max_angle": _LONG_ANGLE if options.parameter == "epsilon" else _SHORT_ANGLE,
        "smoothing": max(round(float(gathers.offsets[-1]) / _SMOOTHINGS_PER_SPREAD, -1), spacing),
    }
    return options.with_defaults(defaults)


class LocalTomography:
    """``model`` is the background, and ``migration`` what made the gathers. All is collective.

    At each location the earth is a column, with sources and receivers on flat levels. ``given``
    picks are used as they are, except at the options' ``locations``, which are scanned again.
    If the ``interfaces`` have no horizons, each location's own events are scanned.
    """

    def __init__(
        self,
        gathers: ImageGathers,
        model: Model,
        migration: Model,
        interfaces: Interfaces,
        options: LocalTomographyOptions,
        given: LocalPicks | None = None,
    ) -> None:
        assert options.range and options.smoothing
        self._gathers, self._options, self._interfaces = gathers, options, interfaces
        self._model, self._migration, self._smoothing = (
            _rock(model),
            _rock(migration),
            options.smoothing,
        )
        grid, levels = gathers.grid, gathers.station_levels
        period = period_of(image_of(gathers))
        velocity = float(self._migration.vp.mean())
        metres = velocity / 2 if gathers.in_time else 1.0  # for each unit of the vertical axis
        depth = metres * grid.z.end - levels.on(grid.thinned()).mean()
        self._covered = covered(gathers, np.sqrt(metres * period * depth) / 2)
        self._period = period * (1 if gathers.in_time else 2 / velocity)
        self._trials = np.linspace(-options.range, options.range, _TRIALS)

        self._cells, self._scanned, given_at = _locations(grid, options, given)
        self._points = points = grid.starts[:2] + self._cells * [grid.x.step, grid.y.step]
        self._stations = levels.at(points)
        self._offsets = gathers.vectors()
        self._own = np.arange(len(points))[parallel.even_share(len(points))]
        self._reflectors = (
            interfaces.reflectors(points) if interfaces.horizons else self._found(period)
        )
        self._depths = self._reflectors.depths.copy()
        self._picked = np.full(self._reflectors.present.shape, np.nan)
        if given is not None:
            names = self._reflectors.names
            for name in sorted(set(given.horizon.tolist()) - set(names)):
                kind = "horizons" if interfaces.horizons else "events found"
                raise InputError(
                    f"{options.picks}: '{name}' is none of the {kind}. {suggestion(name, names)}"
                )
            self._picked[given_at, [names.index(name) for name in given.horizon]] = given.residual
            self._picked[self._scanned] = np.nan
            astray = ~np.isnan(self._picked) & ~self._reflectors.present
            if astray.any() and not interfaces.horizons:
                location, event = np.argwhere(astray)[0]
                east, north = grid.frame.to_map(points[location])
                raise InputError(
                    f"{options.picks}: no event {names[event]} was found at x = {east:g}, "
                    f"y = {north:g}. Delete that row, or scan there again with `locations`."
                )

        line = self._cells[:, 1] == self._cells[np.argsort(self._cells[:, 1])[len(points) // 2], 1]
        self._line = np.flatnonzero(line)
        shares = np.linspace(*_SHOWN_BETWEEN, _SHOWN)
        spread = self._line[(shares * (len(self._line) - 0.01)).astype(int)]
        self._shown = np.flatnonzero(self._scanned)[: 2 * _SHOWN] if options.locations else spread

    def _found(self, period: float) -> Reflectors:
        """``period`` is the dominant one, in the unit of the gathers' vertical axis."""
        events = {
            location: events_at(
                self._gathers,
                self._cells[location],
                migration=self._column(self._migration, location),
                model=self._column(self._model, location),
                period=period / self._gathers.grid.z.step,
            )
            for location in log.progress(self._own.tolist(), "finding reflectors")
        }
        return as_reflectors(events, self._interfaces.top(self._points))

    def run(self) -> Analysis:
        """The paper's single-parameter scanning, layer by layer."""
        say_departure(self._gathers, as_one=False)
        shape, present = self._picked.shape, self._reflectors.present
        picked, semblance = self._picked.copy(), np.zeros(shape)
        residuals, strains, scans = np.zeros(shape), np.zeros(shape), []
        overruled, at_limit = np.zeros((2, *shape), bool)
        panels = np.zeros((len(self._line), shape[1], _TRIALS))
        for horizon in log.progress(range(shape[1]), "scanning"):
            found, traced = np.zeros((shape[0], 4)), {}
            thick = self._depths[:, horizon + 1] - self._depths[:, horizon] > _THINNEST
            if not self._interfaces.horizons:
                thick &= present[:, horizon]
            for location in self._own[thick[self._own]]:
                traced[location] = coefficients = self._coefficients(location, horizon)
                above = residuals[location, :horizon], strains[location, :horizon]
                if present[location, horizon] and (
                    scan := self._scan(location, horizon, coefficients, *above)
                ):
                    height = np.interp(scan.residual, self._trials, scan.semblance)
                    limits = *self._limits(location, horizon), *self._trials[[0, -1]]
                    rests = bool(scan.residual) and scan.residual in limits
                    found[location] = scan.residual, height, scan.semblance.max(), rests
                    panels[self._line == location, horizon] = scan.semblance
                    scans += [scan] * (location in self._shown)
            chosen, heights, peaks, at_limit[:, horizon] = parallel.total(found).T
            overruled[:, horizon] = ~self._scanned & (heights <= _OFF_PEAK * peaks)
            fresh = self._scanned & (heights >= max(self._options.min_semblance, 1e-9))
            picked[fresh, horizon], semblance[:, horizon] = chosen[fresh], heights
            weights = ~np.isnan(picked) * np.where(
                overruled, 1, np.maximum(semblance, _LEAST_SEMBLANCE) ** 2
            )
            has_pick = weights[:, horizon] > 0
            if self._interfaces.horizons:
                maps = self._smoothed(picked, weights, overruled)
                own = has_pick & (self._options.mode == "vertical")
                smooth = maps.at(self._points)[:, horizon]
                residuals[:, horizon] = np.where(own, picked[:, horizon], smooth)
            else:
                # An event with no pick bounds no layer: the next is scanned from the last pick.
                has_pick &= thick
                self._depths[~has_pick, horizon + 1] = self._depths[~has_pick, horizon]
                residuals[has_pick, horizon] = picked[has_pick, horizon]
                picked[~has_pick, horizon] = np.nan
            for location, coefficients in traced.items():
                strain = coefficients.strain(
                    residuals[location, : horizon + 1], strains[location, :horizon]
                )
                strains[location, horizon] = np.nan_to_num(strain)
        strains = parallel.total(strains)
        if self._interfaces.horizons:
            counted = 1.0 * (np.diff(self._depths, axis=1) > _THINNEST)
            thickening = Maps.through(
                maps.grid, self._points, strains, counted, self._smoothing / 2
            )
        else:
            maps, thickening = (self._sliced(v, weights, overruled) for v in (residuals, strains))
        scans = [scan for own in parallel.communicator().allgather(scans) for scan in own]
        return Analysis(
            interfaces=self._interfaces,
            reflectors=self._reflectors,
            points=self._points,
            trials=self._trials,
            picked=picked,
            at_limit=at_limit & ~np.isnan(picked),
            semblance=semblance,
            residuals=maps,
            strains=thickening,
            panel_locations=self._line,
            panels=parallel.total(panels),
            scans=scans,
            window=_SHOWN_PERIODS * self._period,
        )

    def _smoothed(self, values: np.ndarray, weights: np.ndarray, trusted: np.ndarray) -> Maps:
        return Maps.through(
            self._gathers.grid, self._points, values, weights, self._smoothing, trusted
        )

    def _sliced(self, values: np.ndarray, weights: np.ndarray, trusted: np.ndarray) -> Maps:
        """Each location's layers [location, event], smoothed along the flat slices of the update."""
        slices = self._interfaces.depths(self._points)
        values, weights, trusted = (
            in_slices(own, self._depths, slices) for own in (values, weights, trusted)
        )
        # Below its last pick a location asks for no change, but faintly: it may have missed an
        # event, whereas one that a single location found must not fill the whole slice.
        heard = weights.any(axis=1, keepdims=True) & (np.diff(slices) > 0)
        return self._smoothed(values, heard * np.maximum(weights, _BELOW_PICKS), trusted > 0)

    def _column(self, model: Model, location: int) -> Column:
        position = self._gathers.grid.frame.to_map(self._points[location])
        return Column.of(model, model.grid.frame.to_local(position))

    def _coefficients(self, location: int, horizon: int) -> Coefficients:
        return Coefficients.of(
            self._column(self._model, location),
            depths=self._depths[location, : horizon + 2],
            dip=self._reflectors.dips[location, horizon],
            offsets=self._offsets,
            stations=self._stations[location],
            parameter=self._options.parameter,
        )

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
        migration, samples = self._column(self._migration, location), gathers.grid.z.values
        depths = migration.depth_at(samples) if gathers.in_time else samples
        stations, reflector = self._stations[location], self._depths[location, horizon + 1]
        above_event = stations.max() + _CLEAR * (reflector - stations.max())
        clear = np.searchsorted(depths, above_event).clip(max=len(depths) - 1)
        live = coefficients.usable & self._covered[i, j].ravel() & (traces[:, clear] != 0)
        live &= coefficients.angles <= (self._options.max_angle or 90)
        overburden, rate = (part[live] for part in coefficients.delays(residuals, strains))
        if (
            live.sum() < _FEWEST_TRACES
            or np.ptp(rate) * np.ptp(self._trials) < _LEAST_SPAN * self._period
        ):
            return None
        pairs = coefficients.pairs[live]
        event = Event.of(traces[live], depths, migration, pairs, stations)
        # Equation 35, for each trial.
        semblance = event.semblance(overburden + np.outer(self._trials, rate), self._period)
        residual = self._picked[location, horizon]
        if self._scanned[location]:
            residual = np.clip(peak(self._trials, semblance), *self._limits(location, horizon))
        residual = float(np.nan_to_num(residual))
        order = np.argsort(offsets := np.hypot(*pairs.offset.T))
        delays = np.array([0 * rate, overburden + residual * rate])
        before, after = event.windows(delays, self._period, _SHOWN_PERIODS)[:, order]
        return Scan(int(location), horizon, semblance, residual, offsets[order], before, after)

    def _limits(self, location: int, horizon: int) -> np.ndarray:
        """The residuals that keep δ or ε within its bounds, in the middle of a layer."""
        if (name := self._options.parameter) == "velocity":
            return self._trials[[0, -1]]
        middle = self._depths[location, horizon : horizon + 2].mean()
        thomsen = self._column(self._model, location).rock(np.array([[0, 0, middle]])).thomsen
        assert thomsen
        return np.subtract(THOMSEN_BOUNDS[name], thomsen[name == "epsilon"])


def _rock(model: Model) -> Model:
    """As migration sees it: vertical times from z = 0 pass through no air. Collective."""
    return model if model.surface is None else parallel.once_per_node(model.continued_into_air)


def _locations(
    grid: Grid, options: LocalTomographyOptions, given: LocalPicks | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gathers (n, 2) to visit, which of them to pick anew, and which each given pick is at."""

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
    cells = np.column_stack(np.divmod(numbers, grid.y.count))
    return cells, np.isin(numbers, fresh), np.searchsorted(numbers, kept)
