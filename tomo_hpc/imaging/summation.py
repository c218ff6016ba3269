"""Summing patches of traces into one tile of a migration's image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.tables import batches
from tomo_hpc.imaging import kirchhoff
from tomo_hpc.imaging.anti_aliasing import filtered_copies
from tomo_hpc.imaging.column_tables import ColumnTables
from tomo_hpc.imaging.legs import Stations
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.traveltimes import Traveltimes
from tomo_hpc.kernels.vectors import LANES
from tomo_hpc.parallel.teams import Team

_TAPER_SAMPLES = 6  # below the mute
_FINISHED_AT_ONCE = 4  # blocks


class TileSum:
    """``image`` [block, class, sample, lane] is this rank's sum for some ``blocks``.

    Depth migration needs ``tables``. For time migration the ``team`` makes its own, for each column.
    """

    def __init__(
        self, migration: Migration, blocks: np.ndarray, tables: Traveltimes | None, team: Team
    ) -> None:
        self._migration, self._numbers, self._team = migration, blocks, team
        self._columns = columns = migration.blocks.points(blocks)
        levels = migration.sampling.levels
        self._tables: Traveltimes | ColumnTables = tables or self._column_tables()
        self._depths = getattr(
            self._tables, "depths", np.broadcast_to(levels, (1, LANES, len(levels)))
        )
        self._origin = np.append(migration.grid.starts[:2], 0)  # float32 is too coarse for the map
        self._blocks = kirchhoff.Blocks(
            x=_single(columns[..., 0] - self._origin[0]),
            y=_single(columns[..., 1] - self._origin[1]),
            depths=_single(self._depths.swapaxes(1, 2)),
            table_levels=_single(migration.levels.fraction(levels)),
        )
        shape = len(blocks), migration.classes.weights.size, migration.sampling.count, LANES
        self.image = np.zeros(shape, np.float32)

    @property
    def _own(self) -> np.ndarray:
        """The blocks, from the tile's first, that this rank prepares and finishes."""
        return np.array_split(np.arange(len(self._numbers)), self._team.size)[self._team.rank]

    def _column_tables(self) -> ColumnTables:
        migration = self._migration
        own = ColumnTables.of(
            migration.rock,
            migration.grid.frame.to_map(self._columns[self._own]),
            migration.sampling.levels,
            migration.reach,
            migration.gathers.survey.stations.position[:, 2],
        )

        def shared(part: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(self._numbers), *part.shape[1:]), part.dtype)
            whole[self._own] = part
            self._team.add_up(whole)
            return whole

        return ColumnTables(shared(own.tables), shared(own.depths), own.starts)

    def add(self, patch: np.ndarray, samples: np.ndarray) -> None:
        """The traces with these numbers, and their ``samples`` [trace, time]."""
        migration, columns = self._migration, self._columns
        survey, bins, classes = migration.gathers.survey, migration.gathers.grid, migration.classes
        # Sorted so that a class of the image stays in the cache, and a shot's traces come together.
        numbers = 0 * patch.astype(int) if migration.by_shot else classes.numbers(survey, patch)
        order = np.lexsort((survey.source[patch], numbers))
        patch, numbers, shot_classes = patch[order], numbers[order], None
        ends = np.column_stack([survey.source[patch], survey.receiver[patch]])
        used, ends = np.unique(ends, return_inverse=True)
        ends, position = ends.reshape(-1, 2), survey.stations.position[used]
        offsets = classes.offsets[numbers % len(classes.offsets)]
        if migration.by_shot:
            offsets, sources = survey.offsets(patch), np.unique(ends[:, 0])
            shot_classes = np.zeros((len(used), *columns.shape[:2]), np.int32)
            shot_classes[sources] = classes.of_shots(position[sources, None, None, :2] - columns)
        samples, time, latest = self._faded(patch, samples[order])
        traces = kirchhoff.Traces(
            copies=filtered_copies(samples, time, migration.period, bins.is_line, migration.copies),
            delays=bins.z.start - migration.gathers.statics(patch),
            ends=ends,
            classes=numbers,
            shallowest=migration.mute * offsets,
            latest=_single(latest),
        )
        stations = Stations(_single(position - self._origin), *self._tables.tables_of(position))
        operator = migration.operator(self._tables.step)
        kirchhoff.sum_into_image(
            traces, stations, self._tables.tables, self._blocks, operator, shot_classes, self.image
        )

    def _faded(self, patch: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, Axis, np.ndarray]:
        """Samples [trace, time] that fade out after `max_time`, their axis, and each trace's
        ``latest`` traveltime (s) that is worth summing.
        """
        migration = self._migration
        gathers, time, period = migration.gathers, migration.gathers.grid.z, migration.period
        if not migration.options.max_time:
            return samples, time, np.full(len(patch), np.inf)
        moveout = gathers.survey.offsets(patch) / migration.slowest
        faded = np.hypot(migration.options.max_time, moveout) + period
        ends = faded + gathers.statics(patch)
        time = replace(time, count=max(int(time.nearest(ends.max())) + 1, 2))
        taper = _single((ends[:, None] - time.values) / period).clip(0, 1)
        return samples[:, : time.count] * taper, time, faded

    def finished(self) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """This rank's share of the gathers as ``Blocks.runs``, once ``image`` is the whole sum."""
        migration = self._migration
        for rows in batches(self._own, _FINISHED_AT_ONCE):
            image = migration.sampling.on_grid(self.image[rows[0] : rows[-1] + 1])
            image = image.reshape(*image.shape[:2], *migration.classes.weights.shape, -1)
            for row, gathers in zip(rows, image):
                self._taper(gathers, row)
                yield from migration.blocks.runs(int(self._numbers[row]), gathers)

    def _taper(self, gathers: np.ndarray, row: int) -> None:
        """Even out the folds of a block's [lane, sector, offset, z], and mute it below the stations."""
        migration, classes = self._migration, self._migration.classes
        levels = migration.gathers.survey.terrain.levels.at(self._columns[row])
        below = migration.mute * classes.offsets * (1 + migration.by_shot)
        muted_above = np.maximum(levels.mean(axis=-1)[:, None] + below, levels.max(-1)[:, None])
        z = migration.grid.z.values[None]
        if migration.in_time:
            z = np.array([np.interp(z[0], migration.levels.values, d) for d in self._depths[row]])
        length = _single(_TAPER_SAMPLES * np.gradient(z, axis=1)[:, None])
        taper = (_single(z[:, None]) - _single(muted_above[..., None])) / length
        gathers *= _single(classes.weights[..., None]) * taper.clip(0, 1)[:, None]


def _single(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.float32, order="C")
