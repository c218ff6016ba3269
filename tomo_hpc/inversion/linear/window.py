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
        # For each neighbour: its unknowns in this window, and this rank's unknowns in its window.
        self._fetched = _runs(every[:, 2:].clip(columns.start, columns.stop) - columns.start)
        self._lent = _runs(every[:, :2].clip(first, first + local_columns) - first)
        self._own = [runs.pop(parallel.rank(), slice(0)) for runs in (self._lent, self._fetched)]

    def zeros(self) -> np.ndarray:
        """A window (columns,) to add to."""
        spacious = np.zeros(self._size + _ALIGNMENT)
        return spacious[-spacious.ctypes.data // spacious.itemsize % _ALIGNMENT :][: self._size]

    def gathered(self, unknowns: np.ndarray) -> np.ndarray:
        """The window (columns,), from each rank's own unknowns."""
        window, (lent, fetched) = self.zeros(), self._own
        window[fetched] = unknowns[lent]
        parallel.exchange(
            {
                other: np.ascontiguousarray(unknowns[run], float)
                for other, run in self._lent.items()
            },
            {other: window[run] for other, run in self._fetched.items()},
        )
        return window

    def summed(self, window: np.ndarray) -> np.ndarray:
        """This rank's unknowns, as the sum of all ranks' windows."""
        unknowns, (lent, fetched) = np.zeros(self._local_columns), self._own
        unknowns[lent] = window[fetched]
        arriving = {other: np.empty(run.stop - run.start) for other, run in self._lent.items()}
        parallel.exchange({other: window[run] for other, run in self._fetched.items()}, arriving)
        for other, run in self._lent.items():
            unknowns[run] += arriving[other]
        return unknowns


def _runs(bounds: np.ndarray) -> dict[int, slice]:
    """Those of the ranks' starts and stops (rank, 2) that are not empty."""
    ranks = np.flatnonzero(bounds[:, 1] > bounds[:, 0]).tolist()
    return {rank: slice(*bounds[rank].tolist()) for rank in ranks}
