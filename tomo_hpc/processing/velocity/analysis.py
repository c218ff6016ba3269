"""A laterally consistent cube of NMO velocities, from three ever narrower scans.

The first finds one function for the whole survey. The second searches a corridor around it at every
location, and its picks are smoothed, without their outliers, into a guide. The third measures each
location closely around that guide. Its picks are not smoothed: their lateral changes are the very
signal that tomography needs.

Times count from the floating datum. What relief adds to the moveout is scanned for first.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Grid, direction
from tomo_hpc.data.journal import FORGETFUL, Arrays, Journal
from tomo_hpc.data.moveout import longest_offset
from tomo_hpc.data.sizes import for_spread, frequency_factor
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import ndimage
from tomo_hpc.options.processing import VelocityAnalysisOptions
from tomo_hpc.processing.floating_datum import floating_datum
from tomo_hpc.processing.smoothing import weighted_smooth
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.processing.velocity import relief
from tomo_hpc.processing.velocity.picking import Events, events_on, follow, refine_shape
from tomo_hpc.processing.velocity.semblance import Panel, Supergather, scan

_SURVEY_LOCATIONS = 24
_LARGEST_FALL = 0.03  # of the survey's mean velocity with time
_FINAL_CORRIDOR = 0.12
_MANY_BEYOND = 0.25  # of the events, by their confidence
_MOST_TRACES = 2000  # of one supergather


@dataclass(frozen=True)
class Display:
    """One location's scan, for the report: ``velocities`` and ``semblance`` by [trial, time]."""

    position: np.ndarray
    velocities: np.ndarray
    semblance: np.ndarray


def resolve(options: VelocityAnalysisOptions, gathers: Gathers) -> VelocityAnalysisOptions:
    """The options with the defaults filled in, but for the guide."""
    grid, fold = gathers.grid, gathers.survey.typical_fold
    if options.ellipse and gathers.survey.azimuth is not None:
        raise InputError(
            "`ellipse` needs a wide range of azimuths, but the long offsets of these gathers all "
            f"point along {gathers.survey.azimuth:.0f} degrees. Remove the option."
        )
    # No wider than the noise needs, since dipping events do not line up across bins.
    width = (
        25 / fold * grid.x.step if grid.is_line else np.sqrt(80 / fold * grid.x.step * grid.y.step)
    )
    defaults = {
        "spacing": for_spread(50.0 if grid.is_line else 200.0, gathers.survey.longest_offset),
        "supergather": max(round(min(float(width), 400.0)), 1),
        "stretch": 0.6 if options.eta else 0.25,
    }
    return options.with_defaults(defaults)


