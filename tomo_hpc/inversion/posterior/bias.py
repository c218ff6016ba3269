"""The error that all picks share, which no residual shows."""

from dataclasses import replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.golden_ratio import GOLDEN_RATIO
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.lazy import special
from tomo_hpc.options.base import FASTEST, SLOWEST
from tomo_hpc.options.uncertainty import UncertaintyOptions


def biased(realisation: Model, options: UncertaintyOptions, number: int) -> Model:
    """With all its rock faster or slower by that draw's share of the `bias`. Collective."""
    if not options.bias:
        return realisation
    quantile = (0.5 + GOLDEN_RATIO * (number + options.seed)) % 1
    factor = np.float32(np.exp(options.bias * special.ndtri(quantile)))

    def scaled() -> Model:
        vp = np.where(in_rock(realisation), factor * realisation.vp, realisation.vp)
        return replace(realisation, vp=vp.clip(SLOWEST, FASTEST)).continued_into_air()

    return parallel.once_per_node(scaled)
