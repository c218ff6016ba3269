"""The plan of a Kirchhoff prestack migration in depth or in time: its image, operator and cost."""

from functools import cached_property

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import kirchhoff
from tomo_hpc.imaging.anti_aliasing import copies_needed, oversampling
from tomo_hpc.imaging.classes import Classes
from tomo_hpc.imaging.column_tables import ColumnTables
from tomo_hpc.imaging.depth_sampling import SAMPLES_PER_WAVELENGTH, DepthSampling
from tomo_hpc.imaging.schedule import Schedule, Workload, most_held
from tomo_hpc.imaging.tiling import Blocks, gaps
from tomo_hpc.imaging.traveltimes import TableLayout
from tomo_hpc.kernels.vectors import LANES
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions

_HEADERS_PER_BATCH = 1 << 18
_USUAL_MEMORY, _OF_THE_DATA = 2048.0, 0.1  # MiB, and the share of a large survey's size
_TILE_SHARE, _LARGEST_TILE = 8, 512  # of the memory budget, and MiB
_LARGEST_GATHER, _LARGEST_IMAGE = 1e7, 1e13  # samples
_COST_TRACES, _COST_BLOCKS = 2000, 128  # that stand for the survey and for the image
_SUMS_PER_LEG = 12  # as long as a trace takes to start on a column
# Seconds on a core of 2017 with AVX2, which benchmarks/estimates.py sets against real runs.
_SUMMING = {True: 2.2e-9, False: 3e-9}  # for a sample of the image, on a line and in 3D
_FILTERING = 6e-9  # for a fine sample of a filtered copy
_FINISHING = 5e-8  # for a sample of the gathers
_SYMMETRY = {1: 1, 3: 3, 5: 10}  # times as long for the tables, by the model's number of fields
_COLUMN = 1e-2  # for its tables, in time migration


