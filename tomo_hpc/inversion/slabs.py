"""How the nodes of a grid are shared among ranks."""

from collections.abc import Callable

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
        self._line_bounds = parallel.even_bounds(shape[1] * shape[2])

    def along_x(self, values: np.ndarray, action: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply ``action`` to whole lines along x, shaped (x, line). Collective.

        The slabs are transposed into bundles of lines and back, so the cost does not depend on
        how far the action reaches.
        """
        planes = values.reshape(self.local_shape[0], self.shape[1] * self.shape[2])
        if parallel.size() == 1:
            return action(planes).reshape(self.local_shape)
        lines, here = np.diff(self._line_bounds), parallel.rank()
        sent, received = self._planes[here] * lines, self._planes * lines[here]
        pieces = np.split(planes, self._line_bounds[1:-1], axis=1)
        bundle = parallel.exchange(np.concatenate([p.ravel() for p in pieces]), sent, received)
        bundle = action(bundle.reshape(self.shape[0], lines[here]))
        returned = np.split(parallel.exchange(bundle.ravel(), received, sent), np.cumsum(sent)[:-1])
        pieces = [piece.reshape(len(planes), count) for piece, count in zip(returned, lines)]
        return np.concatenate(pieces, axis=1).reshape(self.local_shape)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """The whole grid as float32, on every rank."""
        return parallel.gather_all(values.reshape(self.local_shape).astype(np.float32))
