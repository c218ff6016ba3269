"""Rows of the Jacobian as weighted sums of rays: all that the solver needs to know of a method."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.tables import concatenate
from tomo_hpc.inversion.method import Evaluation
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements, Pairs
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Reflectors


@dataclass(frozen=True)
class RayContribution:
    """Row i gains ``factor[i]`` times the rays whose numbers are in ``which[i]``."""

    rays: Rays
    which: np.ndarray
    factor: np.ndarray

    @classmethod
    def pairs(cls, elements: Elements, pairs: Pairs, factor: np.ndarray) -> "RayContribution":
        """Both legs of each row's own pair."""
        return cls(pairs.legs(elements), np.arange(2 * len(pairs)).reshape(-1, 2), factor)


def moving_reflector(
    reflectors: Reflectors, reflector: np.ndarray, pairs: Pairs, scale: np.ndarray
) -> list[RayContribution]:
    """source leg + receiver leg − 2 cos(θ) × normal ray, for reflectors that keep their t0.

    Row i is pair i, off ``reflectors`` number ``reflector[i]``, times ``scale[i]``. In general the
    factor is the ratio of the slownesses along the normal (Koren's equation 33), and the mean of
    the two zero-offset legs stands for the normal ray (Adler's equation 14).
    """
    elements, legs = reflectors.elements[reflector], reflectors.leg_numbers[reflector]
    twice_cosine = pairs.shift_derivative(elements) / reflectors.slowness[reflector]
    return [
        RayContribution.pairs(elements, pairs, scale),
        RayContribution(reflectors.legs, legs, -scale * twice_cosine / legs.shape[1]),
    ]


def evaluation(
    residual: np.ndarray, status: np.ndarray, terms: list[RayContribution], reflectors: Elements
) -> Evaluation:
    """One row for each pair: ``residual`` (n,) is observed minus modelled, and ``terms`` its Jacobian.

    What belongs to rows whose ``status`` (n,) is not KEPT may be anything. ``reflectors`` has an
    element for each pick.
    """
    kept, rays = status == RayStatus.KEPT, concatenate([term.rays for term in terms])
    firsts = np.cumsum([0, *(len(term.rays) for term in terms)])
    columns = np.hstack([first + term.which for first, term in zip(firsts, terms)])
    factors = np.hstack([np.broadcast_to(term.factor[:, None], term.which.shape) for term in terms])
    pointers = columns.shape[1] * np.append(0, np.cumsum(kept))
    matrix = sparse.csr_array(
        (factors[kept].ravel(), columns[kept].ravel(), pointers), (len(status), len(rays))
    )
    counts = np.bincount(status, minlength=len(RayStatus))
    return Evaluation(
        np.where(kept, residual, 0.0), status, RaySums(rays, matrix), counts, reflectors
    )