class Analysis:
    """The analysis of one survey, for resolved options. All but ``display`` is collective."""

    def __init__(
        self, gathers: Gathers, options: VelocityAnalysisOptions, journal: Journal = FORGETFUL
    ) -> None:
        self._journal = journal
        assert options.spacing and options.supergather and options.stretch
        self.gathers, self.options, self.stretch = gathers, options, options.stretch
        self.period, bins = period_of(gathers), gathers.grid
        self.shrinking = max(frequency_factor(self.period), 1.0)  # of the times that smooth
        self.halves = [int(np.ceil(options.supergather / a.step / 2 - 0.55)) for a in bins.axes[:2]]
        x, y = (_every(axis, options.spacing) for axis in bins.axes[:2])
        step = bins.z.step * max(1, int(self.period / 6 / bins.z.step))
        self.times = Axis(0.0, step, int(bins.z.end / step) + 1)
        self.grid = Grid(x, y, self.times, bins.frame)
        self.points = self.grid.surface_points().reshape(-1, 2)
        self.fold = np.array(
            [gathers.survey.fold[self._bins(point)].sum() for point in self.points]
        )
        self.own = range(len(self.points))[parallel.balanced_share(self.fold + 1)]
        self.skew: np.ndarray | None = None
        self._confidence_beyond_and_all = np.zeros(2)
        self.floating = floating_datum(gathers)
        if self.floating and options.replacement_velocity:
            self.floating = replace(self.floating, velocity=options.replacement_velocity)

    def run(self) -> StackingVelocity:
        function = self._survey_function()
        if self.floating and not self.options.replacement_velocity:
            found = self._replacement_velocity(function, self.floating.velocity)
            if found != self.floating.velocity:
                self.floating = replace(self.floating, velocity=found)
                function = self._survey_function()
        if self.floating and not self.floating.levels.is_reciprocal:
            self.skew = self._skew(function, self.floating)
        guide = np.broadcast_to(function, self.grid.shape)
        rough = self._pick_all(guide, self.options.corridor, 0.01, "first scan", shapes=False)
        self._warn_of_corridor()
        guide = guide * np.exp(self._consensus(np.log(rough["vnmo"] / guide), rough["confidence"]))
        corridor = min(_FINAL_CORRIDOR, self.options.corridor)
        fields = self._pick_all(guide, corridor, 0.004, "second scan", shapes=True)
        if not fields["confidence"].any():
            raise InputError(
                "`velocity-analysis` found no reflection in the gathers. Raw data need `condition` "
                "first, and noisy data `enhance` or a wider `supergather`."
            )
        if self.skew is not None:
            fields["skew_east"], fields["skew_north"] = np.moveaxis(self.skew, -1, 0)
        resolution = max(self.grid.x.step, self.options.supergather or 0)
        return StackingVelocity(
            self.grid,
            resolution=resolution,
            azimuth=self.gathers.survey.azimuth,
            floating=self.floating,
            **fields,
        )

    def _warn_of_corridor(self) -> None:
        beyond, found = parallel.total(self._confidence_beyond_and_all)
        if beyond > _MANY_BEYOND * found:
            log.warn(
                f"{beyond / found:.0%} of the events rest on the edge of the corridor, "
                f"{self.options.corridor:.0%} from the guide, and are not picked. Widen `corridor` or "
                "correct any `guide`, unless they are multiples."
            )

    def display(self, velocity: StackingVelocity, count: int) -> list[Display]:
        """Wide scans at a few locations of good fold."""
        displays, changes = [], _changes(0.45, 0.01)
        for index in self._well_covered(count):
            picked = velocity.vnmo.reshape(-1, self.times.count)[index]
            guide = ndimage.gaussian_filter1d(
                picked, 0.15 / self.shrinking / self.times.step, mode="nearest"
            )
            panel = self._scan(self._supergather(index), guide, changes)
            position = self.grid.frame.to_map(self.points[index])
            panel.semblance[:, panel.fold < 4] = 0  # a few traces agree at any velocity
            displays.append(Display(position, guide * np.exp(changes)[:, None], panel.semblance))
        return displays

    def _well_covered(self, count: int) -> np.ndarray:
        good = np.flatnonzero(self.fold >= 0.6 * np.quantile(self.fold[self.fold > 0], 0.8))
        return good[np.unique(((np.arange(count) + 0.5) * len(good) / count).astype(int))]

    def _bins(self, point: np.ndarray) -> tuple[slice, slice]:
        centres = (int(axis.nearest(value)) for axis, value in zip(self.gathers.grid.axes, point))
        xs, ys = (slice(max(c - half, 0), c + half + 1) for c, half in zip(centres, self.halves))
        return xs, ys

    def _supergather(self, index: int) -> Supergather:
        survey = self.gathers.survey
        numbers = survey.traces_in(*self._bins(self.points[index]))
        numbers = numbers[survey.offsets(numbers) <= (self.options.max_offset or np.inf)]
        numbers = numbers[:: 1 + len(numbers) // _MOST_TRACES]
        gather = Supergather.read(
            self.gathers, numbers, self.period, self.points[index], self.floating
        )
        if self.skew is None:
            return gather
        return gather.skewed(self.times, self.skew.reshape(-1, self.times.count, 2)[index])

    def _reach(self, guide: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(longest_offset(self.times.values, guide, self.stretch))

    def _scan(self, gather: Supergather, guide: np.ndarray, changes: np.ndarray) -> Panel:
        velocities = guide * np.exp(changes)[:, None]
        panel = scan(gather, self.times, velocities, self._reach(guide))
        low, high = self.options.velocities
        panel.semblance[(velocities < low) | (velocities > high)] = 0
        return panel

    def _replacement_velocity(self, function: np.ndarray, usual: float) -> float:
        chosen = self._well_covered(_SURVEY_LOCATIONS)
        own = [self._supergather(index) for index in chosen[parallel.even_share(len(chosen))]]
        changes = _changes(self.options.corridor, 0.012)
        around_function = partial(self._scan, guide=function, changes=changes)
        return relief.replacement_velocity(own, around_function, self.period, usual)

    def _skew(self, function: np.ndarray, floating: FloatingDatum) -> np.ndarray:
        """[x, y, time, 2] (s²/m), for velocities around a ``function`` of time.

        A receiver that is ``deeper`` than the source misses a slab of the replacement velocity v. That
        adds deeper × v × (dt/dx · h) / vnmo² to t², where dt/dx = 2 sin(dip) / vnmo.
        """
        azimuth = self.gathers.survey.azimuth
        directions = np.eye(2) if azimuth is None else direction(np.array([azimuth]))
        changes = _changes(self.options.corridor, 0.02)
        around_function = partial(self._scan, guide=function, changes=changes)
        deeper = np.diff(floating.levels.at(self.points))[:, 0]

        def skew_at(index: int) -> Arrays:
            gather, per_sine = (
                self._supergather(index),
                2 * deeper[index] * floating.velocity / function**3,
            )
            return {
                "skew": relief.best_skew(gather, around_function, self.times, per_sine, directions)
            }

        found = np.zeros((len(self.own), self.times.count, 3))
        for row, result in enumerate(self._journal.results("skew", self.own, skew_at)):
            found[row] = result["skew"]
        whole = parallel.gather_all(found).reshape(*self.grid.shape, 3)
        return relief.smooth_skew(whole, self.times)

    def _survey_function(self) -> np.ndarray:
        if self.options.guide:
            return np.interp(self.times.values, *np.transpose(self.options.guide))
        # A typical earth, which only has to set the mute and the middle of the scan.
        typical = np.clip(2000 + 400 * self.times.values, *self.options.velocities)
        changes, chosen = _changes(1.0, 0.012), self._well_covered(_SURVEY_LOCATIONS)
        panels = np.zeros((len(chosen), len(changes), self.times.count), np.float32)
        for row in range(len(chosen))[parallel.even_share(len(chosen))]:
            panel = self._scan(self._supergather(chosen[row]), typical, changes)
            panels[row] = np.maximum(panel.semblance - 3 / np.maximum(panel.fold, 1), 0)
        mean = ndimage.gaussian_filter1d(parallel.total(panels).mean(axis=0), 2, axis=0)
        # Where moveout is too small to tell velocities apart, all are equally coherent.
        mean = np.maximum(mean - np.quantile(mean, 0.75, axis=0), 0)
        path = follow(mean, changes, self.times, self.period, falling=2.0)
        weight = mean[path, np.arange(self.times.count)] ** 2 + 1e-30
        smooth = weighted_smooth(
            np.log(typical) + changes[path], weight, 0.1 / self.shrinking / self.times.step
        )
        # Below the last primaries, multiples are all there is to follow.
        smooth = np.maximum(smooth, np.maximum.accumulate(smooth) - _LARGEST_FALL)
        return np.clip(np.exp(smooth), *self.options.velocities)

    def _pick_all(
        self, guide: np.ndarray, corridor: float, step: float, label: str, shapes: bool
    ) -> dict[str, np.ndarray]:
        names = ["vnmo", "confidence", "max_offset"]
        names += ["eta"] * (shapes and self.options.eta) + ["cos2", "sin2"] * (
            shapes and self.options.ellipse
        )
        guides, changes = guide.reshape(-1, self.times.count), _changes(corridor, step)
        rows = np.zeros((len(self.own), len(names), self.times.count), np.float32)

        def pick(index: int) -> Arrays:
            return self._pick(self._supergather(index), guides[index], changes, len(names) > 3)

        for row, found in enumerate(self._journal.results(label, self.own, pick)):
            self._confidence_beyond_and_all += found["tally"]
            rows[row] = [found.get(name, np.zeros(self.times.count)) for name in names]
        whole = parallel.gather_all(rows)
        return {name: whole[:, k].reshape(self.grid.shape).copy() for k, name in enumerate(names)}

    def _pick(
        self, gather: Supergather, guide: np.ndarray, changes: np.ndarray, shapes: bool
    ) -> dict[str, np.ndarray]:
        """One location's fields along time, and a tally of confidence: beyond the scan, and in all."""
        times, panel = self.times, self._scan(gather, guide, changes)
        reach = np.append(0, gather.offsets)[panel.fold]
        path = follow(panel.semblance, changes, times, self.period)
        events = events_on(panel, path, changes, times, self.period)
        tally = np.array([events.confidence @ events.beyond, events.confidence.sum()])
        if not len(events := events[~events.beyond]):
            return {"vnmo": guide, "max_offset": reach, "tally": tally}
        every = times.values
        t0 = every[events.index]
        found = self._shapes(gather, events, guide, panel.fold) if shapes else {}
        change = np.log(found.pop("vnmo") / guide[events.index]) if shapes else events.change
        fields = {name: np.interp(every, t0, values) for name, values in found.items()}
        fields["vnmo"] = guide * np.exp(np.interp(every, t0, change))

        # A spread whose moveout is less than a period says little, however coherent it is.
        near, far = (
            np.hypot(t0, h / guide[events.index]) for h in (gather.offsets[0], reach[events.index])
        )
        confidence = events.confidence * np.minimum((far - near) / self.period, 1)
        closeness = np.clip(2 - 2 * np.abs(every - t0[:, None]) / self.period, 0, 1)
        return fields | {
            "confidence": (confidence[:, None] * closeness).max(axis=0),
            "max_offset": reach,
            "tally": tally,
        }

    def _shapes(
        self, gather: Supergather, events: Events, guide: np.ndarray, fold: np.ndarray
    ) -> dict[str, np.ndarray]:
        wanted = self.options.eta, self.options.ellipse
        rows = [
            refine_shape(gather, self.times.values[k], guide[k] * np.exp(change), fold[k], *wanted)
            for k, change in zip(events.index, events.change)
        ]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _consensus(self, change: np.ndarray, confidence: np.ndarray) -> np.ndarray:
        """The smooth field that most of the confident picks agree with."""
        sigmas = (2.5, 2.5, 0.08 / self.shrinking / self.times.step)
        weight = confidence.astype(float) ** 2 + 1e-30
        smooth = weighted_smooth(change, weight, sigmas)
        for tolerance in (0.08, 0.05, 0.04):
            smooth = weighted_smooth(
                change, weight / (1 + ((change - smooth) / tolerance) ** 2) ** 2, sigmas
            )
        return smooth


def _every(bins: Axis, spacing: float) -> Axis:
    """Every so many bins, centred on the survey."""
    stride = max(1, round(spacing / bins.step))
    count = (bins.count - 1) // stride + 1
    return Axis(bins.start + (bins.count - 1) % stride // 2 * bins.step, stride * bins.step, count)


def _changes(corridor: float, step: float) -> np.ndarray:
    count = int(np.ceil(corridor / step))
    return step * np.arange(-count, count + 1)
