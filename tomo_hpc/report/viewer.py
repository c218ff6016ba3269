"""Fields for the page's slice viewer: thinned, rounded to a byte and compressed.

Whatever the size of the run, a viewer holds at most a few million samples.
"""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.lazy import mpl
from tomo_hpc.report.ground import Boundaries, depth_label
from tomo_hpc.report.style import in_kilometres, lateral_label

FORMAT_VERSION = 1
_MOST_FRAMES = 9


@dataclass(frozen=True)
class Field:
    """One frame, or one for each iteration. ``veiled`` greys out what the data do not constrain."""

    title: str
    unit: str
    frames: Sequence[np.ndarray]
    colours: str
    limits: tuple[float, float]
    veiled: bool = True


@dataclass(frozen=True)
class Slices:
    """Fields on a thinned grid, where they are ``constrained``, the sample to show first, and the
    ground or the seabed.
    """

    grid: Grid
    fields: list[Field]
    constrained: np.ndarray
    through: tuple[int, ...]
    boundaries: Boundaries

    def described(self) -> dict[str, Any]:
        """As viewer.js reads them."""
        count = max(len(field.frames) for field in self.fields)
        numbers = np.unique(np.linspace(0, count - 1, _MOST_FRAMES).round()).astype(int).tolist()
        labels = (
            lateral_label(self.grid, "x"),
            lateral_label(self.grid, "y"),
            depth_label(self.grid),
        )
        axes = zip(labels, map(in_kilometres, self.grid.axes))
        return {
            "format_version": FORMAT_VERSION,
            "axes": [{"label": label} | vars(axis) for label, axis in axes],
            "iterations": numbers,
            "through": list(self.through),
            "constrained": _packed(self.constrained.astype(np.uint8)),
            "boundaries": {
                name: (z / 1e3).round(4).ravel().tolist() for name, z in self.boundaries.items()
            },
            "fields": [_described(field, numbers) for field in self.fields],
        }


def _described(field: Field, numbers: list[int]) -> dict[str, Any]:
    low, high = map(float, field.limits)
    high = max(high, low + 1e-6 * max(abs(low), 1))
    frames = [field.frames[number] for number in numbers] if field.frames[1:] else field.frames
    levels = np.rint(255 * (np.nan_to_num(frames) - low) / (high - low)).clip(0, 255)
    return {
        "title": field.title,
        "unit": field.unit,
        "low": low,
        "high": high,
        "veiled": field.veiled,
        "colours": _packed(mpl.colormaps[field.colours](np.arange(256), bytes=True)),
        "levels": _packed(levels.astype(np.uint8)),
    }


def _packed(values: np.ndarray) -> str:
    """Differences of neighbours, modulo 256, compress far better than the values."""
    steps = np.diff(values.ravel(), prepend=np.uint8(0))
    return base64.b64encode(zlib.compress(steps.tobytes())).decode()
