"""Some of the ranks, working on one thing together."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tomo_hpc.parallel.collectives import communicator, mpi

_SUMMED_AT_ONCE = 1 << 22  # values, since MPI takes as much memory again for each message


@dataclass(frozen=True)
class Team:
    """All its methods are collective among its members."""

    _members: Any

    @property
    def rank(self) -> int:
        return self._members.rank

    @property
    def size(self) -> int:
        return self._members.size

    def add_up(self, values: np.ndarray) -> None:
        """Replace each member's contiguous array by the sum of all."""
        flat = values.reshape(-1)
        for first in range(0, len(flat) if self.size > 1 else 0, _SUMMED_AT_ONCE):
            self._members.Allreduce(
                mpi().IN_PLACE, flat[first : first + _SUMMED_AT_ONCE], op=mpi().SUM
            )

    def any(self, flag: bool) -> bool:
        """Whether it is true for any member. None goes on before all have asked."""
        self.add_up(count := np.array([int(flag)]))
        return bool(count[0])

    def broadcast(self, value: Any) -> Any:
        """The first member's."""
        return self._members.bcast(value)


@contextmanager
def team(number: int) -> Iterator[Team]:
    """That of the ranks which give the same number. Collective."""
    members = communicator().Split(number)
    yield Team(members)
    if communicator().size > 1:
        members.Free()
