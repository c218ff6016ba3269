"""Common-image gathers (CIGs) as a whole: their stack, flatness, and where they are complete."""

from typing import NamedTuple

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.volumes import GatherLayout, ImageGathers, Volume
from tomo_hpc.lazy import ndimage

_TYPICAL_QUANTILE = 0.75  # of a class's fold over the map
_COMPLETE = 0.8  # of that typical fold
_SAMPLES_PER_RUN = 1 << 20
_LEAST_FOLD = 4  # for flatness
_BALANCING_WINDOWS = 8  # down a trace, within which depths keep their relative strength


def covered(gathers: ImageGathers, radius: float) -> np.ndarray:
    """Where each class has CMPs all around within a radius (m), as [x, y, sector, offset].

    Within a Fresnel zone of the end of its data, a class images too shallow or too deep.
    """
    grid, fold = gathers.grid, gathers.fold
    if fold is None:
        return np.ones((*grid.shape[:2], len(gathers.azimuths), len(gathers.offsets)), bool)
    sizes = [min(1 + 2 * round(radius / axis.step), axis.count // 3 | 1) for axis in grid.axes[:2]]
    density = ndimage.uniform_filter(fold, (*sizes, 1, 1), mode="constant")
    return density >= _COMPLETE * np.quantile(density, _TYPICAL_QUANTILE, axis=(0, 1))


def own_runs(gathers: GatherLayout) -> list[tuple[slice, slice]]:
    """This rank's share of the columns, in runs that are small, and contiguous in C order."""
    count_x, count_y, samples = gathers.grid.shape
    columns = max(_SAMPLES_PER_RUN // (samples * len(gathers.offsets) * len(gathers.azimuths)), 1)
    planes = max(min(columns // count_y, count_x // parallel.size()), 1)
    runs = [
        (slice(i, min(i + planes, count_x)), slice(j, min(j + columns, count_y)))
        for i in range(0, count_x, planes)
        for j in range(0, count_y, columns)
    ]
    return runs[parallel.even_share(len(runs))]


def stacked(gathers: np.ndarray) -> np.ndarray:
    """The image of gathers [..., sector, offset, z]: their mean over the classes that are not muted."""
    fold = np.count_nonzero(gathers, axis=(-3, -2))
    return gathers.sum(axis=(-3, -2)) / np.maximum(fold, 1).astype(np.float32)


def image_of(gathers: ImageGathers) -> Volume:
    """Their stack, which is made as it is read."""
    return Volume(
        gathers.grid,
        lambda xs, ys: stacked(gathers.read(xs, ys)),
        in_time=gathers.in_time,
        surface=gathers.surface,
    )


class Flatness(NamedTuple):
    """The semblance across classes, the ``limit`` that it would have with no moveout, and the share
    of the energy that neighbouring offsets have in common, which is the ``signal``. All are 0 to 1.
    """

    semblance: float
    limit: float
    signal: float

    @classmethod
    def of(cls, sums: np.ndarray) -> "Flatness":
        """From ``flatness_sums``, with all depths given about the same say."""
        level = ndimage.uniform_filter1d(sums[-1], max(len(sums[-1]) // _BALANCING_WINDOWS, 1))
        *parts, total = (sums / (level + 0.01 * level.max() + 1e-300)).sum(axis=1)
        semblance, limit, signal = (float(part / total) if total else 0.0 for part in parts)
        return cls(semblance, max(limit, semblance), signal)

    @property
    def by_chance(self) -> float:
        """The semblance of pure noise, which is one over the fold."""
        return (self.limit - self.signal) / max(1 - self.signal, 1e-6)


def flatness_sums(gathers: np.ndarray) -> np.ndarray:
    """For CIGs [x, y, sector, offset, z], sums (4, z): one for each part of ``Flatness``, and the
    energy by which to divide them.
    """
    sums = np.zeros((4, gathers.shape[-1]))
    for plane in gathers:
        fold = np.count_nonzero(plane, axis=(1, 2))
        plane, count = plane.astype(float), np.maximum(fold, 1)
        coherent = plane.sum(axis=(1, 2)) ** 2 / count
        energy = np.einsum("ysoz,ysoz->yz", plane, plane)
        # Moveout hardly differs from one offset to the next, whereas noise does.
        pairs = np.maximum(fold - plane.shape[1], 1)
        signal = np.einsum("ysoz,ysoz->yz", plane[:, :, 1:], plane[:, :, :-1]) * fold / pairs
        limit = signal + (energy - signal) / count
        # A few traces agree whatever the velocity is.
        sums += ((fold >= _LEAST_FOLD) * np.array([coherent, limit, signal, energy])).sum(axis=1)
    return sums
