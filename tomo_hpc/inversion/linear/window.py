"""The run of unknowns that a rank's rows touch, and its exchange with the ranks that own them."""

import numpy as np

from tomo_hpc import parallel

_ALIGNMENT = 4  # float64 values, so that no load of as many straddles two lines of the cache


class Window:
    """A rank's picks are a strip along x, so its rows touch one run of the ``columns``.

    A run needs no list of indices, which in a PETSc scatter takes 20 bytes an unknown. It may go on
    past the last unknown, and is zero there. All but ``zeros`` is collective.
    """

    def __init__(self, columns: range, local_columns: int) -> None:
        self._size, self._local_columns = len(columns), local_columns
        first = parallel.count_before(local_columns)
        own = np.array([[columns.start, columns.stop, first, first + local_columns]])
        every = parallel.gather_all(own)
        # For each rank: its unknowns in this window, and this rank's unknowns in its window.
        self._fetched = _slices(every[:, 2:].clip(columns.start, columns.stop) - columns.start)
        self._lent = _slices(every[:, :2].clip(first, first + local_columns) - first)

    def zeros(self) -> np.ndarray:
        """A window (columns,) to add to."""
        spacious = np.zeros(self._size + _ALIGNMENT)
        return spacious[-spacious.ctypes.data // spacious.itemsize % _ALIGNMENT :][: self._size]

    def gathered(self, unknowns: np.ndarray) -> np.ndarray:
        """The window (columns,), from each rank's own unknowns."""
        return _added(unknowns, self._lent, self.zeros(), self._fetched)

    def summed(self, window: np.ndarray) -> np.ndarray:
        """This rank's unknowns, as the sum of all ranks' windows."""
        return _added(window, self._fetched, np.zeros(self._local_columns), self._lent)


def _slices(bounds: np.ndarray) -> list[slice]:
    return [slice(*pair) for pair in bounds.tolist()]


def _added(
    source: np.ndarray, outgoing: list[slice], target: np.ndarray, incoming: list[slice]
) -> np.ndarray:
    """Add each rank's piece of the source to that rank's target, which starts as zeros."""
    rank = parallel.rank()
    target[incoming[rank]] = source[outgoing[rank]]
    if parallel.size() > 1:
        sent, received = (
            np.array([part.stop - part.start for part in parts]) for parts in (outgoing, incoming)
        )
        sent[rank] = received[rank] = 0
        pieces = [source[:0], *(source[outgoing[other]] for other in np.flatnonzero(sent))]
        arrived, ends = parallel.exchange(np.concatenate(pieces), sent, received), received.cumsum()
        for other in np.flatnonzero(received):
            target[incoming[other]] += arrived[ends[other] - received[other] : ends[other]]
    return target
