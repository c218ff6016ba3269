"""Automatic picks of residual moveout (RMO) on common-image gathers (CIGs).

Within a gather, depths count in samples from the level of its stations, as its moveout does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.journal import FORGETFUL, Arrays, Journal
from tomo_hpc.data.picks import Horizons, RmoPicks
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import GatherLayout, ImageGathers, sample
from tomo_hpc.imaging import moveout_tracking as tracking
from tomo_hpc.imaging.gathers import covered, image_of, own_runs, stacked
from tomo_hpc.imaging.pick_editing import continuous
from tomo_hpc.lazy import ndimage
from tomo_hpc.options.imaging import PickRmoOptions
from tomo_hpc.processing.local_events import (
    SAMPLE,
    SEMBLANCE,
    SLOPE_X,
    SLOPE_Y,
    SLOPES,
    find_events,
    refine_events,
)
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.processing.windows import Window, in_windows, window_grid

_SPACING = {True: 100.0, False: 200.0}  # m between picked CIGs: on a line, and in 3D
_RATIO_STEP = 0.005
_OFF_PATH = 0.03  # of the ratio; a stronger event further off than this is taken for a multiple
_NEAR_OFFSETS = 0.7  # offset over depth, of the partial stack that events are found on
_FEWEST_OFFSETS = 3
_NEAR_TAPER = 1.2  # of those near offsets, at which that stack's weights reach zero
_TYPICAL_NEAR = 0.4  # of them: the offset whose depth that stack shows
_FAR_OFFSETS = 0.6  # of an event's longest offset², from which on its far dips are measured
_SEED_SEMBLANCE = 0.6
# Angles count from the stations' mean level, which for receivers on the seabed lies far down, and
# would cut off the long offsets that resolve the rock between reflectors.
_USUAL_ANGLE, _SEABED_ANGLE = 35.0, 45.0  # degrees
_NEARLY_BEST = 0.8  # of the highest semblance at its depth, which an event on the path must reach
# The default aperture is the larger of so many metres, on a line and in 3D, and so many bins. In 3D
# it must span the lines of the survey, whose footprint shifts the depths of an offset class.
_LEAST_APERTURE, _APERTURE_BINS = {True: 150.0, False: 400.0}, 4

# The columns of a tracked event, which has a row for each trace. Dips are in samples per trace.
_SECTOR, _CLASS, _DEPTH, _DIPS, _QUALITY = 0, 1, 2, slice(3, 5), 5
_COLUMNS = 6


def picking_spacing(is_line: bool, spread: float) -> float:
    """The default distance (m) between picked CIGs, for a longest offset of ``spread`` (m)."""
    return for_spread(_SPACING[is_line], spread)


def resolve(options: PickRmoOptions, gathers: GatherLayout) -> PickRmoOptions:
    """The options with every default filled in."""
    grid, spread = gathers.grid, float(gathers.offsets[-1])
    defaults = {
        "spacing": picking_spacing(grid.is_line, spread),
        "max_angle": _USUAL_ANGLE if gathers.station_levels.is_reciprocal else _SEABED_ANGLE,
        "aperture": max(
            for_spread(_LEAST_APERTURE[grid.is_line], spread), _APERTURE_BINS * grid.x.step
        ),
    }
    return options.with_defaults(defaults)


@dataclass(frozen=True)
class Picked:
    """This rank's ``picks``, and the ``ratio`` [x, y, z] of their moveout on the picked ``grid``.

    It is the migration velocity over the true one: above 1, events deepen with offset. Of all
    ranks' events, the share ``beyond_scan`` curves too much to be picked, and ``isolated`` were
    dropped for want of continuity.
    """

    picks: RmoPicks
    grid: Grid
    ratio: np.ndarray
    beyond_scan: float
    isolated: float


class RmoPicker:
    """Picks CIGs for resolved options, anywhere or along ``horizons``. Collective.

    ``period`` is the dominant wavelength, and ``offsets`` are the full ones, both in depth samples.
    """

    def __init__(
        self, gathers: ImageGathers, options: PickRmoOptions, horizons: Horizons | None
    ) -> None:
        assert options.spacing and options.aperture and options.max_angle
        self.gathers, self.options, self.grid = gathers, options, gathers.grid
        self.sizes, self.widest = (options.spacing, options.aperture), options.max_angle
        self.period = period_of(image_of(gathers)) / self.grid.z.step
        count = round(options.max_error / _RATIO_STEP)
        self.ratios = 1 + _RATIO_STEP * np.arange(-count, count + 1)
        self.offsets = gathers.offsets / self.grid.z.step
        self.surfaces = horizons.surfaces(self.grid) if horizons else None
        self._coherent = self._beyond_scan = 0

    @cached_property
    def _covered(self) -> np.ndarray:
        wavelength = self.period * self.grid.z.step
        fresnel_radius = np.sqrt(wavelength * self.grid.z.end / 4)
        return covered(self.gathers, fresnel_radius)

    def run(self, journal: Journal = FORGETFUL) -> Picked:
        grid = window_grid(self.grid, *self.sizes)
        ratio, parts = np.zeros(grid.shape, np.float32), [RmoPicks.empty()]
        tally = np.zeros(2, int)
        for tile in in_windows(self.gathers, self.sizes, self._pick_tile, journal):
            x, y = tile["points"].T
            ratio[grid.x.nearest(x), grid.y.nearest(y)] = tile["ratios"]
            tally += tile["tally"]
            columns: dict[str, Any] = {name: tile[name] for name in parts[0].columns()}
            parts.append(RmoPicks(**columns))
        picks = replace(concatenate(parts), levels=self.gathers.levels)
        kept = np.ones(len(picks), bool)
        if self.options.continuity and self.surfaces is None:
            spacing, aperture = grid.x.step, self.sizes[1]
            kept = continuous(
                picks, self.period * grid.z.step, aperture, spacing, self.grid.is_line
            )
        counts = [*tally, np.sum(~kept), len(kept)]
        beyond, coherent, isolated, found = parallel.total(counts).tolist()
        shares = beyond / max(coherent, 1), isolated / max(found, 1)
        return Picked(picks[kept], grid, parallel.total(ratio), *shares)

    def _pick_tile(self, tile: Iterator[Window]) -> Arrays:
        """The columns of its picks; each window's place and ratios; and a tally of its events."""
        parts, points, ratios = [RmoPicks.empty()], [], []
        self._beyond_scan = self._coherent = 0
        for window in tile:
            point = (
                self.grid.starts[:2] + np.array([self.grid.x.step, self.grid.y.step]) * window.index
            )
            level = int(self.grid.z.nearest(self.gathers.station_levels.mean_at(point)))
            found, path = self._pick_window(
                replace(window, traces=window.traces[..., level:]), point
            )
            parts += found
            points.append(point)
            ratios.append(np.pad(path, (level, 0), "edge"))
        return concatenate(parts).columns() | {
            "points": np.array(points),
            "ratios": np.array(ratios),
            "tally": np.array([self._beyond_scan, self._coherent]),
        }

    def _top(self, window: Window) -> float:
        """The depth (m) of the first sample of a window that has been cut at its stations."""
        return self.grid.z.end - self.grid.z.step * (window.traces.shape[-1] - 1)

    def _pick_window(self, window: Window, point: np.ndarray) -> tuple[list[RmoPicks], np.ndarray]:
        traces, count = window.traces, window.traces.shape[-1]
        named = self._seeds(window, point)
        if not named:
            return [], np.ones(count)
        seeds = np.array(sorted(named.values(), key=lambda event: event[SAMPLE]))
        dips = np.column_stack(
            [np.interp(np.arange(count), seeds[:, SAMPLE], seeds[:, k]) for k in (SLOPE_X, SLOPE_Y)]
        )
        flat = np.ascontiguousarray(traces.reshape(*traces.shape[:2], -1, count))
        live = np.abs(flat[window.centre].real) > 1e-6 * np.abs(flat[window.centre]).max()
        live = ndimage.maximum_filter1d(live, 3, axis=-1)
        gather = tracking.slant_stack(flat, window.centre, dips)
        offsets = np.tile(self.offsets, len(self.gathers.azimuths))
        longest = 2 * np.tan(np.radians(self.widest)) * np.arange(count)
        live &= offsets[:, None] <= longest
        panel = tracking.ratio_panel(gather * live, offsets, self.ratios, self.period)
        path = tracking.ratio_path(panel, self.ratios, self.period)
        gather, live = (a.reshape(traces.shape[2:]) for a in (gather, live))
        picks = []
        for name, seed in named.items():
            scores = panel[:, round(seed[SAMPLE])]
            near = np.abs(self.ratios - self.ratios[path[round(seed[SAMPLE])]]) <= _OFF_PATH
            best = int(np.argmax(scores * near))
            if scores.max() >= self.options.min_semblance:
                self._coherent += 1
                self._beyond_scan += int(scores.argmax() in (0, len(scores) - 1))
            if scores[best] >= max(self.options.min_semblance, _NEARLY_BEST * scores.max()):
                event = self._follow(window, gather, live, seed, self.ratios[best])
                if len(event):
                    picks.append(
                        self._as_picks(name, point, self._top(window), event, scores[best])
                    )
        return picks, self.ratios[path]

    def _seeds(self, window: Window, point: np.ndarray) -> dict[str, np.ndarray]:
        """Named events of the near-offset stack, where moveout cannot yet blur them."""
        grid, depths = self.grid, np.arange(window.traces.shape[-1])
        reach = np.maximum(_NEAR_OFFSETS * depths, self.offsets[:_FEWEST_OFFSETS][-1])
        weights = np.clip(_NEAR_TAPER - self.offsets[:, None] / reach, 0, 1).astype(np.float32)
        near = (window.traces.sum(axis=2) * weights).sum(axis=2)
        if not near[window.centre].any():
            return {}
        slopes = (
            np.tan(np.radians(self.options.max_dip))
            * np.array([grid.x.step, grid.y.step])
            / grid.z.step
        )
        events = find_events(
            near, window.centre, np.outer(slopes, np.ones(len(depths))), self.period
        )
        events = events[events[:, SEMBLANCE] >= _SEED_SEMBLANCE]
        if self.surfaces is None:
            i, j = window.index
            return {f"E{i}_{j}_{number}": event for number, event in enumerate(events)}
        seeds = {}
        for name, surface in self.surfaces.items():
            distance = np.abs(
                events[:, SAMPLE] - (surface(point[None]) - self._top(window)) / grid.z.step
            )
            if (distance < self.period).any():
                seeds[name] = events[np.argmin(distance)]
        return seeds

    def _follow(
        self, window: Window, gather: np.ndarray, live: np.ndarray, seed: np.ndarray, ratio: float
    ) -> np.ndarray:
        """Rows of sector, offset class, depth, both dips and quality; none for a short event."""
        # The seed lies at the depth of the near-offset stack, not at that of zero offset.
        typical = _TYPICAL_NEAR * _NEAR_OFFSETS * seed[SAMPLE]
        expected = tracking.trend(seed[SAMPLE], ratio, self.offsets)
        expected -= tracking.trend(seed[SAMPLE], ratio, np.array(typical)) - seed[SAMPLE]
        # The data of a dipping event were recorded down its dip.
        grid = self.grid
        shift = (
            seed[SAMPLE] * seed[SLOPES] * (grid.z.step / np.array([grid.x.step, grid.y.step])) ** 2
        )
        i, j = np.clip(np.rint(window.index + shift), 0, np.array(grid.shape[:2]) - 1).astype(int)
        live = live & self._covered[i, j][..., None]
        if not live[:, :_FEWEST_OFFSETS].any():
            return np.zeros((0, _COLUMNS))
        least = self.options.min_correlation
        depths, quality = tracking.track(gather, live, expected, self.period, least)
        sectors, classes = found = np.nonzero(quality)
        dips = np.tile(seed[SLOPES], (len(classes), 1))
        event = np.column_stack([sectors, classes, depths[found], dips, quality[found]])
        if len(np.unique(classes)) < min(_FEWEST_OFFSETS, len(self.offsets)):
            return event[:0]
        event[:, _DIPS] = self._dips(window, event, seed)
        return event

    def _dips(self, window: Window, event: np.ndarray, seed: np.ndarray) -> np.ndarray:
        """Dips that run from the seed's to those of the far offsets, linearly in offset²."""
        square = self.offsets[event[:, _CLASS].astype(int)] ** 2
        far = np.flatnonzero(square >= _FAR_OFFSETS * square.max())
        measured = np.column_stack([event[far, _DEPTH], event[far, _DIPS], np.zeros(len(far))])
        for row, (sector, offset) in enumerate(event[far][:, [_SECTOR, _CLASS]].astype(int)):
            plane = np.ascontiguousarray(window.traces[:, :, sector, offset])
            refine_events(plane, window.centre, measured[row : row + 1], self.period)
        change = np.median(measured[:, SLOPES], axis=0) - seed[SLOPES]
        semblance = np.median(measured[:, SEMBLANCE])
        return seed[SLOPES] + np.outer(square / square[far].mean(), change * semblance)

    def _as_picks(
        self, name: str, point: np.ndarray, top: float, event: np.ndarray, semblance: float
    ) -> RmoPicks:
        grid, ones = self.grid, np.ones(len(event))
        east, north = grid.frame.to_map(point)
        dzdx, dzdy = (
            (event[:, _DIPS] * grid.z.step / [grid.x.step, grid.y.step]) @ grid.frame.rotation
        ).T
        sector, offset = event[:, [_SECTOR, _CLASS]].astype(int).T
        weight = semblance * event[:, _QUALITY] ** 2
        if angle := self.options.taper_angle:
            tangent = self.offsets[offset] / 2 / np.maximum(event[:, _DEPTH], 1)
            weight /= 1 + (tangent / np.tan(np.radians(angle))) ** 4
        return RmoPicks(
            np.full(len(event), name),
            east * ones,
            north * ones,
            self.gathers.offsets[offset].astype(float),
            self.gathers.azimuths[sector].astype(float),
            top + grid.z.step * event[:, _DEPTH],
            dzdx,
            dzdy,
            weight,
        )


def corrected_stack(
    gathers: ImageGathers, picked: Picked
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """This rank's runs of traces [x, y, z] along the picked trend, each after its first x and y."""
    grid, depths = gathers.grid, np.arange(gathers.grid.z.count)
    levels = grid.z.fraction(gathers.station_levels.on(grid).mean(axis=-1))
    points, offsets = grid.surface_points(), gathers.offsets[:, None] / grid.z.step
    for xs, ys in own_runs(gathers):
        run = gathers.read(xs, ys)
        ratio = sample(picked.grid, picked.ratio, points[xs, ys, None], grid.z.values)
        level = levels[xs, ys, None, None, None]
        where = np.minimum(depths, level) + tracking.trend(
            np.maximum(depths - level, 0), ratio[:, :, None, None], offsets
        )
        upper = np.minimum(where.astype(int), len(depths) - 2)
        above, below = (np.take_along_axis(run, upper + side, axis=-1) for side in (0, 1))
        flattened = above + (where - upper) * (below - above)
        yield (xs.start, ys.start), stacked(flattened * (where < len(depths) - 1))
