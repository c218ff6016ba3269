"""What a near-surface model means for the traces: how deep it holds, and each station's statics."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.first_breaks import Statics
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.lazy import ndimage
from tomo_hpc.methods.first_arrival.geometry import Geometry
from tomo_hpc.rays.first_arrivals.graph import top_of

_TRUSTED = 0.2  # of the mean coverage
_SMOOTHING = 0.1  # of the spread, for the trusted depth and the base of the weathering
_WEATHERING = 0.6  # of the trusted depth
_SAMPLES = 200  # down to that base
_SWEEPS = 12
_FEW_PICKS = 3.0  # a station with so many gets half of its residuals' mean


def trusted_base(model: Model, spread: float) -> np.ndarray:
    """The z [x, y] (m) down to which enough rays pass, smoothed over part of the ``spread`` (m)."""
    assert model.coverage is not None
    z, top = model.grid.z.values, top_of(model)
    deepest = np.where(model.coverage >= _TRUSTED, z, -np.inf).max(axis=-1)
    return np.maximum(top, _smoothed(model, np.maximum(deepest, top), spread))


def _smoothed(model: Model, depths: np.ndarray, spread: float) -> np.ndarray:
    sigma = _SMOOTHING * spread * model.grid.samples_per_unit[:2]
    return ndimage.gaussian_filter(depths, sigma, mode="nearest")


@dataclass(frozen=True)
class Weathering:
    """Its mean ``thickness`` (m) under a smoothed ground, and the ``velocity`` (m/s) to replace it."""

    thickness: float
    velocity: float
    base: np.ndarray

    @classmethod
    def of(
        cls,
        model: Model,
        spread: float,
        trusted: float,
        thickness: float | None,
        velocity: float | None,
    ) -> "Weathering":
        """By default it is part of the ``trusted`` depth (m), and has the velocity at its base."""
        thickness = thickness or float(f"{_WEATHERING * trusted:.2g}")
        base = _smoothed(model, top_of(model), spread) + thickness
        at_base = sample(model.grid, model.vp, model.grid.surface_points(), base)
        return cls(thickness, velocity or float(f"{np.median(at_base):.3g}"), base)


def station_statics(
    model: Model, geometry: Geometry, weathering: Weathering, residuals: np.ndarray
) -> Statics:
    """Along vertical rays. ``residuals`` (s) are the late parts of each source, then each receiver."""
    grid, stations = model.grid, geometry.stations
    way = sample(grid, weathering.base[..., None], stations, grid.starts[2]) - stations[:, 2]
    z = stations[:, 2:] + way[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    slowness = (1 / sample(grid, model.vp, stations[:, None], z)).mean(axis=1, dtype=float)
    replacing = way * (1 / weathering.velocity - slowness)
    kind = np.repeat(["source", "receiver"], [len(geometry.sources), len(geometry.receivers)])
    east, north = grid.frame.to_map(stations[:, :2]).T
    static = replacing - residuals + stations[:, 2] / weathering.velocity
    return Statics(
        kind, east, north, grid.frame.datum - stations[:, 2], static, replacing, -residuals
    )


def surface_consistent(geometry: Geometry, share: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The time (s) of each source, then each receiver, whose sums fit the residuals robustly.

    ``share`` numbers this rank's picks. The receivers' times average zero. Collective.
    """
    ends = geometry.source[share], len(geometry.sources) + geometry.receiver[share]
    terms, misfit = np.zeros(len(geometry.stations)), Misfit(2.0, 2.0)
    weight, left = np.ones(len(share)), residual.copy()
    for sweep in range(_SWEEPS):
        own = ends[sweep % 2]
        left += terms[own]
        sums = [np.bincount(own, weight * values, len(terms)) for values in (left, 1.0)]
        total, count = parallel.total(np.array(sums, float))
        terms = np.where(count > 0, total / (count + _FEW_PICKS * (sweep % 2)).clip(1e-30), terms)
        left -= terms[own]
        if sweep % 2:
            weight = misfit.reweighting(left, np.ones(len(left)))
    common = terms[len(geometry.sources) :].mean()
    return terms + common * np.where(np.arange(len(terms)) < len(geometry.sources), 1, -1)
