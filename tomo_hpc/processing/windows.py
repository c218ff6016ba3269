"""Walking over a seismic volume in overlapping windows of traces, shared among ranks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.journal import Arrays, Journal
from tomo_hpc.data.volumes import ImageGathers, Volume
from tomo_hpc.processing.local_events import analytic

_WINDOWS_PER_TILE = 8  # along each axis: neighbours share the reading of their traces
_CIG_WINDOWS_PER_TILE = 2  # the same for 3D common-image gathers, which are far larger


@dataclass(frozen=True)
class Window:
    """Analytic ``traces[x, y, ...]`` around the volume's trace ``index``, found at ``centre``."""

    index: tuple[int, int]
    centre: tuple[int, int]
    traces: np.ndarray


def window_grid(grid: Grid, spacing: float, aperture: float) -> Grid:
    """The centres of the windows that are ``aperture`` (m) wide and ``spacing`` (m) apart."""
    axes = []
    for axis in grid.axes[:2]:
        centres, _ = _centres(axis, spacing, aperture)
        axes.append(
            Axis(axis.start + axis.step * centres.start, axis.step * centres.step, len(centres))
        )
    return Grid(axes[0], axes[1], grid.z, grid.frame)


def in_windows(
    volume: Volume | ImageGathers,
    sizes: tuple[float, float],
    find: Callable[[Iterator[Window]], Arrays],
    journal: Journal,
) -> Iterator[Arrays]:
    """What ``find`` makes of each of this rank's tiles of ``windows``, for their two ``sizes``."""
    count, tile = _tiles(volume, *sizes)
    return journal.results(
        "picking", range(count)[parallel.even_share(count)], lambda n: find(tile(n))
    )


def windows(
    volume: Volume | ImageGathers, spacing: float, aperture: float, label: str
) -> Iterator[Window]:
    """This rank's windows, ``aperture`` (m) wide and ``spacing`` (m) apart, in a fixed order.

    Their traces are [x, y, z], or [x, y, sector, offset, z] for CIGs. ``label`` names the progress.
    """
    count, tile = _tiles(volume, spacing, aperture)
    for number in log.progress(range(count)[parallel.even_share(count)], label):
        yield from tile(number)


def _tiles(
    volume: Volume | ImageGathers, spacing: float, aperture: float
) -> tuple[int, Callable[[int], Iterator[Window]]]:
    """Their number, and what reads the windows of each."""
    centres, halves = zip(*(_centres(axis, spacing, aperture) for axis in volume.grid.axes[:2]))
    small = isinstance(volume, Volume) or volume.grid.is_line
    size = _WINDOWS_PER_TILE if small else _CIG_WINDOWS_PER_TILE
    runs_x, runs_y = (
        [c[first : first + size] for first in range(0, len(c), size)] for c in centres
    )

    def tile(number: int) -> Iterator[Window]:
        xs, ys = runs_x[number // len(runs_y)], runs_y[number % len(runs_y)]
        spans = (slice(run[0] - half, run[-1] + half + 1) for run, half in zip((xs, ys), halves))
        block = analytic(volume.read(*spans))
        for i in xs:
            for j in ys:
                left, front = i - xs[0], j - ys[0]
                traces = block[left : left + 2 * halves[0] + 1, front : front + 2 * halves[1] + 1]
                yield Window((i, j), halves, traces)

    return len(runs_x) * len(runs_y), tile


def _centres(axis: Axis, spacing: float, aperture: float) -> tuple[range, int]:
    """The sample numbers of the windows' centres, and how many samples lie to each side."""
    half = min(
        max(round(aperture / 2 / axis.step), int(axis.step <= aperture)), (axis.count - 1) // 2
    )
    return range(half, axis.count - half, max(1, round(spacing / axis.step))), half
