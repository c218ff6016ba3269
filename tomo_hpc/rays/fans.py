"""First trials for fans: pairs that leave one element in one azimuth, at ever longer offsets.

The opening is a smooth function of the offset. Extrapolated from the pairs before it, most pairs
meet their target at the first trial. Nothing is kept from one model to the next, so a run that
resumes finds the same rays.
"""

import numpy as np

from tomo_hpc.rays.roots import Trial
from tomo_hpc.rays.status import RayStatus

_DEGREE = 3  # of the polynomial
_AZIMUTH_WIDTH = 1e-3  # radians
_LEAST_ADVANCE = 0.3  # of the wanted step in offset, for a trial to be extrapolated from
_LARGEST_BEND = 0.5  # of a step along the tangent; more comes of uneven offsets
_SHORTEST = 1.0  # m of offset that has an azimuth


def open_fans(
    trial: Trial,
    element: np.ndarray,
    wanted: np.ndarray,
    opening: np.ndarray,
    miss: np.ndarray,
    inverse: np.ndarray,
) -> np.ndarray:
    """Try each pair once, and return which (n,) of them arrived.

    ``element`` (n,) numbers their elements, and ``wanted`` (n, 2) are their offsets (m). The last
    three are as ``find_roots`` takes them, at an opening of zero. They are moved on to the trial,
    or for a pair that was lost, to the last one of its fan that was not.
    """
    length = np.hypot(*wanted.T)
    azimuth = np.rint(np.arctan2(wanted[:, 1], wanted[:, 0]) / _AZIMUTH_WIDTH)
    order = np.lexsort((length, azimuth, element))
    order = order[length[order] > _SHORTEST]
    keys = np.column_stack([element, azimuth])[order]
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=np.nan).any(axis=1))
    sizes = np.diff(firsts, append=len(order))
    # With the longest fans first, those still open are a slice, which numpy need not copy.
    longest_first = np.argsort(-sizes, kind="stable")
    firsts, sizes = firsts[longest_first], sizes[longest_first]

    rows, arrived = order[firsts], np.zeros(len(wanted), bool)
    along = (wanted[rows] / length[rows, None]).T.copy()
    offset, last = (miss[rows] + wanted[rows]).T.copy(), opening[rows].T.copy()
    estimate = inverse[rows].transpose(1, 2, 0).copy()
    curves = _Curves(*_in_plane(last, offset, along, estimate), _times(estimate, along))
    for number in range(sizes.max(initial=0)):
        rows = order[firsts[sizes > number] + number]
        along, offset, last, estimate = (
            a[..., : len(rows)] for a in (along, offset, last, estimate)
        )
        curves.keep(len(rows))
        target, guess = wanted.take(rows, axis=0).T, curves.at(length[rows])
        missed, status = trial(rows, guess.T)
        arrived[rows] = kept = status == RayStatus.KEPT
        np.copyto(last, guess, where=kept)
        np.copyto(offset, missed.T + target, where=kept)
        reached, value = _in_plane(last, offset, along, estimate)
        before = curves.nodes[0]
        onward = kept & (reached - before > _LEAST_ADVANCE * np.abs(length[rows] - before))
        curves.add(onward, reached, value)
        estimate += (curves.tangent - _times(estimate, along))[:, None] * along
        opening[rows], miss[rows] = last.T, (offset - target).T
        inverse[rows] = estimate.transpose(2, 0, 1)
    return arrived


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Products of (2, 2, fan) and (2, fan). Fans come last from here on, to fill numpy's loops."""
    return matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1]


def _in_plane(
    opening: np.ndarray, offset: np.ndarray, along: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part (m) of each offset along its fan, and the opening (2, fan) that leaves no other."""
    reached = offset[0] * along[0] + offset[1] * along[1]
    return reached, opening - _times(inverse, offset - reached * along)


class _Curves:
    """Each fan's opening against offset, as Newton's polynomial through its last few trials.

    ``nodes`` (node, fan) are their offsets (m), the newest first. ``tangent`` (2, fan) is the
    derivative (1/m) at the newest.
    """

    def __init__(self, offset: np.ndarray, opening: np.ndarray, tangent: np.ndarray) -> None:
        self.nodes, self.tangent = np.tile(offset, (_DEGREE, 1)), tangent
        self._counts = np.ones(len(offset), int)
        self._differences = np.zeros((_DEGREE + 1, 2, len(offset)))
        self._differences[0], self._differences[1] = opening, tangent

    def keep(self, count: int) -> None:
        """Drop all fans but the first so many."""
        self.nodes, self.tangent, self._counts, self._differences = (
            a[..., :count] for a in (self.nodes, self.tangent, self._counts, self._differences)
        )

    def at(self, offset: np.ndarray) -> np.ndarray:
        factors = np.cumprod(offset - self.nodes, axis=0)
        straight = self.tangent * factors[0]
        bend = (factors[:, None] * self._differences[1:]).sum(axis=0) - straight
        most = _LARGEST_BEND * np.abs(straight).max(axis=0)
        return self._differences[0] + straight + np.clip(bend, -most, most)

    def add(self, chosen: np.ndarray, offset: np.ndarray, opening: np.ndarray) -> None:
        """Give a new node to each fan that ``chosen`` marks."""
        old, new = self._differences, np.empty_like(self._differences)
        new[0], tangent, factor = opening, np.zeros_like(opening), 1.0
        for degree, span in enumerate(np.where(chosen, offset - self.nodes, 1.0)):
            new[degree + 1] = (new[degree] - old[degree]) * ((self._counts > degree) / span)
            tangent += factor * new[degree + 1]
            factor = factor * span
        np.copyto(old, new, where=chosen)
        np.copyto(self.tangent, tangent, where=chosen)
        np.copyto(self.nodes, np.vstack([offset, self.nodes[:-1]]), where=chosen)
        self._counts += chosen
