"""The regularisation of layers: their a priori values, and that V(x, y) is smooth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tomo_hpc.data.grid import Frame
from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.tilt import lean_in, lean_of
from tomo_hpc.lazy import sparse
from tomo_hpc.options.layers import Flood, Layer, Prior, Stage

CONSTANTS = {"gradient": GRADIENT, "delta": DELTA, "epsilon": EPSILON}
"""The column of each among a layer's values. The lean of its axis follows them."""

# How far values are expected to stray, at a weight of one. V is in m/s and k in 1/s.
_DEVIATIONS = {"velocity": 500.0, "gradient": 0.5, "delta": 0.1, "epsilon": 0.1}
_LEAN_DEVIATION = 0.3  # about 17 degrees
_ROUGHNESS, _ROUGHNESS_LENGTH = 100.0, 2000.0  # V changes by some m/s over so many metres


def starting_lean(rock: Layer | Flood, frame: Frame) -> tuple[float, float]:
    """Along a frame's x and y. One that follows the structure has no constant part."""
    tilt = 0.0 if rock.tilt == "structure" else rock.tilt or 0.0
    return lean_in(frame, *lean_of(tilt, rock.tilt_azimuth or 0.0))


def prior_rows(
    layers: Sequence[Layer], stage: Stage, knots: Knots, frame: Frame
) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows on all values, the flood's included, and what they should give, in deviations."""
    slopes = sparse.vstack([knots.differences(1, 0), knots.differences(0, 1)]) / _ROUGHNESS
    if knots.y.count == 1:
        slopes *= np.sqrt(_ROUGHNESS_LENGTH / knots.x.step)
    blocks, wanted = [], []
    for layer in layers:
        scales, values = [], []
        for name, deviation in _DEVIATIONS.items():
            prior = getattr(layer.prior, name, None) or Prior()
            count = knots.size if name == "velocity" else 1
            scales += [np.sqrt(stage.prior_weight * prior.weight / count) / deviation] * count
            values += [getattr(layer, name) if prior.value is None else prior.value] * count
        scales += [np.sqrt(stage.prior_weight) / _LEAN_DEVIATION] * 2
        values += starting_lean(layer, frame)
        smooth = sparse.hstack([slopes, sparse.csr_array((slopes.shape[0], -GRADIENT))])
        blocks.append(sparse.vstack([sparse.diags(scales), np.sqrt(stage.smoothness) * smooth]))
        wanted += [np.multiply(scales, values), np.zeros(slopes.shape[0])]
    flood = sparse.csr_array((0, knots.size - GRADIENT))
    return sparse.csr_array(sparse.block_diag([*blocks, flood])), np.concatenate(wanted)
