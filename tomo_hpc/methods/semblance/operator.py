"""The operator Γ Θ T, from a change of the model to changes of γ and z0 (Etgen's equation 20).

T gives the times that specular pairs gain, Θ turns those into depths on the gather's traces, and Γ
fits the moveout curve to the depths. An image point follows its event, as every method's reflector
does, so z0 changes only by what γ cannot describe.

The paper linearises Γ anew as γ moves. Here it stays at γ = 1, where Θ and T are taken: a uniform
change of ln(v) is then exactly that of ln γ, however large. ``benchmarks/semblance.py`` compares both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.levels import Levels
from tomo_hpc.kernels import kernel
from tomo_hpc.lazy import sparse
from tomo_hpc.methods.rows import evaluation, moving_reflector
from tomo_hpc.methods.semblance.moveout import curve, specular
from tomo_hpc.methods.semblance.space import SemblanceSpace
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Configuration, Elements, two_point_pairs
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Reflectors

_PAIRS = 6  # for each point
_RATIO_STEP = 1e-4  # of ln γ, for its derivative
_LEAST_INDEPENDENCE = 0.05  # of A and B, as one less the square of their correlation
_LEAST_DETERMINANT = 1e-6  # m²


@dataclass(frozen=True)
class DepthRows:
    """Θ T: a row of depth (m) for each pair, which stands for a ``share`` of its ``point``'s traces.

    ``z0`` (m), ``dips`` (n, 2) and ``vectors`` (n, 2) are the pair's arguments of ``specular``.
    A pair that is not ``kept`` has an empty row.
    """

    sums: RaySums
    point: np.ndarray
    share: np.ndarray
    kept: np.ndarray
    z0: np.ndarray
    dips: np.ndarray
    vectors: np.ndarray


def curve_rows(medium: Medium, space: SemblanceSpace) -> tuple[RaySums, np.ndarray]:
    """Two rows for each point, those of ln γ and of z0 (m), and whether the point has any."""
    rows = depth_rows(medium, space)
    derivatives = curve_derivatives(rows.z0, rows.dips, rows.vectors, space.traces.by_shot)
    fit, fitted = _least_squares(derivatives, rows.share * rows.kept, rows.point, len(space))
    return RaySums(rows.sums.rays, sparse.csr_array(fit @ rows.sums.factors)), fitted


def depth_rows(medium: Medium, space: SemblanceSpace) -> DepthRows:
    """How a change of the model moves the points' events on a few traces of their gathers."""
    traces = space.traces
    points = Elements.dipping(space.position, space.dip)
    reflectors = _reflectors_at(medium, points, traces.levels)
    point, trace, share = _stand_ins(space.energy)
    elements, vectors = points[point], traces.vectors[trace]
    pairs = two_point_pairs(
        medium,
        elements,
        targets=vectors + traces.by_shot * elements.position[:, :2],
        statuses=reflectors.status[point],
        configuration=Configuration.COMMON_SHOT if traces.by_shot else Configuration.COMMON_OFFSET,
        levels=traces.levels,
    )
    depth_per_time = 1 / pairs.depth_derivative  # Θ, equation 13
    terms = moving_reflector(reflectors, point, pairs, depth_per_time)  # Θ T, equations 9 and 14
    return DepthRows(
        sums=evaluation(np.zeros(len(pairs)), pairs.status, terms, points).sums,
        point=point,
        share=share,
        kept=pairs.status == RayStatus.KEPT,
        z0=traces.depths(elements.position),
        dips=elements.dip,
        vectors=traces.on_mean_level(elements.position, vectors),
    )


def _reflectors_at(medium: Medium, points: Elements, levels: Levels) -> Reflectors:
    """With their zero-offset pairs. They were imaged in this medium, and need no map migration."""
    count = len(points)
    kept = np.full(count, RayStatus.KEPT, np.uint8)
    pairs = two_point_pairs(medium, points, np.zeros((count, 2)), kept, levels=levels)
    return Reflectors(points, pairs.status, pairs.legs(points), pairs.shift_derivative(points) / 2)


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
    """A and B (n, 2) of equation 16: how a curve's depth changes with ln γ and with z0."""
    result = np.ones((len(z0), 2))  # with γ = 1 a curve is flat, so B is 1
    for row in range(len(z0)):
        trace = specular(z0[row], dips[row], vectors[row], by_shot)
        faster = curve(z0[row], np.exp(_RATIO_STEP), dips[row], trace)
        slower = curve(z0[row], np.exp(-_RATIO_STEP), dips[row], trace)
        result[row, 0] = (faster - slower) / (2 * _RATIO_STEP)
    return result


def _least_squares(
    derivatives: np.ndarray, weight: np.ndarray, point: np.ndarray, count: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """Γ of equations 18 and 19, and the points whose pairs are different enough to determine it."""
    normal = np.zeros((count, 2, 2))
    np.add.at(normal, point, weight[:, None, None] * derivatives[:, :, None] * derivatives[:, None])
    least = _LEAST_INDEPENDENCE * normal[:, 0, 0] * normal[:, 1, 1] + _LEAST_DETERMINANT
    fitted = np.linalg.det(normal) > least
    normal[~fitted] = np.eye(2)
    entries = np.einsum("nij,nj->ni", np.linalg.inv(normal)[point], derivatives)
    entries *= (weight * fitted[point])[:, None]
    places = (2 * point[:, None] + [0, 1]).ravel(), np.arange(len(point)).repeat(2)
    fit = sparse.csr_array((entries.ravel(), places), (2 * count, len(point)))
    fit.eliminate_zeros()
    return fit, fitted
