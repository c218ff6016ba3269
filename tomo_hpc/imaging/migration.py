"""Kirchhoff prestack migration in depth or in time, a tile of the image at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import kirchhoff
from tomo_hpc.imaging.anti_aliasing import copies_needed, filtered_copies, oversampling
from tomo_hpc.imaging.classes import Classes
from tomo_hpc.imaging.column_tables import ColumnTables
from tomo_hpc.imaging.depth_sampling import SAMPLES_PER_WAVELENGTH, DepthSampling
from tomo_hpc.imaging.legs import Stations
from tomo_hpc.imaging.tiling import Slabs, patches
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes
from tomo_hpc.kernels.vectors import LANES
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions

_HEADERS_PER_BATCH = 1 << 18
_TAPER_SAMPLES = 6  # below the mute
_SUMS_PER_TILE = 2e11  # about three minutes of work, which a stopped run may lose
_TILE_SHARE = 8  # of the memory budget
_COST_TRACES, _COST_BLOCKS = 2000, 16  # that stand for the survey and for a slab
_SUMS_PER_LEG = 12  # as long as a trace takes to start on a column

Tile = Iterator[tuple[int, np.ndarray]]
"""Runs of x planes: the first one's number, and their gathers [x, y, sector, offset, z]."""


class Migration:
    """The image's grid and classes for resolved options, and the work of filling them."""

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
        self._levels = Axis.spanning(
            top, max(bottom, top + 2 * stride * options.grid[2]), stride * options.grid[2]
        )
        z = Axis(self._levels.start, options.grid[2], (self._levels.count - 1) * stride)
        self.grid = Grid(
            x, _chosen_lines(options.lines, bins) if options.lines else y, z, bins.frame
        )
        make = Classes.by_shot if self.by_shot else Classes.of
        self.classes = make(gathers.survey, options.offsets, options.sectors, self.longest)
        self.longest += 1.1
        self.slabs = Slabs(self.grid)

    def table_layout(self) -> TableLayout:
        """Tables for every station that can reach the image."""
        grid, reach = self.grid, self._reach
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

    def tiles(self, tables: Traveltimes | None, wanted: np.ndarray) -> Iterator[Tile]:
        """This rank's share of the slabs that hold ``wanted`` x planes, a tile at a time.

        Depth migration needs ``tables``. Time migration makes its own, for each column.
        """
        own = self._slabs_with(wanted)
        own = own[parallel.balanced_share(self._cost[own])]
        for stretch in np.split(own, np.flatnonzero(np.diff(own) > 1) + 1) if len(own) else ():
            for run in np.array_split(stretch, -(-len(stretch) // self._slabs_per_tile)):
                yield self._tile(run, tables)

    def work(self, wanted: np.ndarray | None = None) -> float:
        """About how many samples each rank sums, for the ``wanted`` x planes or for all."""
        cost = self._cost if wanted is None else self._cost[self._slabs_with(wanted)]
        return float(cost.sum()) / parallel.size()

    def _slabs_with(self, planes: np.ndarray) -> np.ndarray:
        return np.unique(np.flatnonzero(planes) // self.slabs.width)

    @cached_property
    def _cost(self) -> np.ndarray:
        """About how many samples are summed into each slab, judged by a few traces and blocks."""
        survey, slabs, levels = self.gathers.survey, self.slabs, self._sampling.levels
        traces = survey.sample[:: max(1, len(survey.sample) // _COST_TRACES)]
        midpoints, offsets = survey.midpoints(traces), survey.offsets(traces)
        tops = (survey.sources(traces) + survey.receivers(traces))[:, 2] / 2
        if self.in_time:
            levels = levels * float(self._rock.vp.mean()) / 2
        cost, tangent = np.zeros(slabs.count), np.tan(np.radians(self.options.max_dip))
        for slab in range(slabs.count):
            centres = slabs.points(np.array([slab]))[0].mean(axis=1)
            centres = centres[:: max(1, slabs.blocks // _COST_BLOCKS), None]
            distance = np.linalg.norm(centres - midpoints, axis=-1)
            top = tops + np.maximum(distance / tangent, self._mute * offsets)
            summed = kirchhoff.SAMPLES_PER_LEVEL * (len(levels) - np.searchsorted(levels, top))
            reached = (distance < self.aperture) & (offsets < self.longest) & (summed > 0)
            cost[slab] = np.mean((summed + _SUMS_PER_LEG) * reached)
        return cost * len(survey.order) * slabs.blocks * LANES + 1

    @property
    def _slab_bytes(self) -> int:
        samples = self.classes.weights.size * self._sampling.count
        if self.in_time:
            stations = self.gathers.survey.stations.position[:, 2]
            samples += ColumnTables.size(self._reach, stations) * len(self._sampling.levels)
        return 4 * self.slabs.blocks * LANES * samples

    @property
    def _slabs_per_tile(self) -> int:
        """As many as fit the memory and take a few minutes."""
        fitting = self.options.memory * 2**20 / _TILE_SHARE / self._slab_bytes
        return max(1, int(min(fitting, _SUMS_PER_TILE / self._cost.max())))

    def tile_bytes(self, ranks: int) -> float:
        """The memory that each of so many ranks needs for its part of the image."""
        summed = min(self._slabs_per_tile, -(-self.slabs.count // ranks))
        return self._slab_bytes * (summed + 2 * self.grid.z.count / self._sampling.count)

    @cached_property
    def _sampling(self) -> DepthSampling:
        """In 3D, every depth has as many samples to a wavelength as the slowest one."""
        z, vp = self.grid.z, self._rock.vp
        # A line is quick anyway, and wider levels can bias velocities by up to 0.1%.
        if self.in_time or self.gathers.grid.is_line:
            return DepthSampling.regular(z)
        slowest = float(vp.mean(axis=(0, 1), dtype=float).min())
        step_per_velocity = min(z.step / slowest, self.period / 2 / SAMPLES_PER_WAVELENGTH)
        widest = vp.min(axis=(0, 1)) * step_per_velocity
        return DepthSampling.widening(z, self.model.grid.z.values, widest)

    def _tile(self, run: np.ndarray, tables: Traveltimes | None) -> Tile:
        points, levels = self.slabs.points(run), self._sampling.levels
        columns = points.reshape(-1, LANES, 2)
        source: Traveltimes | ColumnTables
        if tables:
            source, depths = tables, np.broadcast_to(levels, (1, LANES, len(levels)))
        else:
            stations = self.gathers.survey.stations.position[:, 2]
            on_map = self.grid.frame.to_map(columns)
            source = ColumnTables.of(self._rock, on_map, levels, self._reach, stations)
            depths = source.depths
        summed = self._summed(columns, depths, source, float(self._cost[run].sum()))
        for number, slab in enumerate(run.tolist()):
            own = slice(number * self.slabs.blocks, (number + 1) * self.slabs.blocks)
            image = self._sampling.on_grid(summed[own])
            image = image.reshape(*image.shape[:2], *self.classes.weights.shape, -1)
            self._taper(image, columns[own], depths[own] if self.in_time else None)
            yield slab * self.slabs.width, self.slabs.planes(slab, image)

    def _summed(
        self,
        columns: np.ndarray,
        depths: np.ndarray,
        tables: Traveltimes | ColumnTables,
        work: float,
    ) -> np.ndarray:
        """The image [block, class, sample, lane] of ``columns`` [block, lane, 2], whose levels lie
        at ``depths`` [block or 1, lane, level], all in m.
        """
        survey, bins, classes = self.gathers.survey, self.gathers.grid, self.classes
        origin = np.append(self.grid.starts[:2], 0)  # since float32 is too coarse for the map
        blocks = kirchhoff.Blocks(
            x=_single(columns[..., 0] - origin[0]),
            y=_single(columns[..., 1] - origin[1]),
            depths=_single(depths.swapaxes(1, 2)),
            table_levels=_single(self._levels.fraction(self._sampling.levels)),
        )
        operator, shot_classes = self._operator(tables.step), None
        steepest = 2 / float(self._rock.vp.min())  # s/m, of both legs together
        copies = copies_needed(steepest * max(operator.alias_x, operator.alias_y))
        shape = len(columns), classes.weights.size, self._sampling.count, LANES
        image = np.zeros(shape, np.float32)
        for patch in log.progress(patches(survey, self._traces_near(columns)), "migrating", work):
            if not self.by_shot:  # so that a class of the image stays in the cache
                patch = patch[np.argsort(classes.numbers(survey, patch), kind="stable")]
            ends = np.column_stack([survey.source[patch], survey.receiver[patch]])
            used, ends = np.unique(ends, return_inverse=True)
            ends, position = ends.reshape(-1, 2), survey.stations.position[used]
            if self.by_shot:
                numbers, offsets = np.zeros(len(patch), int), survey.offsets(patch)
                sources = np.unique(ends[:, 0])
                shot_classes = np.zeros((len(used), *columns.shape[:2]), np.int32)
                shot_classes[sources] = classes.of_shots(
                    position[sources, None, None, :2] - columns
                )
            else:
                numbers = classes.numbers(survey, patch)
                offsets = classes.offsets[numbers % len(classes.offsets)]
            samples, time, latest = self._recorded(patch)
            traces = kirchhoff.Traces(
                copies=filtered_copies(samples, time, self.period, bins.is_line, copies),
                delays=bins.z.start - self.gathers.statics(patch),
                ends=ends,
                classes=numbers,
                shallowest=self._mute * offsets,
                latest=_single(latest),
            )
            stations = Stations(_single(position - origin), *tables.tables_of(position))
            kirchhoff.sum_into_image(
                traces, stations, tables.tables, blocks, operator, shot_classes, image
            )
        return image

    def _recorded(self, patch: np.ndarray) -> tuple[np.ndarray, Axis, np.ndarray]:
        """Samples [trace, time] that fade out after `max_time`, their axis, and each trace's
        ``latest`` traveltime (s) that is worth summing.
        """
        samples, time = self.gathers.read(patch), self.gathers.grid.z
        if not self.options.max_time:
            return samples, time, np.full(len(patch), np.inf)
        moveout = self.gathers.survey.offsets(patch) / self._slowest
        faded = np.hypot(self.options.max_time, moveout) + self.period
        ends = faded + self.gathers.statics(patch)
        time = replace(time, count=max(int(time.nearest(ends.max())) + 1, 2))
        taper = _single((ends[:, None] - time.values) / self.period).clip(0, 1)
        return samples[:, : time.count] * taper, time, faded

    @cached_property
    def _slowest(self) -> float:
        """An average velocity (m/s) whose moveout no reflection from the image's base exceeds."""
        assert self.options.depth is not None
        top = float(self.gathers.survey.stations.position[:, 2].min())
        return self.model.slowest_average(top, self.options.depth)

    @cached_property
    def _rock(self) -> Model:
        return self.model.continued_into_air()

    @property
    def _reach(self) -> float:
        """The furthest (m) that a column can lie from a station of a trace that is summed into it."""
        return self.aperture + self.longest / 2

    @property
    def _mute(self) -> float:
        """The least depth below the stations, for each metre of offset."""
        return 1 / (2 * np.tan(np.radians(self.options.max_angle)))

    def _traces_near(self, columns: np.ndarray) -> np.ndarray:
        """Those that can reach some columns [..., 2]."""
        survey = self.gathers.survey
        spans = (
            slice(
                int(axis.nearest(along.min() - self.aperture)),
                int(axis.nearest(along.max() + self.aperture)) + 1,
            )
            for axis, along in zip(survey.grid.axes, columns.T)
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
            rate=oversampling(bins.z, self.period) / bins.z.step,
        )

    def _taper(self, image: np.ndarray, columns: np.ndarray, depths: np.ndarray | None) -> None:
        """Even out the folds of ``image[block, lane, sector, offset, z]``, and mute it below the
        stations. An image in time needs the ``depths`` [block, lane, level] of its levels.
        """
        classes, levels = self.classes, self.gathers.survey.terrain.levels.at(columns)
        below = self._mute * classes.offsets * (1 + self.by_shot)
        muted_above = np.maximum(levels.mean(axis=-1)[..., None] + below, levels.max(-1)[..., None])
        z, weights = self.grid.z.values[None], _single(classes.weights[..., None])
        for block, gathers in enumerate(image):
            if depths is not None:
                z = np.array(
                    [np.interp(self.grid.z.values, self._levels.values, d) for d in depths[block]]
                )
            length = _single(_TAPER_SAMPLES * np.gradient(z, axis=1)[:, None])
            taper = (_single(z[:, None]) - _single(muted_above[block, ..., None])) / length
            gathers *= weights * taper.clip(0, 1)[:, None]


def _single(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.float32, order="C")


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
