"""How the nodes of a grid are shared among ranks."""

import numpy as np

from tomo_hpc import parallel


class Slabs:
    """Each rank owns a run of whole x planes, which is also a run of the C-ordered unknowns."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape
        self.owned = parallel.even_share(shape[0])
        self.local_shape = (self.owned.stop - self.owned.start, shape[1], shape[2])
        self.local_size = int(np.prod(self.local_shape))
        self._planes = np.diff(parallel.even_bounds(shape[0]))
        self.thinnest = int(self._planes.min())

    def widened(self, margin: int) -> slice:
        """This rank's planes, and so many more on each side as far as the grid goes."""
        return slice(
            max(self.owned.start - margin, 0), min(self.owned.stop + margin, self.shape[0])
        )

    def fill_margins(self, planes: np.ndarray, margin: int) -> None:
        """Fetch the outer ones of ``widened`` planes. No slab may be thinner than that. Collective."""
        below = self.owned.start - self.widened(margin).start
        own = planes[below:][: self.local_shape[0]]
        parallel.pass_on(own[-margin:], planes[:below], 1)
        parallel.pass_on(own[:margin], planes[below + len(own) :], -1)

    def to_lines(self, values: np.ndarray, bundle: int = 1) -> np.ndarray:
        """This rank's share of the whole lines along x, shaped (x, line). Collective.

        Filters work on whole lines, so their cost does not depend on how far they reach. Runs of
        ``bundle`` lines stay together; a bundle of one column keeps (x, z) planes whole.
        """
        planes = values.reshape(self.local_shape[0], self.shape[1] * self.shape[2])
        if parallel.size() == 1:
            return planes
        lines, sent, received = self._counts(bundle)
        pieces = np.split(planes, np.cumsum(lines)[:-1], axis=1)
        joined = parallel.exchange(np.concatenate([p.ravel() for p in pieces]), sent, received)
        return joined.reshape(self.shape[0], lines[parallel.rank()])

    def from_lines(self, values: np.ndarray, bundle: int = 1) -> np.ndarray:
        """The inverse of ``to_lines``."""
        if parallel.size() == 1:
            return values.reshape(self.local_shape)
        lines, sent, received = self._counts(bundle)
        returned = np.split(parallel.exchange(values.ravel(), received, sent), np.cumsum(sent)[:-1])
        pieces = [
            piece.reshape(self.local_shape[0], count) for piece, count in zip(returned, lines)
        ]
        return np.concatenate(pieces, axis=1).reshape(self.local_shape)

    def _counts(self, bundle: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each rank's lines, and the values that this one sends to each and gets from each."""
        lines = bundle * np.diff(parallel.even_bounds(self.shape[1] * self.shape[2] // bundle))
        return lines, self.local_shape[0] * lines, self._planes * lines[parallel.rank()]

    def gather(self, values: np.ndarray) -> np.ndarray:
        """The whole grid as float32, on the rank that ``once_per_node`` runs on. Collective."""
        return parallel.gather_per_node(values.reshape(self.local_shape).astype(np.float32))
