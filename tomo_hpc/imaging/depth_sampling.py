"""The depths at which a migration sums. They lie further apart where the waves are longer.

The image is then interpolated onto its regular grid, which costs far less than summing there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.imaging.kirchhoff import SAMPLES_PER_LEVEL
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.vectors import LANES, load, store

SAMPLES_PER_WAVELENGTH = 6
"""Of the image, whose wavelength is half that of the dominant waves."""

_MOST_GROWTH = 1.03  # from one level's step to the next: interpolation takes the steps as even
_TAPS = 20
_KAISER = 4.5  # with these taps, good to 1% up to 0.85 of the Nyquist frequency


@dataclass(frozen=True)
class DepthSampling:
    """The rising ``levels`` of the summation, which span the image's axis ``z``, in its unit."""

    levels: np.ndarray
    z: Axis

    @classmethod
    def regular(cls, z: Axis) -> "DepthSampling":
        """With the image's own samples."""
        return cls(z.start + z.step * np.arange(0, z.count + 1, SAMPLES_PER_LEVEL), z)

    @classmethod
    def widening(cls, z: Axis, depths: np.ndarray, widest: np.ndarray) -> "DepthSampling":
        """With samples as far apart as ``widest`` (m) allows at ``depths`` (m) and all below them.

        They are never closer than the image's own.
        """
        allowed = np.maximum(np.minimum.accumulate(widest[::-1])[::-1], z.step)
        levels, step = [z.start], z.step
        while levels[-1] < z.end + z.step / 2:
            levels.append(levels[-1] + SAMPLES_PER_LEVEL * step)
            step = min(step * _MOST_GROWTH, float(np.interp(levels[-1], depths, allowed)))
        return cls(np.array(levels), z)

    @property
    def count(self) -> int:
        """The samples that are summed."""
        return (len(self.levels) - 1) * SAMPLES_PER_LEVEL

    def on_grid(self, blocks: np.ndarray) -> np.ndarray:
        """From the summed [block, class, sample, lane] to the image's [block, lane, class, z]."""
        image = np.empty((len(blocks), LANES, blocks.shape[1], self.z.count), np.float32)
        _interpolate(blocks, *self._sinc, image)
        return image

    @cached_property
    def _sinc(self) -> tuple[np.ndarray, np.ndarray]:
        """The summed samples [z, tap] that make each one of the image, and their weights."""
        numbers = SAMPLES_PER_LEVEL * np.arange(len(self.levels))
        position = np.interp(self.z.values, self.levels, numbers).round(6)[:, None]
        samples = position.astype(int) + np.arange(_TAPS) - (_TAPS // 2 - 1)
        lags = samples - position
        weights = np.sinc(lags) * np.i0(_KAISER * np.sqrt(1 - (2 * lags / _TAPS) ** 2))
        # A sample that nothing reached must stay exactly zero.
        weights = (weights / weights.sum(axis=1, keepdims=True)).round(7)
        return samples.clip(0, self.count - 1), weights.astype(np.float32)


@kernel
def _interpolate(
    blocks: np.ndarray, samples: np.ndarray, weights: np.ndarray, image: np.ndarray
) -> None:
    made = np.empty((len(samples), LANES), np.float32)
    for block in range(len(blocks)):
        for number in range(blocks.shape[1]):
            summed = blocks[block, number]
            for k in range(len(samples)):
                total = load(summed, samples[k, 0] * LANES) * weights[k, 0]
                for tap in range(1, _TAPS):
                    total = total + load(summed, samples[k, tap] * LANES) * weights[k, tap]
                store(made, k * LANES, total)
            for lane in range(LANES):
                for k in range(len(samples)):
                    image[block, lane, number, k] = made[k, lane]
