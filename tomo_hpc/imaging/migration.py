"""Kirchhoff prestack migration in depth or in time, a tile of the image at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import kirchhoff
from tomo_hpc.imaging.classes import Classes
from tomo_hpc.imaging.column_tables import ColumnTables
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions

_TRACES_PER_BATCH = 48  # their filtered copies should stay in the cache
_SUMS_PER_TILE = 2e10  # about a minute of work, which a stopped run may lose
_FEWEST_PLANES = 4  # over which to spread the cost of reading and filtering traces
_TILE_SHARE = 8  # of the memory budget
_TIME_STEPS = np.array([0.25, 0.5, 1, 2, 4, 8]) / 1e3
_DEPTH_STEPS = np.array([1, 2, 2.5, 4, 5, 8, 10, 12.5, 20, 25])


def resolve(options: MigrateOptions, survey: Survey, model: Model, period: float) -> MigrateOptions:
    """The options with every default filled in. ``period`` is the dominant one, in seconds."""
    by_shot = options.gathers == "shot"
    bins, profile = survey.grid, model.vp.mean(axis=(0, 1), dtype=float)
    recorded = np.interp(
        bins.z.end, np.cumsum(2 * model.grid.z.step / profile), model.grid.z.values
    )
    depth = options.depth or float(np.ceil(recorded / 10) * 10)
    depth_step = _DEPTH_STEPS[np.abs(np.log(_DEPTH_STEPS / (profile.min() * period / 12))).argmin()]
    if isinstance(options, MigrateTimeOptions):
        depth_step = _TIME_STEPS[np.abs(np.log(_TIME_STEPS / (period / 14))).argmin()]
        if options.grid and options.grid[2] > period:
            raise InputError(
                "the last value of `grid` of `migrate-time` is in seconds, as in 0.004."
            )
    sectors = options.sectors or (3 if survey.azimuth is None else 1) * (1 + by_shot)
    defaults = {
        "grid": (bins.x.step, bins.y.step, float(depth_step)),
        "depth": depth,
        "aperture": round(0.7 * depth),
        "sectors": sectors,
        "offsets": int(
            np.clip(survey.typical_fold / sectors * (1 + by_shot), 6, 30 if bins.is_line else 12)
        ),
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
        extent = options.depth
        if self.in_time:
            above = model.vp[..., : int(model.grid.z.nearest(np.array(extent))) + 1]
            extent *= 2 * float((1 / above).mean(dtype=float))
        self._levels = (
            max(int(np.ceil(extent / options.grid[2] / kirchhoff.SAMPLES_PER_TABLE_STEP)), 2) + 1
        )
        z = Axis(0.0, options.grid[2], (self._levels - 1) * kirchhoff.SAMPLES_PER_TABLE_STEP)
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
        z = Axis(0.0, grid.z.step * kirchhoff.SAMPLES_PER_TABLE_STEP, self._levels)
        area = Grid(x, grid.y if self.gathers.grid.is_line else y, z, grid.frame)
        return TableLayout.within(self.options.memory, area, reach)

    def layout(self) -> GatherLayout:
        classes, fold = self.classes, None if self.by_shot else self._fold()
        return GatherLayout(
            self.grid, classes.offsets, classes.azimuths, fold, self.in_time, self.by_shot
        )

    def _fold(self) -> np.ndarray:
        """The midpoints of each class that are nearest to each column: [x, y, sector, offset]."""
        survey, grid, classes = self.gathers.survey, self.grid, self.classes
        fold = np.zeros((*grid.shape[:2], classes.weights.size), np.float32)
        for batch in batches(survey.order, 1 << 18):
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
        near = width * uniform_filter1d(fold, width, mode="constant")[bins.x.nearest(grid.x.values)]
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
        survey = self.gathers.survey
        bins = self.gathers.grid
        grid = self.grid
        classes = self.classes
        ys = grid.y.values
        spans = (
            slice(
                int(axis.nearest(v[0] - self.aperture)),
                int(axis.nearest(v[-1] + self.aperture)) + 1,
            )
            for axis, v in zip(bins.axes, (xs, ys))
        )
        alias = 2 * self.options.antialias / self.period
        operator = kirchhoff.Operator(
            float(self.aperture),
            float(np.tan(np.radians(self.options.max_dip))),
            alias * bins.x.step,
            alias * bins.y.step,
            bins.z.start,
            kirchhoff.oversampling(bins.z, self.period) / bins.z.step,
            float(classes.edges[1]) if self.by_shot else 0.0,
            len(classes.offsets),
        )
        levels = grid.z.step * kirchhoff.SAMPLES_PER_TABLE_STEP * np.arange(self._levels)
        if tables:
            depths = np.tile(levels.astype(np.float32), (len(xs), len(ys), 1))
            lookup = tables.slowness, tables.layout.numbers, depths
        else:
            reach = self.aperture + self.longest / 2
            columns = ColumnTables.of(self.model, grid.frame, xs, ys, levels, reach)
            depths, lookup = columns.depths, (columns.slowness, columns.numbers, columns.depths)
        mute = 1 / (2 * np.tan(np.radians(self.options.max_angle)))
        image = np.zeros((len(xs), len(ys), classes.weights.size, grid.z.count), np.float32)
        for batch in log.progress(
            batches(survey.traces_in(*spans), _TRACES_PER_BATCH), "migrating"
        ):
            batch = batch[survey.offsets(batch) < self.longest]
            copies = kirchhoff.filtered_copies(
                self.gathers.read(batch), bins.z, self.period, bins.is_line
            )
            numbers, offsets = np.zeros(len(batch), int), survey.offsets(batch)
            if not self.by_shot:
                numbers = classes.numbers(survey, batch)
                offsets = classes.offsets[numbers % len(classes.offsets)]
            stations, shallowest = (survey.sources(batch), survey.receivers(batch)), mute * offsets
            kirchhoff.sum_into_image(
                copies, *stations, numbers, shallowest, *lookup, operator, xs, ys, image
            )
        image = image.reshape(len(xs), len(ys), *classes.weights.shape, -1)
        for column in np.ndindex(image.shape[:2]):
            z = np.interp(grid.z.values, levels, depths[column])
            muted_above = mute * classes.offsets[:, None] * (1 + self.by_shot)
            taper = np.clip((z - muted_above) / (6 * np.gradient(z)), 0, 1)
            image[column] *= (classes.weights[..., None] * taper).astype(np.float32)
        return image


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
