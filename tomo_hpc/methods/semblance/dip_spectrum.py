"""A stacked image's dip spectrum W (Etgen's equation 21), as its strongest peaks at each depth."""

import numpy as np

from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.interpolation import add_from
from tomo_hpc.lazy import ndimage
from tomo_hpc.processing.best_path import peak_offset

_LEAST_SHARE = 0.4  # of the strongest peak's power; side lobes are weaker


def strongest_dips(
    image: np.ndarray,
    centre: tuple[int, int],
    slopes: tuple[np.ndarray, np.ndarray],
    samples: np.ndarray,
    period: float,
    count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to ``count`` peaks at some ``samples`` of the analytic ``image[x, y, z]``: the sample, both
    slopes, and W, which adds up to one at each. All is in samples; ``slopes`` are those to try.
    """
    power = ndimage.gaussian_filter1d(_slant_power(image, centre, *slopes), period / 2)[
        ..., samples
    ]
    peaks = (power == ndimage.maximum_filter(power, (3, 3, 1), mode="nearest")) * power
    flat = peaks.reshape(-1, len(samples))
    order = np.argsort(-flat, axis=0, kind="stable")[:count]
    heights = np.take_along_axis(flat, order, axis=0)
    heights *= heights >= _LEAST_SHARE * heights[0]
    rank, which = np.nonzero(heights)
    i, j = np.divmod(order[rank, which], len(slopes[1]))
    edged = np.pad(power, ((1, 1), (1, 1), (0, 0)), mode="reflect")
    found = []
    for axis, index, (di, dj) in zip(slopes, (i, j), np.eye(2, dtype=int)):
        around = (edged[i + 1 + side * di, j + 1 + side * dj, which] for side in (-1, 0, 1))
        found.append(np.interp(index + peak_offset(*around), np.arange(len(axis)), axis))
    return samples[which], np.column_stack(found), heights[rank, which] / heights.sum(axis=0)[which]


@kernel
def _slant_power(
    image: np.ndarray, centre: tuple[int, int], along_x: np.ndarray, along_y: np.ndarray
) -> np.ndarray:
    """Summed along x first, so that the cost grows with the window's side and not its area."""
    power = np.empty((len(along_x), len(along_y), image.shape[2]), np.float32)
    rows, total = np.empty_like(image[0]), np.empty_like(image[0, 0])
    for a in range(len(along_x)):
        rows[:] = 0
        for i in range(image.shape[0]):
            for j in range(image.shape[1]):
                add_from(rows[j], image[i, j], along_x[a] * (i - centre[0]))
        for b in range(len(along_y)):
            total[:] = 0
            for j in range(image.shape[1]):
                add_from(total, rows[j], along_y[b] * (j - centre[1]))
            for k in range(len(total)):
                power[a, b, k] = total[k].real ** 2 + total[k].imag ** 2
    return power
