"""Recovering a regular line or grid from the map positions of its points."""

import numpy as np

from tomo_hpc.data.grid import Axis, Frame, Grid, azimuth_of
from tomo_hpc.lazy import spatial

Layout = tuple[Frame, Axis, Axis, np.ndarray]
"""A frame, the two lateral axes in it, and the cell (n, 2) of each point."""

CROOKED = 25.0
"""By how much (m) straightening may move a line before the user is told."""

_SAME = 0.01  # m
_EMPTIEST = 50  # cells per point
_UNROTATED_WITHIN = 1.0  # m of sideways error, over the whole survey


def distinct(points: np.ndarray) -> np.ndarray:
    """The points (n, 2) without repeats."""
    merged = np.unique(np.round(points[:, 0] / _SAME) + 1j * np.round(points[:, 1] / _SAME))
    return np.column_stack([merged.real, merged.imag]) * _SAME


def principal_direction(points: np.ndarray) -> np.ndarray:
    """The unit vector along which points spread most, pointing east rather than west."""
    centred = points - points.mean(axis=0)
    along = np.linalg.eigh(centred.T @ centred)[1][:, 1]
    return along if along[0] + 1e-9 * along[1] > 0 else -along


def frame_along(points: np.ndarray, x_direction: np.ndarray) -> Frame:
    """The frame with that x axis and the points' corner as origin, or the map's own if it fits."""
    angle = float(azimuth_of(x_direction)) - 90
    if abs(np.radians(angle)) * np.ptp(points, axis=0).max() < _UNROTATED_WITHIN:
        return Frame()
    turned = Frame(angle=angle)
    east, north = turned.to_map(turned.to_local(points).min(axis=0))
    return Frame((float(east), float(north)), angle)


def area_around(points: np.ndarray, margin: float, step: float, like: Grid | None = None) -> Grid:
    """Columns over map points and a margin (m): in another grid's frame, or on a line if they are."""
    frame = like.frame if like else frame_along(points, principal_direction(points))
    local = frame.to_local(points)
    is_line = like.is_line if like else np.ptp(local[:, 1]) <= max(0.03 * np.ptp(local[:, 0]), 1)
    if not (like or is_line):
        frame, local = Frame(), points
    x, y = (Axis.covering(v.min() - margin, v.max() + margin, step) for v in local.T)
    across = like.y if like else Axis(float(local[:, 1].mean()), 1.0, 1)
    return Grid(x, across if is_line else y, Axis(0.0, 1.0, 1), frame)


def fitted_axis(positions: np.ndarray, numbers: np.ndarray) -> tuple[Axis, np.ndarray]:
    """The axis whose samples, counted either way by ``numbers``, best match the positions.

    Each position's sample on it comes with it.
    """
    numbers = numbers - numbers.min()
    if numbers.max() == 0:
        return Axis(float(positions.mean()), 1.0, 1), numbers
    step, start = np.polyfit(numbers, positions, 1)
    low = min(start, start + step * numbers.max())
    axis = Axis(round(float(low), 4), round(abs(float(step)), 7), int(numbers.max()) + 1)
    return axis, numbers if step > 0 else numbers.max() - numbers


def line_through(points: np.ndarray, numbers: np.ndarray) -> Layout:
    """A straight line of equal steps for numbered points. A crooked one keeps its length."""
    frame = frame_along(points, principal_direction(points))
    local = frame.to_local(points)
    x, cells = fitted_axis(local[:, 0], numbers)
    # Chords of many traces follow the bends, but not the scatter.
    order = np.argsort(cells)
    corners = order[np.unique(np.append(np.arange(0, len(order), 25), len(order) - 1))]
    length = float(np.hypot(*np.diff(local[corners], axis=0).T).sum())
    if length > 1.005 * x.length:
        x = Axis(x.start - (length - x.length) / 2, length / (x.count - 1), x.count)
    return frame, x, Axis(float(local[:, 1].mean()), 1.0, 1), np.column_stack([cells, 0 * cells])


