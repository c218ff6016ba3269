"""Which ranks migrate which tiles of an image.

The ranks of a team sum one tile at a time, each from its own traces, and add their sums up. So a
tile may have any number of ranks, and a rank keeps its traces in memory from one tile to the next.
More teams have fewer sums to add up, but each reads all traces within the aperture of its tiles.
"""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.imaging.tiling import TRACES_PER_PATCH, gaps

_UNIT_SECONDS = 30.0  # of work between two checkpoints
_SMALLEST_TEAM, _FEWEST_TILES = 32, 4  # ranks and tiles, of one of several teams
_MOST_READS = 6  # of each trace, for the sake of more teams
_MOST_HELD = 640 * 2**20  # bytes of traces on a rank
_SPARE = 1.1  # since ranks' shares of the traces differ a little
_WORTH_HOLDING = 0.25  # of a rank's traces


def most_held(survey_bytes: float, ranks: int) -> float:
    """The bytes of traces on a rank, in any schedule."""
    reads = _MOST_READS if ranks >= 2 * _SMALLEST_TEAM else 1
    return min(_SPARE * reads * survey_bytes / ranks, _MOST_HELD)


@dataclass(frozen=True)
class Workload:
    """The ``boxes`` [tile, 2, axis] (m) of tiles, and the core ``seconds`` that each takes.

    ``midpoints`` (n, 2) stand for so many ``traces`` of ``trace_bytes``, each of which reaches as
    far as the ``aperture`` (m). A rank has ``room`` for so many bytes of them.
    """

    boxes: np.ndarray
    seconds: np.ndarray
    midpoints: np.ndarray
    traces: int
    trace_bytes: int
    aperture: float
    room: float

    def reached(self, tiles: np.ndarray) -> np.ndarray:
        """[tile, midpoint]: whether such a trace is summed into it."""
        near = [
            gaps(box, self.midpoints, self.midpoints) < self.aperture for box in self.boxes[tiles]
        ]
        return np.array(near, bool).reshape(len(tiles), len(self.midpoints))


@dataclass(frozen=True)
class Share:
    """A team's ``tiles``, its number of ``ranks``, and the bytes of traces that each has ``held``.

    ``reads`` is what it takes from the disk, in whole surveys. Each tile has so many ``patches``.
    """

    tiles: np.ndarray
    ranks: int
    held: float
    reads: float
    patches: np.ndarray

    @classmethod
    def of(cls, work: Workload, tiles: np.ndarray, ranks: int) -> "Share":
        reached = work.reached(tiles)
        once, each_time = reached.any(axis=0).mean(), reached.sum(axis=0).mean()
        needed = once * work.traces * work.trace_bytes / ranks
        held = min(_SPARE * needed, work.room, _MOST_HELD) * (len(tiles) > 1)
        kept = min(held / max(needed, 1), 1) * (held > _WORTH_HOLDING * needed)
        patches = np.maximum(reached.mean(axis=1) * work.traces / TRACES_PER_PATCH, 1)
        return cls(tiles, ranks, held * bool(kept), kept * once + (1 - kept) * each_time, patches)


@dataclass(frozen=True)
class Schedule:
    """The ``shares`` of the teams, whose ranks follow each other."""

    work: Workload
    shares: list[Share]

    @classmethod
    def of(cls, work: Workload, tiles: np.ndarray, ranks: int) -> "Schedule":
        """For some ``tiles``, with as many teams as can hold their traces."""
        best, teams = cls._with_teams(work, tiles, ranks, 1), 2
        while teams <= min(ranks / _SMALLEST_TEAM, len(tiles) / _FEWEST_TILES):
            if (trial := cls._with_teams(work, tiles, ranks, teams)).reads > _MOST_READS:
                break
            best, teams = trial, 2 * teams
        return best

    @classmethod
    def _with_teams(cls, work: Workload, tiles: np.ndarray, ranks: int, teams: int) -> "Schedule":
        """Each gets a run of tiles, and ranks in proportion to their cost."""
        seconds = work.seconds[tiles]
        middles = (np.cumsum(seconds) - seconds / 2) / max(seconds.sum(), 1e-300)
        cuts = np.unique(np.searchsorted(middles, np.arange(1, teams) / teams))
        runs = np.split(tiles, cuts[(cuts > 0) & (cuts < len(tiles))])
        costs, sizes = np.array([work.seconds[run].sum() for run in runs]), np.ones(len(runs), int)
        for _ in range(ranks - len(runs)):
            sizes[np.argmax(costs / sizes)] += 1
        return cls(work, [Share.of(work, run, int(size)) for run, size in zip(runs, sizes)])

    def team_of(self, rank: int) -> int:
        return int(
            np.searchsorted(np.cumsum([share.ranks for share in self.shares]), rank, "right")
        )

    def units(self, share: Share) -> np.ndarray:
        """Into how many parts, each of which ends in a checkpoint, a team cuts each of its tiles."""
        parts = self.work.seconds[share.tiles] / share.ranks / _UNIT_SECONDS
        return np.ceil(np.minimum(parts, share.patches / share.ranks)).clip(1).astype(int)

    def _unit_seconds(self, share: Share) -> np.ndarray:
        """A unit of each tile lasts until the rank with the most patches has finished."""
        patches = np.ceil(share.patches / self.units(share) / share.ranks)
        return patches * self.work.seconds[share.tiles] / share.patches

    @property
    def seconds(self) -> float:
        """Until the last team has finished."""
        return max(float(self._unit_seconds(share) @ self.units(share)) for share in self.shares)

    @property
    def longest_unit(self) -> float:
        """In seconds."""
        return max(float(self._unit_seconds(share).max(initial=0)) for share in self.shares)

    @property
    def busy(self) -> float:
        """The share of all ranks' time that goes on summing."""
        total = sum(self.work.seconds[share.tiles].sum() for share in self.shares)
        return float(total / sum(share.ranks for share in self.shares) / self.seconds)

    @property
    def reads(self) -> float:
        """How often a trace is read from the disk, on average."""
        return sum(share.reads for share in self.shares)
