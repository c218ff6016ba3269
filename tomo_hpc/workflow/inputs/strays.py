"""Rows so far from the rest that a model around them all would be of no use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.errors import InputError

_MOST = 0.8  # of the rows, which show the survey's size
_FAR = 10.0  # times that size
_ELSEWHERE = 50e3  # m


def refuse_strays(table: Any, place: Callable[[int], str]) -> None:
    """For a table of picks or horizons. ``place`` says where a row is."""
    if isinstance(table, FirstBreaks):
        points = np.concatenate([table.sx + 1j * table.sy, table.gx + 1j * table.gy])
    else:
        points = table.x + 1j * table.y
    places = np.unique(points)
    centre = np.median(places.real) + 1j * np.median(places.imag)
    size = np.quantile(np.abs(places - centre), _MOST, method="lower")
    centre, size = _larger_group(places) or (centre, size)
    if size and (stray := np.flatnonzero(np.abs(points - centre) > _FAR * size)).size:
        raise InputError(
            f"{place(int(stray[0]) % len(table))}: lies {abs(points[stray[0]] - centre) / 1e3:.4g} "
            f"km from the survey, most of which is within {size / 1e3:.2g} km of its centre "
            f"({len(stray)} such positions). Correct or remove them, or give a `model` with its "
            "own extent."
        )


def _larger_group(places: np.ndarray) -> tuple[complex, float] | None:
    """The centre and size (m) of half or more of the places, if a wide gap parts them from the rest.

    So many may be in another unit or on another map that they would pass for the survey's size.
    """
    middle = np.median(places.real) + 1j * np.median(places.imag)
    centre = places[np.abs(places - middle).argmin()]
    distance = np.sort(np.abs(places - centre))[max((len(places) - 1) // 2, 1) :]
    gaps = np.flatnonzero(distance[1:] > np.maximum(_FAR * distance[:-1], _ELSEWHERE))
    return (centre, distance[gaps[0]]) if gaps.size else None
