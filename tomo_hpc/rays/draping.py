"""Ray paths in the coordinates of nodes that follow the ground."""

import numpy as np

from tomo_hpc.data.drape import Drape, draped
from tomo_hpc.kernels import kernel
from tomo_hpc.rays.first_arrivals.chain import linear
from tomo_hpc.rays.medium import PATH_TIME

_MORE_POINTS = 16  # on a path, since ζ is far from linear along a step that nears the ground
_STRETCH = 1.6  # the most by which ζ's rate should change within a step


def draped_paths(
    drape: Drape, paths: np.ndarray, lengths: np.ndarray, frozen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Paths as ``GridMedium.paths`` gives them, with ζ for z, and no time spent in ``frozen`` cells."""
    count, points, columns = paths.shape
    result, counts = np.empty((count, points + _MORE_POINTS, columns), np.float32), 0 * lengths
    mean, *others = drape.shape
    top = drape.grid.z.start
    floor = np.ascontiguousarray(drape.floor[..., None] - top, np.float32)
    x, y, z = map(float, drape.grid.samples_per_unit)
    _drape(paths, lengths, floor, (x, y, z), (mean - top, *others), frozen, result, counts)
    return result, counts


@kernel
def _drape(
    paths: np.ndarray,
    lengths: np.ndarray,
    floor: np.ndarray,
    scale: tuple[float, float, float],
    shape: tuple[float, ...],
    frozen: np.ndarray,
    result: np.ndarray,
    counts: np.ndarray,
) -> None:
    for ray in range(len(paths)):
        path, made, filled, spare, time, before = paths[ray], result[ray], 0, _MORE_POINTS, 0.0, 0.0
        for n in range(lengths[ray]):
            level = linear(floor, scale, path[n, 0], path[n, 1], 0.0)[0]
            rate, last = shape[2] + max(path[n, 2] - level, 0.0), max(n - 1, 0)
            pieces = 1
            if n and max(rate, before) > _STRETCH * min(rate, before):
                pieces += min(int(max(rate / before, before / rate) / _STRETCH), spare, 6)
            spare, before = spare - (pieces - 1), rate
            for piece in range(1, pieces + 1):
                point = made[filled]
                for column in range(len(point)):
                    point[column] = path[last, column] + piece / pieces * (
                        path[n, column] - path[last, column]
                    )
                i = min(max(int(point[0] * scale[0] + 0.5), 0), frozen.shape[0] - 1)
                j = min(max(int(point[1] * scale[1] + 0.5), 0), frozen.shape[1] - 1)
                middle = point[2] - (path[n, 2] - path[last, 2]) / (2 * pieces)
                if not frozen[i, j, min(max(int(middle * scale[2] + 0.5), 0), frozen.shape[2] - 1)]:
                    time += (path[n, PATH_TIME] - path[last, PATH_TIME]) / pieces
                own = level if piece == pieces else linear(floor, scale, point[0], point[1], 0.0)[0]
                point[2], point[PATH_TIME], filled = draped(point[2], own, shape), time, filled + 1
        counts[ray] = filled
