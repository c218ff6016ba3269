"""A stand-in for MPI with one rank, for commands that must not start it, as on a login node."""

from types import SimpleNamespace
from typing import Any

import numpy as np


class _OneRank:
    """What the program uses of a communicator, under mpi4py's names."""

    rank, size = 0, 1

    def bcast(self, value: Any) -> Any:
        return value

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def Allgatherv(self, part: np.ndarray, whole: tuple[np.ndarray, Any]) -> None:
        whole[0][...] = part

    def Split(self, *_: Any) -> "_OneRank":
        return self

    def Barrier(self, *_: Any, **__: Any) -> None:
        """There is nobody to wait for, and nothing to add up."""

    Split_type, Allreduce = Split, Barrier


STAND_IN = SimpleNamespace(
    COMM_WORLD=_OneRank(), IN_PLACE=None, SUM=None, MAX=None, COMM_TYPE_SHARED=None
)
