"""How the nodes of a grid are shared among ranks."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.inversion.linear.transposition import Transposition


class Slabs:
    """Each rank owns whole x planes, or part of one if ranks outnumber them.

    Either is a run of the C-ordered nodes. ``owned`` are its x and y, and ``first`` is its first node.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape
        self.owned = xs, ys = parallel.even_block(shape)
        self.local_shape = (xs.stop - xs.start, ys.stop - ys.start, shape[2])
        self.local_size = int(np.prod(self.local_shape))
        self.first = (xs.start * shape[1] + ys.start) * shape[2]
        along_x, along_y = parallel.process_grid(shape)
        self.thinnest = shape[0] // along_x
        i, j = divmod(parallel.rank(), along_y)
        self._sharers = range(j, along_x * along_y, along_y), range(i * along_y, (i + 1) * along_y)
        self._transpositions: dict[tuple[int, int], Transposition] = {}

    def widened(self, margin: int) -> slice:
        """This rank's planes, and so many more on each side as far as the grid goes."""
        xs = self.owned[0]
        return slice(max(xs.start - margin, 0), min(xs.stop + margin, self.shape[0]))

    def fill_margins(self, planes: np.ndarray, margin: int) -> None:
        """Fetch the outer ones of ``widened`` planes. Every slab must be thicker. Collective."""
        below, rank = self.owned[0].start - self.widened(margin).start, parallel.rank()
        own = planes[below:][: self.local_shape[0]]
        margins = {rank - 1: planes[:below], rank + 1: planes[below + len(own) :]}
        edges = {rank - 1: own[:margin], rank + 1: own[-margin:]}
        parallel.exchange({other: edges[other] for other in edges if margins[other].size}, margins)

    def to_lines(self, values: np.ndarray, axis: int, bundle: int = 1) -> np.ndarray:
        """This rank's share of the whole lines along x (0) or y (1), as the middle of three axes.

        Filters work on whole lines, so their cost does not depend on how far they reach. Runs of
        ``bundle`` lines stay together; a bundle of one column keeps vertical planes whole. The result
        may be a view of the values. Collective.
        """
        if not self.local_size:
            return values.reshape(0, self.shape[axis], 0)
        if len(self._sharers[axis]) == 1:
            return values.reshape(self.local_shape if axis else (1, self.shape[0], -1))
        pieces = values.reshape(self.local_shape[axis], -1)
        return self._transposition(axis, bundle).forward(pieces)[None]

    def from_lines(self, lines: np.ndarray, axis: int, bundle: int = 1) -> np.ndarray:
        """The inverse of ``to_lines``, in the ``local_shape``."""
        if self.local_size and len(self._sharers[axis]) > 1:
            lines = self._transposition(axis, bundle).backward(lines[0])
        return lines.reshape(self.local_shape)

    def _transposition(self, axis: int, bundle: int) -> Transposition:
        if (axis, bundle) not in self._transpositions:
            lines = self.local_size // self.local_shape[axis]
            made = Transposition(self._sharers[axis], self.shape[axis], lines, bundle)
            self._transpositions[axis, bundle] = made
        return self._transpositions[axis, bundle]

    def whole(self, values: np.ndarray) -> np.ndarray:
        """All ranks' values (x, y, z) as float32, once on each node. Collective."""
        block = values.reshape(self.local_shape).astype(np.float32)
        return parallel.assembled_blocks(block, self.shape)
