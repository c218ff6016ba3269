"""Turning ranks' pieces of all lines into whole lines, and back, in log₂(ranks) messages."""

from typing import NamedTuple

import numpy as np

from tomo_hpc import parallel


class _Stage(NamedTuple):
    """Of the lines that both hold, this rank is left with the ``kept`` and its partner with the
    ``given``. Along them, the samples that it had are the ``own``, and it gains ``theirs``.
    """

    partner: int
    own: slice
    theirs: slice
    kept: slice
    given: slice


class Transposition:
    """A butterfly among ``ranks``, which have even runs of the ``count`` samples of so many ``lines``.

    In each stage, partners halve their lines and join their runs of samples. That needs a power of
    two, so any ranks beyond one first hand all they have to a neighbour. Runs of ``bundle`` lines
    stay together.
    """

    def __init__(self, ranks: range, count: int, lines: int, bundle: int) -> None:
        self._count, self._stages = count, list[_Stage]()
        bounds, place = parallel.even_bounds(count, len(ranks)), ranks.index(parallel.rank())
        extra = len(ranks) - (1 << len(ranks).bit_length() - 1)

        def add(partner: int, edges: np.ndarray, cut: int) -> int:
            """The lower rank keeps the lines before the cut. Returns how many this one keeps."""
            low, middle, high = edges.tolist()
            samples = slice(0, middle - low), slice(middle - low, high - low)
            halves, side = (slice(0, cut), slice(cut, lines)), int(place > partner)
            self._stages.append(
                _Stage(ranks[partner], samples[side], samples[~side], halves[side], halves[~side])
            )
            return _length(halves[side])

        if place < 2 * extra:
            add(place ^ 1, bounds[place & ~1 :][:3], lines)
            if place % 2:
                return
        members = [*range(0, 2 * extra, 2), *range(2 * extra, len(ranks))]
        bounds, number, reach = bounds[[*members, -1]], members.index(place), 1
        while reach < len(members):
            edges = bounds[number - number % (2 * reach) :: reach][:3]
            lines = add(members[number ^ reach], edges, lines // bundle // 2 * bundle)
            reach *= 2

    def forward(self, held: np.ndarray) -> np.ndarray:
        """From (own samples, all lines) to (all samples, own lines). Collective among the ranks."""
        for partner, own, theirs, kept, given in self._stages:
            joined = np.empty((_length(own) + _length(theirs), _length(kept)), held.dtype)
            joined[own] = held[:, kept]
            leaving = np.ascontiguousarray(held[:, given])
            parallel.exchange({partner: leaving}, {partner: joined[theirs]})
            held = joined
        return held.reshape(self._count, held.shape[1])

    def backward(self, held: np.ndarray) -> np.ndarray:
        """The inverse of ``forward``."""
        held = np.ascontiguousarray(held)
        for partner, own, theirs, kept, given in reversed(self._stages):
            parted = np.empty((_length(own), _length(kept) + _length(given)), held.dtype)
            arriving = np.empty(parted[:, given].shape, held.dtype)
            parallel.exchange({partner: held[theirs]}, {partner: arriving})
            parted[:, kept], parted[:, given] = held[own], arriving
            held = parted
        return held


def _length(run: slice) -> int:
    return int(run.stop - run.start)
