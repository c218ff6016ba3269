"""Working through a migration's schedule, with a checkpoint after each unit."""

from typing import Protocol

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.summation import TileSum
from tomo_hpc.imaging.tiling import Patches, gaps
from tomo_hpc.imaging.traveltimes import Traveltimes
from tomo_hpc.parallel.teams import Team, team


class Destination(Protocol):
    """Takes the gathers, and keeps what a stopped run goes on from. Nothing is collective."""

    def store(self, first: tuple[int, int], run: np.ndarray) -> None:
        """A run of columns, from its first x and y on."""

    def sync(self) -> None:
        """Wait until all that this rank has stored is safe."""

    def finish(self, blocks: np.ndarray, runs: np.ndarray) -> None:
        """Note that a tile's blocks, which have the runs of these numbers, are whole."""

    def keep_sum(self, blocks: np.ndarray, patches: int, image: np.ndarray) -> None:
        """Keep a tile's sum of its first so many patches."""

    def restore_sum(self, blocks: np.ndarray, image: np.ndarray) -> int:
        """Fill in any that was kept, and return the number of its patches."""


def migrate(
    migration: Migration, tables: Traveltimes | None, done: np.ndarray, destination: Destination
) -> None:
    """Make the runs of columns that are not ``done`` (run,), unless a signal stops that. Collective."""
    blocks, survey = migration.blocks, migration.gathers.survey
    left = [
        own[~done[blocks.run_numbers(own)].all(axis=1)]
        for own in map(blocks.of_tile, migration.tiles)
    ]
    wanted = np.flatnonzero([len(own) for own in left])
    schedule = migration.schedule(
        parallel.size(), parallel.smallest(parallel.spare_bytes()), wanted
    )
    patches = parallel.once_per_node(lambda: Patches.of(survey, migration.longest))
    number = schedule.team_of(parallel.rank())
    share, work = schedule.shares[number], schedule.work
    log.spare(
        migration.seconds.sum() / parallel.size() - work.seconds[share.tiles].sum() / share.ranks
    )
    with team(number) as members:
        worker = _Worker(migration, tables, patches, members, share.held, done, destination)
        for tile, units in zip(share.tiles, schedule.units(share)):
            worker.sum_tile(left[tile], work.boxes[tile], units, work.seconds[tile] / share.ranks)
            if worker.is_stopped:
                break
    parallel.stop_if_requested()


class _Worker:
    """One rank of a team. It takes every so many patches, and holds some bytes of them in memory."""

    def __init__(
        self,
        migration: Migration,
        tables: Traveltimes | None,
        patches: Patches,
        members: Team,
        room: float,
        done: np.ndarray,
        destination: Destination,
    ) -> None:
        self._migration, self._tables, self._patches = migration, tables, patches
        self._team, self._room, self._destination = members, room, destination
        self._held: dict[int, np.ndarray] = {}
        self._done, self.is_stopped = done.reshape(migration.grid.x.count, -1), False

    def sum_tile(self, blocks: np.ndarray, box: np.ndarray, units: int, seconds: float) -> None:
        """In so many ``units``, which together take about so many ``seconds``."""
        members, destination = self._team, self._destination
        tile = TileSum(self._migration, blocks, self._tables, members)
        near, is_first = self._patches.near(box, self._migration.aperture), members.rank == 0
        summed = members.broadcast(destination.restore_sum(blocks, tile.image) if is_first else 0)
        if summed:
            log.say(f"resuming a tile of the image, of which {summed / len(near):.0%} is done")
            log.spare(seconds * summed / len(near))
        per_unit = members.size * max(-(-len(near) // (units * members.size)), 1)
        for first in range(summed, len(near), per_unit):
            unit = near[first : first + per_unit]
            own = unit[unit % members.size == members.rank].tolist()
            for patch in log.progress(own, "migrating", seconds * len(unit) / len(near)):
                self._add(tile, patch, box)
            members.add_up(tile.image)
            if first + per_unit >= len(near):
                break
            if is_first:
                destination.keep_sum(blocks, first + per_unit, tile.image)
            else:
                tile.image[...] = 0
            if members.any(parallel.stop_requested()):
                self.is_stopped = True
                return
        layout = self._migration.blocks
        for (x, y), run in tile.finished():
            if not self._done[x, y // layout.sides[1]]:
                destination.store((x, y), run)
        destination.sync()
        self.is_stopped = members.any(parallel.stop_requested())
        if is_first:
            destination.finish(blocks, np.unique(layout.run_numbers(blocks)))

    def _add(self, tile: TileSum, patch: int, box: np.ndarray) -> None:
        gathers, traces = self._migration.gathers, self._patches[patch]
        midpoints = gathers.survey.midpoints(traces)
        reaches = gaps(box, midpoints, midpoints) < self._migration.aperture
        if not reaches.any():
            return
        if (
            patch not in self._held
            and (size := 4 * len(traces) * gathers.grid.z.count) < self._room
        ):
            self._held[patch], self._room = gathers.read(traces), self._room - size
        is_held = patch in self._held
        tile.add(
            traces[reaches],
            self._held[patch][reaches] if is_held else gathers.read(traces[reaches]),
        )
        if self._tables:
            self._tables.release()
