"""The operator Γ Θ T, from a change of the model to changes of γ and z0 (equations 9 to 20).

T gives the times that specular pairs gain, Θ turns those into depths on the gather's traces, and Γ
fits the moveout curve to the depths. An image point follows its event, as every method's reflector
does, so z0 changes only by what γ cannot describe.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomo_hpc.data.levels import ON_DATUM
from tomo_hpc.kernels import kernel
from tomo_hpc.methods.rows import evaluation, moving_reflector
from tomo_hpc.methods.semblance.moveout import curve, specular
from tomo_hpc.methods.semblance.space import SemblanceSpace
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Configuration, Elements, two_point_pairs
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Arrivals

_PAIRS = 6  # for each point


def curve_rows(medium: Medium, space: SemblanceSpace) -> tuple[RaySums, np.ndarray]:
    """Two rows for each point, those of ln γ and of z0 (m), and whether the point has any."""
    vectors, by_shot = space.traces.vectors, space.traces.by_shot
    points = Elements.dipping(space.position, space.dip)
    arrivals, placed = Arrivals.of(medium, points, ON_DATUM)
    point, trace, share = _stand_ins(space.energy)
    elements = points[point]
    targets = vectors[trace] + by_shot * elements.position[:, :2]
    configuration = Configuration.COMMON_SHOT if by_shot else Configuration.COMMON_OFFSET
    pairs = two_point_pairs(medium, elements, targets, placed[point], configuration)
    theta = 1 / pairs.depth_derivative
    terms = moving_reflector(
        replace(arrivals.migrated(medium), elements=points), point, pairs, theta
    )
    depths = evaluation(0 * theta, pairs.status, terms, points).sums

    derivatives = curve_derivatives(elements.position[:, 2], elements.dip, vectors[trace], by_shot)
    gamma, fitted = _least_squares(
        derivatives, share * (pairs.status == RayStatus.KEPT), point, len(space)
    )
    return RaySums(depths.rays, sparse.csr_array(gamma @ depths.factors)), fitted


def _stand_ins(energy: np.ndarray) -> tuple[np.ndarray, ...]:
    """A few traces for each point, which stand for equal shares of its energy: point, trace, share."""
    running = np.cumsum(energy, axis=1, dtype=float)
    wanted = running[:, -1:] * (np.arange(_PAIRS) + 0.5) / _PAIRS
    traces = (running[:, None] < wanted[..., None]).sum(axis=2)
    chosen, counts = np.unique(
        traces + energy.shape[1] * np.arange(len(energy))[:, None], return_counts=True
    )
    return *np.divmod(chosen, energy.shape[1]), counts / _PAIRS


@kernel
def curve_derivatives(
    z0: np.ndarray, dips: np.ndarray, vectors: np.ndarray, by_shot: bool
) -> np.ndarray:
    """The A and B of appendix A (n, 2): how a curve's depth changes with ln γ and with z0."""
    result = np.ones((len(z0), 2))  # with γ = 1 a curve is flat, so B is 1
    for row in range(len(z0)):
        trace = specular(z0[row], dips[row], vectors[row], by_shot)
        faster = curve(z0[row], np.exp(1e-4), dips[row], trace)
        result[row, 0] = (faster - curve(z0[row], np.exp(-1e-4), dips[row], trace)) / 2e-4
    return result


def _least_squares(
    derivatives: np.ndarray, weight: np.ndarray, point: np.ndarray, count: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """Γ of appendix B, and the points whose pairs are different enough to determine it."""
    normal = np.zeros((count, 2, 2))
    np.add.at(normal, point, weight[:, None, None] * derivatives[:, :, None] * derivatives[:, None])
    fitted = np.linalg.det(normal) > 0.05 * normal[:, 0, 0] * normal[:, 1, 1] + 1e-6
    normal[~fitted] = np.eye(2)
    entries = np.einsum("nij,nj->ni", np.linalg.inv(normal)[point], derivatives)
    entries *= (weight * fitted[point])[:, None]
    places = (2 * point[:, None] + [0, 1]).ravel(), np.arange(len(point)).repeat(2)
    gamma = sparse.csr_array((entries.ravel(), places), (2 * count, len(point)))
    gamma.eliminate_zeros()
    return gamma, fitted