def counted_from_zero(numbers: np.ndarray) -> np.ndarray:
    """Header numbers that may step by more than one, in steps of one."""
    numbers = numbers - numbers.min()
    return numbers // max(int(np.gcd.reduce(numbers)), 1)


def grid_numbers(words: np.ndarray, traces: int = 0) -> np.ndarray | None:
    """Two header words (n, 2) as a grid's line numbers, or None if they are one line's, or junk.

    They may be a sample of so many ``traces``.
    """
    numbers = np.column_stack([counted_from_zero(column) for column in words.T])
    spans = np.ptp(numbers, axis=0)
    if not spans.all() or np.prod(spans + 1.0) > _EMPTIEST * max(len(numbers), traces):
        return None
    return numbers if abs(np.corrcoef(numbers.T)[0, 1]) < 0.999 else None


def grid_through(points: np.ndarray, numbers: np.ndarray) -> Layout:
    """A rectangular grid through points with two line numbers each (n, 2), and their cells in it."""
    basis = _affine(points, numbers)[1:]
    x_number = int(np.argmax(np.abs(basis[:, 0]) / np.linalg.norm(basis, axis=1)))
    # The longer side of the survey gives the better angle.
    longer = int(np.argmax(np.ptp(numbers, axis=0) * np.linalg.norm(basis, axis=1)))
    along = basis[longer] if longer == x_number else basis[longer, ::-1] * [1, -1]
    frame = frame_along(points, along * np.sign(along[0]))
    local = frame.to_local(points)
    x, cells_x = fitted_axis(local[:, 0], numbers[:, x_number])
    y, cells_y = fitted_axis(local[:, 1], numbers[:, 1 - x_number])
    return frame, x, y, np.column_stack([cells_x, cells_y])


def follows_a_line(points: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether points, taken in the order of their numbers, run along one line without turning back."""
    if len(np.unique(numbers)) < len(numbers):
        return False
    path = points[np.argsort(numbers)]
    steps = np.hypot(*np.diff(path, axis=0).T) / np.diff(np.sort(numbers))
    travelled = np.median(steps) * np.ptp(numbers)
    return bool(
        steps.max() < 8 * np.median(steps) and np.hypot(*(path[-1] - path[0])) > 0.45 * travelled
    )


def lattice_numbers(points: np.ndarray) -> np.ndarray:
    """Line numbers (n, 2) for distinct points of a rectangular grid; one column is 0 on a line."""
    tree = spatial.KDTree(points)
    centre = points[tree.query(np.median(points, axis=0))[1]]
    distance, index = tree.query(centre, k=min(len(points), 64))
    around = points[index[1:]] - centre
    across = around[0, ::-1] * [1, -1] / distance[1]
    sideways = np.abs(around @ across) > 0.9 * distance[1:]
    if not sideways.any():
        order = np.argsort(points @ principal_direction(points))
        gaps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
        numbers = np.zeros((len(points), 2), int)
        numbers[order[1:], 0] = np.cumsum(np.rint(gaps / np.median(gaps)))
        return numbers
    # Rounded coordinates spoil a basis taken from neighbours, so refit it over growing circles.
    fit = np.array([centre, around[0], around[sideways][0]])
    radius, distances = 3 * np.linalg.norm(fit[2]), np.linalg.norm(points - centre, axis=1)
    while True:
        numbers = np.rint((points - fit[0]) @ np.linalg.inv(fit[1:])).astype(int)
        if radius > 2 * distances.max():
            return numbers
        fit = _affine(points[distances <= radius], numbers[distances <= radius])
        radius *= 2


def _affine(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Rows: the position of number (0, 0), and the step of each number."""
    design = np.column_stack([np.ones(len(numbers)), numbers])
    return np.linalg.lstsq(design, points, rcond=None)[0]
