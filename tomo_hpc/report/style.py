"""The look that all figures share."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.formats.png import write_png
from tomo_hpc.lazy import mpl, mpl_agg, mpl_figure, mpl_ticker, mpl_transforms
from tomo_hpc.report.layout import PNG_KEY, panels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BEFORE, AFTER, ACCENT = "#9aa3ad", "#1f6fb2", "#d9822b"
WIDTH = 13.0  # inches
# Inches around a regular panel, and for a colour bar: its gap, its width, and both with its labels.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.72, 0.1, 0.28, 0.48
_BAR_GAP, _BAR_WIDTH, _BAR_ROOM = 0.1, 0.14, 0.8
_SHORT_AXIS = 0.8  # km
_TICK_INTERVALS = 6  # at most, on a regular panel

_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or each title's place is searched for, among all the ticks
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "legend.frameon": False,
    "text.parse_math": False,  # names from users' files stay text
}


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure of the page's width, and its 2D array of panels, each ``height`` inches high."""
    mpl.rcParams.update(_LOOK)
    figure = mpl_figure.Figure(figsize=(WIDTH, rows * height), dpi=100, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def regular_panels(
    rows: int, columns: int, height: float, barred: Sequence[int] = ()
) -> tuple[Figure, np.ndarray, np.ndarray]:
    """The same with fixed margins, which draw in half the time. They suit short numbers at ticks.

    It also returns axes (row, bar) for a colour bar to the right of each of the ``barred`` columns.
    """
    mpl.rcParams.update(_LOOK)
    figure = mpl_figure.Figure(figsize=(WIDTH, rows * height), dpi=100)
    pitch = (WIDTH - _BAR_ROOM * len(barred)) / columns
    grid, bars = np.empty((rows, columns), object), np.empty((rows, len(barred)), object)

    def axes(row: int, left: float, width: float) -> Axes:
        bottom, tall = (rows - 1 - row) * height + _BOTTOM, height - _TOP - _BOTTOM
        whole = rows * height
        return figure.add_axes((left / WIDTH, bottom / whole, width / WIDTH, tall / whole))

    for row, column in np.ndindex(rows, columns):
        earlier = sum(other < column for other in barred)
        left = column * pitch + earlier * _BAR_ROOM
        grid[row, column] = axes(row, left + _LEFT, pitch - _LEFT - _RIGHT)
        grid[row, column].locator_params(nbins=_TICK_INTERVALS)
        if column in barred:
            bars[row, earlier] = axes(row, left + pitch - _RIGHT + _BAR_GAP, _BAR_WIDTH)
    return figure, grid, bars


def lateral_label(grid: Grid, name: str) -> str:
    """The label of the x or y axis, in kilometres."""
    return f"{name} (km)" if grid.frame.is_map else f"grid {name} (km)"


def in_kilometres(axis: Axis) -> Axis:
    """An axis of metres, for display."""
    return Axis(axis.start / 1e3, axis.step / 1e3, axis.count)


def show(panel: Axes, values: np.ndarray, across: Axis, down: Axis, **options: Any) -> Any:
    """Draw ``values[across, down]`` with each sample at its coordinate."""
    left, right = across.start - across.step / 2, across.end + across.step / 2
    top, bottom = down.start - down.step / 2, down.end + down.step / 2
    return panel.imshow(values.T, extent=(left, right, bottom, top), aspect="auto", **options)


def fit_scale(panel: Axes, misfits: Sequence[float]) -> None:
    """A vertical axis from zero, or a logarithmic one for misfits that fall twentyfold."""
    if misfits[0] > 20 * misfits[-1] > 0:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)


def count_across(panel: Axes, label: str = "iteration") -> None:
    """A horizontal axis of whole numbers."""
    panel.set_xlabel(label)
    panel.xaxis.set_major_locator(mpl_ticker.MaxNLocator(integer=True))


def symmetric(values: np.ndarray, percentile: float = 99.0) -> dict[str, float]:
    """Colour limits centred on zero."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    limit = float(np.percentile(sizes, percentile)) if sizes.size else 1.0
    return {"vmin": -limit, "vmax": limit}


def save(figure: Figure, path: Path) -> None:
    """Write a PNG, with a note of its panels. ``savefig`` would go through the figure twice."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            _in_metres_if_short(axis)
            if axis.get_scale() == "log":
                _plain_numbers(axis)
        if panel.get_aspect() == "auto" and panel.get_box_aspect() is None:
            _measure_once(panel)
    canvas = mpl_agg.FigureCanvasAgg(figure)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        canvas.draw()
        codes = re.findall(r"Glyph (\d+)", " ".join(str(own.message) for own in caught))
        if codes:
            _spell_out(figure, set(map(int, codes)))
            canvas.draw()
        note = PNG_KEY, json.dumps(panels_of(figure), separators=(",", ":"))
    write_png(path, np.asarray(canvas.buffer_rgba()), note)


def _plain_numbers(axis: Any) -> None:
    """A logarithmic axis would label its ticks with formulas, which these figures take as text."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(mpl_ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(
        mpl_ticker.StrMethodFormatter("{x:g}") if high < 10 * low else mpl_ticker.NullFormatter()
    )


def _spell_out(figure: Figure, missing: set[int]) -> None:
    """Put the numbers of characters that the font lacks in place of boxes that all look alike."""
    numbers = {code: f"[{code:X}]" for code in missing}
    texts: list[Any] = figure.findobj(lambda artist: hasattr(artist, "set_text"))
    for text in texts:
        text.set_text(text.get_text().translate(numbers))


def _in_metres_if_short(axis: Any) -> None:
    """Figures are drawn in kilometres, which suit no survey of a few hundred metres."""
    label, ends = axis.get_label_text(), axis.get_view_interval()
    if "(km)" in label and np.ptp(ends) < _SHORT_AXIS:
        axis.set_label_text(label.replace("(km)", "(m)"))
        axis.set_major_formatter(lambda value, _: f"{1e3 * value:.8g}")


def _measure_once(panel: Axes) -> None:
    """Let a panel keep the margins that its labels first need, which the layout asks for twice."""
    measure: Any = panel.get_tightbbox
    margins: list[np.ndarray] = []

    def with_margins(*arguments: Any, **named: Any) -> Any:
        if not margins:
            margins.append(measure(*arguments, **named).get_points() - panel.bbox.get_points())
        return mpl_transforms.Bbox(panel.bbox.get_points() + margins[0])

    panel.get_tightbbox = with_margins  # type: ignore[method-assign]
