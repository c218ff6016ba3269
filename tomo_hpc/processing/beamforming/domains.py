"""The ensembles and coordinates in which traces are neighbours."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.binning import station_intervals
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.survey import Survey
from tomo_hpc.errors import InputError

# In station intervals, across the lines.
_GAP_BETWEEN_LINES = 1.3
_WIDEST_LINE = 2.5


@dataclass(frozen=True)
class Domain:
    """The ``traces`` to enhance, each with its ``ensemble`` and ``coordinates`` (u, v) in metres.

    ``spacing`` is the usual distance between traces along u and v. ``midpoint_share`` is
    how far the CMP moves with each.
    """

    name: str
    traces: np.ndarray
    ensemble: np.ndarray
    coordinates: np.ndarray
    spacing: tuple[float, float]
    midpoint_share: tuple[float, float] = (0.5, 0.5)


def stack_domain(grid: Grid) -> Domain:
    """The traces of a CMP stack, numbered in C order."""
    coordinates = grid.surface_points().reshape(-1, 2)
    numbers = np.arange(len(coordinates))
    return Domain(
        "stack",
        numbers,
        np.zeros_like(numbers),
        coordinates,
        (grid.x.step, grid.y.step),
        midpoint_share=(1, 1),
    )


def prestack_domain(survey: Survey, name: str | None) -> Domain:
    """The named domain, or the one that suits the survey."""
    traces = survey.order
    source, receiver = survey.sources(traces)[:, :2], survey.receivers(traces)[:, :2]
    # Straightening a line scatters its stations a little, but its bins are half an interval.
    intervals = (
        [2 * survey.grid.x.step] if survey.grid.is_line else station_intervals(source, receiver)
    )
    if name in (None, "cross-spread") and not survey.grid.is_line:
        for along in (0, 1):
            receiver_lines = _lines(receiver[:, 1 - along], intervals[0])
            source_lines = _lines(source[:, along], intervals[-1])
            if receiver_lines is not None and source_lines is not None:
                ensemble = source_lines * (receiver_lines.max() + 1) + receiver_lines
                coordinates = np.column_stack([receiver[:, along], source[:, 1 - along]])
                return Domain(
                    "cross-spread", traces, ensemble, coordinates, (intervals[0], intervals[-1])
                )
    if name == "cross-spread":
        raise InputError(
            "`enhance` finds no source lines at right angles to receiver lines in this survey, so "
            "it has no cross-spreads. Use `domain: shot` or `domain: midpoint-offset`."
        )
    if name == "midpoint-offset" or (name is None and survey.grid.is_line):
        return _midpoint_offset(survey, intervals[0])
    return Domain("shot", traces, survey.shot[traces], receiver, (intervals[0], intervals[0]))


def _midpoint_offset(survey: Survey, interval: float) -> Domain:
    """Each row of CMP bins along the shooting direction is an ensemble."""
    traces, vectors = survey.order, survey.offset_vectors(survey.order)
    along = int(np.abs(vectors[:, 1]).sum() > np.abs(vectors[:, 0]).sum())
    midpoint, axes = survey.midpoints(traces), survey.grid.axes
    coordinates = np.column_stack(
        [midpoint[:, along], np.copysign(np.hypot(*vectors.T), vectors[:, along])]
    )
    rows = axes[1 - along].nearest(midpoint[:, 1 - along])
    return Domain(
        "midpoint-offset",
        traces,
        rows,
        coordinates,
        (axes[along].step, interval),
        midpoint_share=(1, 0),
    )


def _lines(across: np.ndarray, interval: float) -> np.ndarray | None:
    """The line of each station from its position across the lines, or None if there are no lines."""
    cells = np.unique(np.rint(across / (interval / 4))) * interval / 4
    breaks = np.flatnonzero(np.diff(cells) > _GAP_BETWEEN_LINES * interval)
    firsts, lasts = cells[np.append(0, breaks + 1)], cells[np.append(breaks, -1)]
    if np.median(lasts - firsts) > _WIDEST_LINE * interval:
        return None
    return np.searchsorted((lasts[:-1] + firsts[1:]) / 2, across)
