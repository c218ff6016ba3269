"""Kirchhoff prestack depth migration, a tile of the image at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid, azimuth_of
from tomo_hpc.data.survey import Gathers, Survey, batches
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging import kirchhoff
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes
from tomo_hpc.options.imaging import MigrateOptions

_TRACES_PER_BATCH = 48  # their filtered copies should stay in the cache
_TILE_SHARE = 8  # of the memory budget
_DEPTH_STEPS = np.array([1, 2, 2.5, 4, 5, 8, 10, 12.5, 20, 25])


@dataclass(frozen=True)
class Classes:
    """Offset classes between ``edges`` (m), in sectors centred on map ``azimuths``.

    ``offsets`` is each class's rms offset, and ``weights[sector, offset]`` evens out their folds.
    """

    edges: np.ndarray
    azimuths: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, survey: Survey, count: int, sectors: int, longest: float) -> "Classes":
        offsets = survey.offsets(survey.sample)
        if not (offsets <= longest).any():
            raise InputError(f"`max_offset` is below the shortest offset, {offsets.min():.0f} m.")
        # Edges on the data's own offsets would leave rounding to choose between two classes.
        edges = np.linspace(offsets.min() - 1.3, longest + 1.1, count + 1)
        edges = np.append(edges[:-1][np.histogram(offsets, edges)[0] > 0], edges[-1])
        edges[0] = 0
        first = 90 + survey.grid.frame.angle if survey.azimuth is None else survey.azimuth
        azimuths = (first + 180 * np.arange(sectors) / sectors) % 180
        rms = np.sqrt(
            np.histogram(offsets, edges, weights=offsets**2)[0] / np.histogram(offsets, edges)[0]
        )
        classes = cls(edges, azimuths, rms, np.ones((sectors, len(rms))))
        numbers = classes.numbers(survey, survey.sample[offsets < edges[-1]])
        fold = np.bincount(numbers, minlength=classes.weights.size).reshape(classes.weights.shape)
        return replace(classes, weights=fold.mean() / np.maximum(fold, fold.mean() / 4))

    def numbers(self, survey: Survey, traces: np.ndarray) -> np.ndarray:
        """Each trace's class, with the offset varying fastest."""
        turn = (
            azimuth_of(survey.offset_vectors(traces)) + survey.grid.frame.angle - self.azimuths[0]
        )
        sector = np.rint(turn / 180 * len(self.azimuths)).astype(int) % len(self.azimuths)
        return (
            sector * len(self.offsets)
            + np.searchsorted(self.edges, survey.offsets(traces), "right")
            - 1
        )


def resolve(options: MigrateOptions, survey: Survey, model: Model, period: float) -> MigrateOptions:
    """The options with every default filled in. ``period`` is the dominant one, in seconds."""
    bins, profile = survey.grid, model.vp.mean(axis=(0, 1), dtype=float)
    recorded = np.interp(
        bins.z.end, np.cumsum(2 * model.grid.z.step / profile), model.grid.z.values
    )
    depth = options.depth or float(np.ceil(recorded / 10) * 10)
    depth_step = _DEPTH_STEPS[np.abs(np.log(_DEPTH_STEPS / (profile.min() * period / 12))).argmin()]
    sectors = options.sectors or (3 if survey.azimuth is None else 1)
    defaults = {
        "grid": (bins.x.step, bins.y.step, float(depth_step)),
        "depth": depth,
        "aperture": round(0.7 * depth),
        "sectors": sectors,
        "offsets": int(np.clip(survey.typical_fold / sectors, 6, 30 if bins.is_line else 12)),
        "max_offset": float(np.ceil(survey.longest_offset)),
    }
    return options.model_copy(update=defaults | options.model_dump(exclude_none=True))


