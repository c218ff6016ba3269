"""The prior and the resolution tests, worked out from the survey and the result."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.grid.defaults import scales_for
from tomo_hpc.inversion.parameterisation import Parameterisation
from tomo_hpc.inversion.posterior.resolution import local_points
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.options.uncertainty import UncertaintyOptions
from tomo_hpc.rays.reflection import Elements

_LEAST_PRIOR, _MOST_PRIOR = 0.04, 0.25  # deviations of ln(vp)
_POINTS = np.array([[0.25, 0.5], [0.5, 0.5], [0.75, 0.5]])  # shares of the picked area's sides
_DEPTHS = np.array([0.25, 0.5, 0.75])  # theirs, as shares of the rock above the deepest pick


def resolve(
    options: UncertaintyOptions,
    parameterisation: Parameterisation,
    result: Model,
    top: np.ndarray,
    reflectors: Elements,
) -> UncertaintyOptions:
    """The options with every default filled in, but for the noise and the checkerboard.

    ``top[x, y]`` is the z (m) at which the result's rock begins. Collective.
    """
    scales = options.scales or scales_for(
        parameterisation.data, parameterisation.options.smoother != "triangle"
    )
    defaults: dict[str, object] = {
        "scales": scales,
        "points": _points(result, top, reflectors),
    }
    if not parameterisation.options.layers:
        defaults["prior"] = _prior(result.thinned())
    given = options.model_dump(exclude_none=True) | {"vary": parameterisation.options.invert}
    options = options.model_copy(update=defaults | given)
    check_points(result.grid, options)
    for given_point, point in zip(
        options.points or (), local_points(result.grid, options.points or [])
    ):
        if point[2] < (rock := _top_at(result, top, point[None])[0]):
            raise InputError(
                f"`points`: {list(given_point)} is in the air or the water. The rock there begins "
                f"at a depth of {rock:.0f} m below the datum."
            )
    return options


def _top_at(result: Model, top: np.ndarray, points: np.ndarray) -> np.ndarray:
    return sample(result.grid, top[..., None], points, result.grid.starts[2])


def _prior(model: Model) -> float:
    """Twice what the covered model strays from a linear trend, since tomography smooths."""
    known = model.covered & in_rock(model)
    velocity, indices = model.vp[known], np.argwhere(known)
    design = np.column_stack([np.ones(len(indices)), indices])
    trend = design @ np.linalg.lstsq(design, velocity, rcond=None)[0]
    scatter = np.sqrt(np.mean((trend / velocity - 1) ** 2))
    return round(float(np.clip(2 * scatter, _LEAST_PRIOR, _MOST_PRIOR)), 3)


def _points(result: Model, top: np.ndarray, reflectors: Elements) -> list[tuple[float, ...]]:
    """Across the middle of the picked area, at a quarter, a half and three quarters of its depth."""
    found = reflectors.position[~np.isnan(reflectors.position[:, 2])]
    low = parallel.smallest(found.min(axis=0, initial=np.inf))
    high = parallel.largest(found.max(axis=0, initial=-np.inf))
    plan = low[:2] + _POINTS * (high - low)[:2]
    rock = _top_at(result, top, plan)
    z = rock + _DEPTHS * np.maximum(high[2] - rock, result.grid.z.step)
    return list(map(tuple, np.column_stack([result.grid.frame.to_map(plan), z]).round().tolist()))


def check_points(grid: Grid, options: UncertaintyOptions) -> None:
    """Refuse `points` beside or below a model's grid."""
    for given, point in zip(options.points or (), local_points(grid, options.points or [])):
        if not grid.covers(point) or point[2] > grid.z.end:
            raise InputError(
                f"`points`: {list(given)} is outside the model. Use map x, y and depth."
            )
