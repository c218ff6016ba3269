"""Kirchhoff prestack migration in depth or in time, a tile of the image at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import column_tables, kirchhoff
from tomo_hpc.imaging.classes import Classes
from tomo_hpc.imaging.column_tables import ColumnTables
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions

_TRACES_PER_BATCH = 48  # their filtered copies should stay in the cache
_HEADERS_PER_BATCH = 1 << 18
_TAPER_SAMPLES = 6  # below the mute
_SUMS_PER_TILE = 2e10  # about a minute of work, which a stopped run may lose
_FEWEST_PLANES = 4  # over which to spread the cost of reading and filtering traces
_TILE_SHARE = 8  # of the memory budget
_TIME_STEPS = np.array([0.25, 0.5, 1, 2, 4, 8]) / 1e3
_DEPTH_STEPS = np.array([1, 2, 2.5, 4, 5, 8, 10, 12.5, 20, 25])


def resolve(options: MigrateOptions, survey: Survey, model: Model, period: float) -> MigrateOptions:
    """The options with every default filled in. ``period`` is the dominant one, in seconds."""
    by_shot = options.gathers == "shot"
    bins, profile = survey.grid, model.continued_into_air().vp.mean(axis=(0, 1), dtype=float)
    level = float(survey.terrain.levels.mean_at(survey.midpoints(survey.sample)).mean())
    below = model.grid.z.values > level - model.grid.z.step
    times = np.cumsum(2 * model.grid.z.step / profile * below)
    recorded = np.interp(bins.z.end, times, model.grid.z.values)
    depth = options.depth or float(np.ceil(recorded / 10) * 10)
    if depth <= level:
        raise InputError(
            f"`depth` of the migration is above the stations, which lie at z = {level:.0f} m."
        )
    depth_step = _DEPTH_STEPS[np.abs(np.log(_DEPTH_STEPS / (profile.min() * period / 12))).argmin()]
    if isinstance(options, MigrateTimeOptions):
        depth_step = _TIME_STEPS[np.abs(np.log(_TIME_STEPS / (period / 14))).argmin()]
        if options.grid and options.grid[2] > period:
            raise InputError(
                "the last value of `grid` of `migrate-time` is in seconds, as in 0.004."
            )
    sectors = options.sectors or (3 if survey.azimuth is None else 1) * (1 + by_shot)
    fold = survey.typical_fold / sectors * (1 + by_shot)
    if not (by_shot or survey.terrain.levels.is_reciprocal):
        fold /= 2  # each sector has an opposite one
    defaults = {
        "grid": (bins.x.step, bins.y.step, float(depth_step)),
        "depth": depth,
        "aperture": round(0.7 * (depth - level)),
        "sectors": sectors,
        "offsets": int(np.clip(fold, 6, 30 if bins.is_line else 12)),
        "max_offset": float(np.ceil(survey.longest_offset)),
    }
    return options.model_copy(update=defaults | options.model_dump(exclude_none=True))


class Migration:
    """The image's grid and classes for resolved options, and the work of filling them."""

    def __init__(
        self, gathers: Gathers, model: Model, options: MigrateOptions, period: float
    ) -> None:
        assert options.grid and options.depth and options.aperture and options.max_offset
        assert options.offsets and options.sectors
        self.gathers, self.options, self.period = gathers, options, period
        self.aperture, bins = options.aperture, gathers.grid
        x, y = (
            Axis(a.start, step, int(a.length / step + 1e-6) + 1)
            for a, step in zip(bins.axes[:2], options.grid)
        )
        self.model, self.longest = model, min(options.max_offset, gathers.survey.longest_offset)
        self.in_time = isinstance(options, MigrateTimeOptions)
        self.by_shot = options.gathers == "shot"
        top, bottom = min(gathers.survey.stations.position[:, 2].min(), 0.0), options.depth
        if self.in_time:
            above = model.vp[..., : int(model.grid.z.nearest(np.array(bottom))) + 1]
            bottom *= 2 * float((1 / above).mean(dtype=float))
            top *= 2 / float(model.vp[..., 0].min())
        stride = kirchhoff.SAMPLES_PER_TABLE_STEP
        self._levels = Axis.spanning(
            top, max(bottom, 2 * stride * options.grid[2]), stride * options.grid[2]
        )
        z = Axis(self._levels.start, options.grid[2], (self._levels.count - 1) * stride)
        self.grid = Grid(
            x, _chosen_lines(options.lines, bins) if options.lines else y, z, bins.frame
        )
        make = Classes.by_shot if self.by_shot else Classes.of
        self.classes = make(gathers.survey, options.offsets, options.sectors, self.longest)
        self.longest += 1.1

    def table_layout(self) -> TableLayout:
        """Tables for every station that can reach the image."""
        grid, reach = self.grid, self.aperture + self.longest / 2
        low, high = grid.frame.to_local(self.gathers.survey.station_corners())
        x, y = (
            Axis.covering(max(low[k], axis.start - reach), min(high[k], axis.end + reach), 100.0)
            for k, axis in enumerate(grid.axes[:2])
        )
        stations = self.gathers.survey.stations
        area = Grid(x, grid.y if self.gathers.grid.is_line else y, self._levels, grid.frame)
        return TableLayout.within(
            self.options.memory, area, reach, stations.sources, stations.receivers
        )

    def layout(self) -> GatherLayout:
        classes, fold = self.classes, None if self.by_shot else self._fold()
        terrain = self.gathers.survey.terrain
        levels = None if terrain.levels.is_datum else terrain.levels
        surface = terrain.surface.on(self.grid) if terrain.surface and not self.in_time else None
        return GatherLayout(
            self.grid,
            classes.offsets,
            classes.azimuths,
            fold,
            self.in_time,
            self.by_shot,
            levels,
            surface,
        )

    def _fold(self) -> np.ndarray:
        """The midpoints of each class that are nearest to each column: [x, y, sector, offset]."""
        survey, grid, classes = self.gathers.survey, self.grid, self.classes
        fold = np.zeros((*grid.shape[:2], classes.weights.size), np.float32)
        for batch in batches(survey.order, _HEADERS_PER_BATCH):
            batch = batch[survey.offsets(batch) < self.longest]
            if self.options.lines:
                y = survey.midpoints(batch)[:, 1]
                batch = batch[
                    np.abs(y - grid.y.values[grid.y.nearest(y)]) <= 2 * survey.grid.y.step
                ]
            x, y = survey.midpoints(batch).T
            np.add.at(
                fold, (grid.x.nearest(x), grid.y.nearest(y), classes.numbers(survey, batch)), 1
            )
        return fold.reshape(*grid.shape[:2], *classes.weights.shape)

    def tiles(
        self, tables: Traveltimes | None, wanted: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """This rank's runs of ``wanted`` x planes: the first's number, and [x, y, sector, offset, z].

        Depth migration needs ``tables``. Time migration makes its own, for each column.
        """
        grid, own = self.grid, np.flatnonzero(wanted)
        own = own[parallel.balanced_share(self._cost[own])]
        for stretch in np.split(own, np.flatnonzero(np.diff(own) > 1) + 1):
            for run in batches(stretch, self.planes_per_tile):
                yield int(run[0]), self._migrate(grid.x.values[run], tables)

    @cached_property
    def _cost(self) -> np.ndarray:
        """About how many samples are summed into each x plane."""
        grid, bins = self.grid, self.gathers.grid
        width = 1 + 2 * int(0.6 * self.aperture / bins.x.step)
        fold = self.gathers.survey.fold.sum(axis=1).astype(float)
        sums = np.convolve(fold, np.ones(width))[width // 2 :]
        near = sums[bins.x.nearest(grid.x.values)]
        return (near + 1) * min(grid.y.count, 1 + self.aperture / grid.y.step) * grid.z.count

    @property
    def planes_per_tile(self) -> int:
        """As many as fit the memory and take about a minute."""
        plane_bytes = (
            4 * self.grid.size / self.grid.x.count * self.classes.weights.size * (1 + self.in_time)
        )
        quick = max(_SUMS_PER_TILE / self._cost.max(), _FEWEST_PLANES)
        return max(1, int(min(self.options.memory * 2**20 / _TILE_SHARE / plane_bytes, quick)))

    def _migrate(self, xs: np.ndarray, tables: Traveltimes | None) -> np.ndarray:
        survey, bins, grid, classes = (
            self.gathers.survey,
            self.gathers.grid,
            self.grid,
            self.classes,
        )
        ys = grid.y.values
        points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
        if tables:
            depths = np.tile(self._levels.values.astype(np.float32), (len(xs), len(ys), 1))
            slowness, tables_of, step = tables.tables, tables.layout.tables_of, tables.layout.step
        else:
            reach, stations = self.aperture + self.longest / 2, survey.stations.position[:, 2]
            columns = ColumnTables.of(
                self._rock, grid.frame.to_map(points), self._levels.values, reach, stations
            )
            depths = columns.depths
            slowness, tables_of, step = columns.slowness, columns.tables_of, column_tables.STEP
        operator = self._operator(step)
        image = np.zeros((len(xs), len(ys), classes.weights.size, grid.z.count), np.float32)
        for batch in log.progress(batches(self._traces_near(xs), _TRACES_PER_BATCH), "migrating"):
            copies = kirchhoff.filtered_copies(
                self.gathers.read(batch), bins.z, self.period, bins.is_line
            )
            numbers, offsets = np.zeros(len(batch), int), survey.offsets(batch)
            if not self.by_shot:
                numbers = classes.numbers(survey, batch)
                offsets = classes.offsets[numbers % len(classes.offsets)]
            sources, receivers = (
                kirchhoff.Ends(at, *tables_of(at))
                for at in (survey.sources(batch), survey.receivers(batch))
            )
            delays = bins.z.start - self.gathers.statics(batch)
            kirchhoff.sum_into_image(
                copies,
                delays,
                sources,
                receivers,
                numbers,
                self._mute * offsets,
                slowness,
                depths,
                operator,
                xs,
                ys,
                image,
            )
        image = image.reshape(len(xs), len(ys), *classes.weights.shape, -1)
        self._taper(image, points, depths)
        return image

    @cached_property
    def _rock(self) -> Model:
        return self.model.continued_into_air()

    @property
    def _mute(self) -> float:
        """The least depth below the stations, for each metre of offset."""
        return 1 / (2 * np.tan(np.radians(self.options.max_angle)))

    def _traces_near(self, xs: np.ndarray) -> np.ndarray:
        """Those that can reach some x planes."""
        survey = self.gathers.survey
        spans = (
            slice(
                int(axis.nearest(v[0] - self.aperture)),
                int(axis.nearest(v[-1] + self.aperture)) + 1,
            )
            for axis, v in zip(survey.grid.axes, (xs, self.grid.y.values))
        )
        runs = batches(survey.traces_in(*spans), _HEADERS_PER_BATCH)
        return np.concatenate(
            [survey.order[:0], *(run[survey.offsets(run) < self.longest] for run in runs)]
        )

    def _operator(self, table_step: float) -> kirchhoff.Operator:
        bins, alias = self.gathers.grid, 2 * self.options.antialias / self.period
        return kirchhoff.Operator(
            aperture=float(self.aperture),
            dip_tangent=float(np.tan(np.radians(self.options.max_dip))),
            alias_x=alias * bins.x.step,
            alias_y=alias * bins.y.step,
            table_step=table_step,
            rate=kirchhoff.oversampling(bins.z, self.period) / bins.z.step,
            ring_width=float(self.classes.edges[1]) if self.by_shot else 0.0,
            rings=len(self.classes.offsets),
        )

    def _taper(self, image: np.ndarray, points: np.ndarray, depths: np.ndarray) -> None:
        """Even out the folds of ``image[x, y, sector, offset, z]``, and mute it below the stations."""
        classes, levels = self.classes, self.gathers.survey.terrain.levels.at(points)
        below = self._mute * classes.offsets[:, None] * (1 + self.by_shot)
        for column in np.ndindex(image.shape[:2]):
            z = np.interp(self.grid.z.values, self._levels.values, depths[column])
            muted_above = np.maximum(levels[column].mean() + below, levels[column].max())
            taper = np.clip((z - muted_above) / (_TAPER_SAMPLES * np.gradient(z)), 0, 1)
            image[column] *= (classes.weights[..., None] * taper).astype(np.float32)


def _chosen_lines(lines: list[float], bins: Grid) -> Axis:
    ys = np.unique(lines)
    axis = Axis(float(ys[0]), float(np.ptp(ys) / (len(ys) - 1)) if len(ys) > 1 else 1.0, len(ys))
    if bins.is_line:
        raise InputError(
            "`lines` of `migrate` is for 3D surveys, but this is a 2D line. Remove it."
        )
    if np.abs(ys - axis.values).max() > 0.01 or ys[0] < bins.y.start or ys[-1] > bins.y.end:
        raise InputError(
            f"`lines` of `migrate` must be evenly spaced values of the grid's y, from "
            f"{bins.y.start:.0f} to {bins.y.end:.0f} m. For uneven lines, use a step for each."
        )
    return axis
