"""How an event changes around each pick, estimated from the picks next to it on that event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.tables import Table, concatenate
from tomo_hpc.lazy import spatial

_NEIGHBOURS = {1: 10, 2: 24}  # by the number of lateral dimensions
_PICKS_PER_BATCH = 4096
_TIME_MISMATCH = 0.015  # s, between neighbours on one event


@dataclass(frozen=True)
class Trends(Table):
    """``curvature`` (n, 2, 2) of t0 in s/m², and ``velocity_gradient`` (n, 2) of ln(vnmo) in 1/m."""

    curvature: np.ndarray
    velocity_gradient: np.ndarray


def local_trends(picks: StackPicks, others: StackPicks, radius: float, dimensions: int) -> Trends:
    """Robust linear fits over those ``others`` that continue each pick's event within a radius (m).

    A pick with no such neighbour gets zeros.
    """
    if not len(picks):
        return Trends(np.zeros((0, 2, 2)), np.zeros((0, 2)))
    # Time counts as a distance, steeply enough that the next event is further than this one.
    stretch = 2 * float(radius) / 0.25
    tree = spatial.KDTree(np.column_stack([others.position, others.t0 * stretch]))
    batches = (picks[i : i + _PICKS_PER_BATCH] for i in range(0, len(picks), _PICKS_PER_BATCH))
    return concatenate(
        [_fit(batch, others, tree, stretch, radius, dimensions) for batch in batches]
    )


def _fit(
    picks: StackPicks,
    others: StackPicks,
    tree: spatial.KDTree,
    stretch: float,
    radius: float,
    dimensions: int,
) -> Trends:
    points = np.column_stack([picks.position, picks.t0 * stretch])
    distance, index = tree.query(points, k=3 * _NEIGHBOURS[dimensions])
    near = others[np.minimum(index, len(others) - 1)]
    shift = near.position - picks.position[:, None]
    # The trapezoid rule on the slopes predicts a neighbour's time exactly for a quadratic event.
    predicted = picks.t0[:, None] + (shift * (near.slope + picks.slope[:, None])).sum(axis=-1) / 2
    # Weights vanish at the furthest neighbour, so it does not matter how ties there are broken.
    reach = np.minimum(distance[:, -1:], radius)
    weight = np.clip(1 - (distance / np.maximum(reach, 1e-9)) ** 2, 0, 1) ** 2
    weight *= np.exp(-(((near.t0 - predicted) / _TIME_MISMATCH) ** 2))

    design = np.concatenate([np.ones_like(shift[..., :1]), shift / radius], axis=-1)
    slopes = _plane(design, weight, near.slope - picks.slope[:, None])[:, 1:] / radius
    velocity = np.log(near.vnmo / picks.vnmo[:, None])[..., None]
    robust = weight
    for tolerance in (0.08, 0.04, 0.02, 0.02):
        error = (velocity - design @ _plane(design, robust, velocity))[..., 0]
        robust = weight / (1 + (error / tolerance) ** 2) ** 2
    gradient = _plane(design, robust, velocity)[:, 1:, 0] / radius
    return Trends((slopes + slopes.transpose(0, 2, 1)) / 2, gradient)


def _plane(design: np.ndarray, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    weighted = design.transpose(0, 2, 1) * weight[:, None]
    return np.linalg.solve(weighted @ design + np.diag([1e-9, 2e-3, 2e-3]), weighted @ values)
