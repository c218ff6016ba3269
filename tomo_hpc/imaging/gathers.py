"""What image gathers say as a whole: their stack, their flatness, and where they are complete."""

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from tomo_hpc.data.volumes import ImageGathers, Volume


def covered(gathers: ImageGathers, radius: float) -> np.ndarray:
    """Where each class has midpoints all around within a radius (m), as [x, y, sector, offset].

    Within a Fresnel zone of the end of its data, a class images too shallow or too deep.
    """
    grid, fold = gathers.grid, gathers.fold
    if fold is None:
        return np.ones((*grid.shape[:2], len(gathers.azimuths), len(gathers.offsets)), bool)
    sizes = [min(1 + 2 * round(radius / axis.step), axis.count // 3 | 1) for axis in grid.axes[:2]]
    density = uniform_filter(fold, (*sizes, 1, 1), mode="constant")
    return density >= 0.8 * np.quantile(density, 0.75, axis=(0, 1))


def stacked(gathers: np.ndarray) -> np.ndarray:
    """The image of gathers [..., sector, offset, z]: their mean over the classes that are not muted."""
    return gathers.sum(axis=(-3, -2)) / np.maximum(
        np.count_nonzero(gathers, axis=(-3, -2)), 1
    ).astype(np.float32)


def image_of(gathers: ImageGathers) -> Volume:
    """Their stack, which is made as it is read."""
    return Volume(
        gathers.grid,
        lambda xs, ys: stacked(gathers.read(xs, ys)),
        in_time=gathers.in_time,
        surface=gathers.surface,
    )


def flatness_sums(gathers: np.ndarray) -> np.ndarray:
    """Two sums for each depth, shaped (2, z), whose ratio is the semblance across the classes."""
    sums = np.zeros((2, gathers.shape[-1]))
    for plane in gathers:
        fold = np.count_nonzero(plane, axis=(1, 2))
        coherent = plane.sum(axis=(1, 2), dtype=float) ** 2 / np.maximum(fold, 1)
        # A few traces agree whatever the velocity is.
        sums += (
            (fold >= 4) * np.array([coherent, (plane.astype(float) ** 2).sum(axis=(1, 2))])
        ).sum(axis=1)
    return sums


def flatness(sums: np.ndarray) -> float:
    """The semblance across offsets, from 0 to 1, with all depths given about the same say."""
    level = uniform_filter1d(sums[1], max(len(sums[1]) // 8, 1))
    coherent, total = (sums / (level + 0.01 * level.max() + 1e-300)).sum(axis=1)
    return float(coherent / total) if total else 0.0
