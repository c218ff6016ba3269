"""Walking over a seismic volume in overlapping windows of traces, shared among ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.data.volumes import Volume
from tomo_hpc.processing.local_events import analytic

_WINDOWS_PER_TILE = 8  # along each axis: neighbours share the reading of their traces


@dataclass(frozen=True)
class Window:
    """Analytic ``traces[x, y, sample]`` around the volume's trace ``index``, found at ``centre``."""

    index: tuple[int, int]
    centre: tuple[int, int]
    traces: np.ndarray


def windows(volume: Volume, spacing: float, aperture: float, label: str) -> Iterator[Window]:
    """This rank's windows, ``aperture`` metres wide and ``spacing`` apart, in a fixed order."""
    axes = volume.grid.axes[:2]
    halves = [min(max(round(aperture / 2 / a.step), 1), (a.count - 1) // 2) for a in axes]
    runs_x, runs_y = (_runs(axis, spacing, half) for axis, half in zip(axes, halves))
    tiles = [(xs, ys) for xs in runs_x for ys in runs_y]
    for xs, ys in log.progress(tiles[parallel.even_share(len(tiles))], label):
        spans = (slice(run[0] - half, run[-1] + half + 1) for run, half in zip((xs, ys), halves))
        block = analytic(volume.read(*spans))
        for i in xs:
            for j in ys:
                left, front = i - xs[0], j - ys[0]
                traces = block[left : left + 2 * halves[0] + 1, front : front + 2 * halves[1] + 1]
                yield Window((int(i), int(j)), (halves[0], halves[1]), traces)


def _runs(axis: Axis, spacing: float, half: int) -> list[np.ndarray]:
    centres = np.arange(half, axis.count - half, max(1, round(spacing / axis.step)))
    return np.array_split(centres, -(-len(centres) // _WINDOWS_PER_TILE))