class Migration:
    """The image's grid and classes for resolved options, and what filling them takes."""

    def __init__(
        self, gathers: Gathers, model: Model, options: MigrateOptions, period: float
    ) -> None:
        assert (
            options.grid and options.depth is not None and options.aperture and options.max_offset
        )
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
        stride = kirchhoff.SAMPLES_PER_LEVEL
        self.levels = Axis.spanning(
            top, max(bottom, top + 2 * stride * options.grid[2]), stride * options.grid[2]
        )
        z = Axis(self.levels.start, options.grid[2], (self.levels.count - 1) * stride)
        self.grid = Grid(
            x, _chosen_lines(options.lines, bins) if options.lines else y, z, bins.frame
        )
        make = Classes.by_shot if self.by_shot else Classes.of
        self.classes = make(gathers.survey, options.offsets, options.sectors, self.longest)
        self.longest += 1.1
        self._refuse_if_boundless()
        self.blocks = Blocks(self.grid)
        data = 4 * len(gathers.survey.order) * bins.z.count / 2**20
        self.memory = options.memory or max(_USUAL_MEMORY, float(round(_OF_THE_DATA * data)))

    def table_layout(self) -> TableLayout:
        """Tables for every station that can reach the image."""
        grid, reach = self.grid, self.reach
        low, high = grid.frame.to_local(self.gathers.survey.station_corners())
        x, y = (
            Axis.covering(max(low[k], axis.start - reach), min(high[k], axis.end + reach), 100.0)
            for k, axis in enumerate(grid.axes[:2])
        )
        stations = self.gathers.survey.stations
        area = Grid(x, grid.y if self.gathers.grid.is_line else y, self.levels, grid.frame)
        layout = TableLayout.within(self.memory, area, reach, stations.sources, stations.receivers)
        if self.options.memory and layout.mebibytes > self.memory:
            raise InputError(
                f"`migrate` needs at least {layout.mebibytes:.0f} MiB for its traveltime tables, but "
                f"`memory` is {self.memory:g}. Raise or remove it, or lower `aperture`, `max_offset` "
                "or `depth`, or choose some `lines`."
            )
        return layout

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

    @cached_property
    def tiles(self) -> np.ndarray:
        """As ``Blocks.tiles``. They do not depend on the number of ranks."""
        return self.blocks.tiles(max(int(self._tile_budget / self._block_bytes), 1))

    @property
    def tile_bytes(self) -> float:
        """The most memory that each rank needs for its sum."""
        return min(max(self._tile_budget, self._block_bytes), self._block_bytes * self.blocks.count)

    def held_bytes(self, ranks: int) -> float:
        """The most that each of so many ranks keeps of the traces, from one tile to the next."""
        data = 4 * len(self.gathers.survey.order) * self.gathers.grid.z.count
        return most_held(data, ranks) * (self._block_bytes * self.blocks.count > self._tile_budget)

    def schedule(self, ranks: int, spare: float, tiles: np.ndarray | None = None) -> Schedule:
        """For some tiles or all, on ranks that each have ``spare`` bytes."""
        survey, some = self.gathers.survey, self._cost_traces
        used = some[survey.offsets(some) < self.longest]
        work = Workload(
            self.blocks.boxes(self.tiles),
            self.seconds,
            survey.midpoints(used if len(used) else some),
            round(len(survey.order) * len(used) / len(some)),
            4 * survey.grid.z.count,
            self.aperture,
            max(spare / 2 - self.tile_bytes, 0),
        )
        return Schedule.of(work, np.arange(len(self.tiles)) if tiles is None else tiles, ranks)

    @property
    def table_seconds(self) -> float:
        """About how long one core takes for the traveltime tables."""
        return (
            0.0
            if self.in_time
            else self.table_layout().seconds * _SYMMETRY[len(self.model.fields())]
        )

    @cached_property
    def seconds(self) -> np.ndarray:
        """About how long one core takes for each tile, judged by a few traces and blocks."""
        survey, traces, levels = self.gathers.survey, self._cost_traces, self.sampling.levels
        midpoints, offsets = survey.midpoints(traces), survey.offsets(traces)
        tops = (survey.sources(traces) + survey.receivers(traces))[:, 2] / 2
        if self.in_time:
            levels = levels * float(self.rock.vp.mean()) / 2
        time, tangent = survey.grid.z, np.tan(np.radians(self.options.max_dip))
        recorded = min(self.options.max_time or np.inf, time.end) - time.start
        filtering = recorded / time.step * self.copies * oversampling(time, self.period)
        examples, random = max(_COST_BLOCKS // len(self.tiles), 2), np.random.default_rng(0)
        seconds = np.zeros(len(self.tiles))
        for number, (tile, box) in enumerate(zip(self.tiles, self.blocks.boxes(self.tiles))):
            centres = box[0] + np.ptp(box, axis=0) * _spread_evenly(examples, random)
            distance = np.linalg.norm(centres[:, None] - midpoints, axis=-1)
            top = tops + np.maximum(distance / tangent, self.mute * offsets)
            summed = kirchhoff.SAMPLES_PER_LEVEL * (len(levels) - np.searchsorted(levels, top))
            reached = (distance < self.aperture) & (offsets < self.longest) & (summed > 0)
            columns = LANES * np.diff(tile).prod()
            near = np.mean(
                (gaps(box, midpoints, midpoints) < self.aperture) & (offsets < self.longest)
            )
            seconds[number] = len(survey.order) * (
                _SUMMING[survey.grid.is_line]
                * columns
                * np.mean((summed + _SUMS_PER_LEG) * reached)
                + _FILTERING * near * filtering
            ) + columns * (
                _FINISHING * self.classes.weights.size * self.grid.z.count + _COLUMN * self.in_time
            )
        return seconds

    @property
    def _cost_traces(self) -> np.ndarray:
        sample = self.gathers.survey.sample
        return np.random.default_rng(0).permutation(sample)[:_COST_TRACES]

    @property
    def _tile_budget(self) -> float:
        return min(self.memory / _TILE_SHARE, _LARGEST_TILE) * 2**20

    @property
    def _block_bytes(self) -> int:
        samples = self.classes.weights.size * self.sampling.count
        if self.in_time:
            stations = self.gathers.survey.stations.position[:, 2]
            samples += ColumnTables.size(self.reach, stations) * len(self.sampling.levels)
        return 4 * LANES * samples

    @cached_property
    def sampling(self) -> DepthSampling:
        """In 3D, every depth has as many samples to a wavelength as the slowest one."""
        z, vp = self.grid.z, self.rock.vp
        # A line is quick anyway, and wider levels can bias velocities by up to 0.1%.
        if self.in_time or self.gathers.grid.is_line:
            return DepthSampling.regular(z)
        slowest = float(vp.mean(axis=(0, 1), dtype=float).min())
        step_per_velocity = min(z.step / slowest, self.period / 2 / SAMPLES_PER_WAVELENGTH)
        widest = vp.min(axis=(0, 1)) * step_per_velocity
        return DepthSampling.widening(z, self.model.grid.z.values, widest)

    @cached_property
    def slowest(self) -> float:
        """An average velocity (m/s) whose moveout no reflection from the image's base exceeds."""
        assert self.options.depth is not None
        top = float(self.gathers.survey.stations.position[:, 2].min())
        return self.model.slowest_average(top, self.options.depth)

    @cached_property
    def rock(self) -> Model:
        return self.model.continued_into_air()

    @property
    def reach(self) -> float:
        """The furthest (m) that a column can lie from a station of a trace that is summed into it."""
        return self.aperture + self.longest / 2

    @property
    def mute(self) -> float:
        """The least depth below the stations, for each metre of offset."""
        return 1 / (2 * np.tan(np.radians(self.options.max_angle)))

    @cached_property
    def copies(self) -> int:
        """How many filtered copies of each trace the steepest part of the operator needs."""
        operator, steepest = self.operator(0.0), 2 / float(self.rock.vp.min())  # s/m, of both legs
        return copies_needed(steepest * max(operator.alias_x, operator.alias_y))

    def operator(self, table_step: float) -> kirchhoff.Operator:
        """For tables with samples so many metres apart."""
        bins, alias = self.gathers.grid, 2 * self.options.antialias / self.period
        return kirchhoff.Operator(
            aperture=float(self.aperture),
            dip_tangent=float(np.tan(np.radians(self.options.max_dip))),
            alias_x=alias * bins.x.step,
            alias_y=alias * bins.y.step,
            table_step=table_step,
            rate=oversampling(bins.z, self.period) / bins.z.step,
        )

    def _refuse_if_boundless(self) -> None:
        """Before anything is made that grows with the image. Estimates catch lesser excess."""
        samples = self.classes.weights.size * self.grid.z.count
        if (
            samples > _LARGEST_GATHER
            or samples * self.grid.size / self.grid.z.count > _LARGEST_IMAGE
        ):
            raise InputError(
                f"`migrate{'-time' * self.in_time}` would make {self.classes.weights.size} images of "
                f"{self.grid.describe('s' if self.in_time else 'm')}, which no machine can hold. "
                "Use a coarser `grid`, or less `depth`."
            )


def _spread_evenly(count: int, random: np.random.Generator) -> np.ndarray:
    """Points (count, 2) of the unit square, one in each of so many strips along either axis."""
    return (np.column_stack([np.arange(count), random.permutation(count)]) + 0.5) / count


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
