"""The results of a long loop, which a stopped run need not work out again."""

from collections.abc import Callable, Iterator

import numpy as np

from tomo_hpc import log

Arrays = dict[str, np.ndarray]


class Journal:
    """This one keeps nothing. ``formats.journal`` has one that does."""

    def results(self, label: str, own: range, work: Callable[[int], Arrays]) -> Iterator[Arrays]:
        """Those of this rank's ``own`` items, in order. The ``label`` names the loop, and its progress.

        An item's result must not depend on the number of ranks.
        """
        return map(work, log.progress(own, label))


FORGETFUL = Journal()