class Migration:
    """The image's grid and classes for resolved options, and the work of filling them."""

    def __init__(self, gathers: Gathers, options: MigrateOptions, period: float) -> None:
        assert options.grid and options.depth and options.aperture and options.max_offset
        assert options.offsets and options.sectors
        self.gathers, self.options, self.period = gathers, options, period
        self.aperture, bins = options.aperture, gathers.grid
        x, y = (
            Axis(a.start, step, int(a.length / step + 1e-6) + 1)
            for a, step in zip(bins.axes[:2], options.grid)
        )
        self._levels = (
            max(int(np.ceil(options.depth / options.grid[2] / kirchhoff.SAMPLES_PER_TABLE_STEP)), 2)
            + 1
        )
        z = Axis(0.0, options.grid[2], (self._levels - 1) * kirchhoff.SAMPLES_PER_TABLE_STEP)
        self.grid = Grid(
            x, _chosen_lines(options.lines, bins) if options.lines else y, z, bins.frame
        )
        longest = min(options.max_offset, gathers.survey.longest_offset)
        self.classes = Classes.of(gathers.survey, options.offsets, options.sectors, longest)

    def table_layout(self) -> TableLayout:
        """Tables for every station that can reach the image."""
        grid, reach = self.grid, self.aperture + self.classes.edges[-1] / 2
        low, high = grid.frame.to_local(self.gathers.survey.station_corners())
        x, y = (
            Axis.covering(max(low[k], axis.start - reach), min(high[k], axis.end + reach), 100.0)
            for k, axis in enumerate(grid.axes[:2])
        )
        z = Axis(0.0, grid.z.step * kirchhoff.SAMPLES_PER_TABLE_STEP, self._levels)
        area = Grid(x, grid.y if self.gathers.grid.is_line else y, z, grid.frame)
        return TableLayout.within(self.options.memory, area, reach)

    def fold(self) -> np.ndarray:
        """The midpoints of each class that are nearest to each column: [x, y, sector, offset]."""
        survey, grid, classes = self.gathers.survey, self.grid, self.classes
        fold = np.zeros((*grid.shape[:2], classes.weights.size), np.float32)
        for batch in batches(survey.order, 1 << 18):
            batch = batch[survey.offsets(batch) < classes.edges[-1]]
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

    def tiles(self, tables: Traveltimes) -> Iterator[tuple[int, np.ndarray]]:
        """This rank's runs of x planes: the first one's number, and [x, y, sector, offset, z]."""
        grid, bins = self.grid, self.gathers.grid
        width = 1 + 2 * int(0.6 * self.aperture / bins.x.step)
        near = uniform_filter1d(
            self.gathers.survey.fold.sum(axis=1).astype(float), width, mode="constant"
        )
        own = np.arange(grid.x.count)[
            parallel.balanced_share(near[bins.x.nearest(grid.x.values)] + 1)
        ]
        plane_bytes = 4 * grid.y.count * self.classes.weights.size * grid.z.count
        planes = max(1, int(self.options.memory * 2**20 / _TILE_SHARE / plane_bytes))
        for run in batches(own, planes):
            yield int(run[0]), self._migrate(grid.x.values[run], tables)

    def _migrate(self, xs: np.ndarray, tables: Traveltimes) -> np.ndarray:
        survey, bins, grid, classes = (
            self.gathers.survey,
            self.gathers.grid,
            self.grid,
            self.classes,
        )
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
        )
        muted_above = classes.offsets / 2 / np.tan(np.radians(self.options.max_angle))
        image = np.zeros((len(xs), len(ys), classes.weights.size, grid.z.count), np.float32)
        for batch in log.progress(
            batches(survey.traces_in(*spans), _TRACES_PER_BATCH), "migrating"
        ):
            batch = batch[survey.offsets(batch) < classes.edges[-1]]
            copies = kirchhoff.filtered_copies(
                self.gathers.read(batch), bins.z, self.period, bins.is_line
            )
            numbers = classes.numbers(survey, batch)
            stations = survey.source[batch], survey.receiver[batch]
            shallowest = muted_above[numbers % len(muted_above)]
            lookup = tables.slowness, tables.layout.numbers
            kirchhoff.spread(
                copies, *stations, numbers, shallowest, *lookup, operator, xs, ys, image
            )
        image = image.reshape(len(xs), len(ys), *classes.weights.shape, -1)
        taper = np.clip((grid.z.values - muted_above[:, None]) / (6 * grid.z.step), 0, 1)
        image *= (classes.weights[..., None] * taper).astype(np.float32)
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


def stacked(gathers: np.ndarray) -> np.ndarray:
    """The image of gathers [..., sector, offset, z]: their mean over the classes that are not muted."""
    return gathers.sum(axis=(-3, -2)) / np.maximum(
        np.count_nonzero(gathers, axis=(-3, -2)), 1
    ).astype(np.float32)


def flatness_sums(gathers: np.ndarray) -> np.ndarray:
    """Two sums for each depth, shaped (2, z), whose ratio is the semblance across the classes."""
    sums = np.zeros((2, gathers.shape[-1]))
    for plane in gathers:
        fold = np.count_nonzero(plane, axis=(1, 2))
        coherent = plane.sum(axis=(1, 2), dtype=float) ** 2 / np.maximum(fold, 1)
        # A few traces agree whatever the velocity is.
        sums += (
            (fold >= 4) * np.array([coherent, (plane.astype(float) ** 2).sum(axis=(1, 2))])
        ).sum(axis=1)
    return sums


def flatness(sums: np.ndarray) -> float:
    """The semblance across offsets, from 0 to 1, with all depths given about the same say."""
    level = uniform_filter1d(sums[1], max(len(sums[1]) // 8, 1))
    coherent, total = (sums / (level + 0.01 * level.max() + 1e-300)).sum(axis=1)
    return float(coherent / total) if total else 0.0
