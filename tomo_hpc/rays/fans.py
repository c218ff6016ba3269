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

    rows, arrived = order[firsts], np.zeros(len(wanted), bool)
    along = wanted[rows] / length[rows, None]
    offset, last, estimate = miss[rows] + wanted[rows], opening[rows], inverse[rows]
    curves = _Curves(*_in_plane(last, offset, along, estimate), _times(estimate, along))
    for number in range(sizes.max(initial=0)):
        fans = np.flatnonzero(sizes > number)
        rows = order[firsts[fans] + number]
        guess = curves.at(fans, length[rows])
        missed, status = trial(rows, guess)
        arrived[rows] = kept = status == RayStatus.KEPT
        good = fans[kept]
        last[good], offset[good] = guess[kept], missed[kept] + wanted[rows[kept]]
        reached, value = _in_plane(last[good], offset[good], along[good], estimate[good])
        before = curves.nodes[good, 0]
        onward = reached - before > _LEAST_ADVANCE * np.abs(length[rows[kept]] - before)
        good = good[onward]
        curves.add(good, reached[onward], value[onward])
        change = curves.tangent[good] - _times(estimate[good], along[good])
        estimate[good] += change[:, :, None] * along[good, None]
        opening[rows], inverse[rows] = last[fans], estimate[fans]
        miss[rows] = offset[fans] - wanted[rows]
    return arrived


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return matrices[..., 0] * vectors[:, :1] + matrices[..., 1] * vectors[:, 1:]


def _in_plane(
    opening: np.ndarray, offset: np.ndarray, along: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part (n,) of each offset along its fan, and the opening (n, 2) that would leave no other."""
    reached = offset[:, 0] * along[:, 0] + offset[:, 1] * along[:, 1]
    return reached, opening - _times(inverse, offset - reached[:, None] * along)


class _Curves:
    """Each fan's opening against offset, as Newton's polynomial through its last few trials.

    ``nodes`` (fan, node) are their offsets (m), the newest first. ``tangent`` (fan, 2) is the
    derivative (1/m) at the newest.
    """

    def __init__(self, offset: np.ndarray, opening: np.ndarray, tangent: np.ndarray) -> None:
        self.nodes, self.tangent = offset[:, None].repeat(_DEGREE, axis=1), tangent
        self._counts = np.ones(len(offset), int)
        self._differences = np.zeros((_DEGREE + 1, len(offset), 2))
        self._differences[0], self._differences[1] = opening, tangent

    def at(self, fans: np.ndarray, offset: np.ndarray) -> np.ndarray:
        differences = self._differences[:, fans]
        factors = np.cumprod(offset[:, None] - self.nodes[fans], axis=1)
        straight = self.tangent[fans] * factors[:, :1]
        bend = np.einsum("nk,knc->nc", factors, differences[1:]) - straight
        most = _LARGEST_BEND * np.hypot(*straight.T)[:, None]
        return differences[0] + straight + np.clip(bend, -most, most)

    def add(self, fans: np.ndarray, offset: np.ndarray, opening: np.ndarray) -> None:
        old, nodes, counts = self._differences[:, fans], self.nodes[fans], self._counts[fans]
        new, spans = np.empty_like(old), offset[:, None] - nodes
        new[0], tangent, factor = opening, np.zeros_like(opening), np.ones(len(fans))
        for degree, span in enumerate(spans.T):
            new[degree + 1] = (new[degree] - old[degree]) * ((counts > degree) / span)[:, None]
            tangent += factor[:, None] * new[degree + 1]
            factor = factor * span
        self._differences[:, fans], self.tangent[fans], self._counts[fans] = (
            new,
            tangent,
            counts + 1,
        )
        self.nodes[fans] = np.column_stack([offset, nodes[:, :-1]])
