"""Where a drawn figure's panels lie, and all the words around them.

A figure's PNG carries this, so that the page can cut its panels out and label them anew.
Boxes are left, top, width and height in pixels, and a share runs from 0 to 1 along an axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from tomo_hpc.lazy import mpl_colors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure
    from matplotlib.transforms import BboxBase

PNG_KEY = "tomo-hpc panels 1"
"""The keyword of the PNG's text. Its number is the version of these dictionaries."""

GATHERS_PANEL = "gathers"
"""The name of a panel of common-image gathers, which the report may open with."""

_BAR_COLOURS = 17

Box = list[int]


class Scale(TypedDict):
    """An axis. Each tick is a share, from the left or the bottom, and its text."""

    label: str
    ticks: list[tuple[float, str]]


class Panel(TypedDict):
    """``name`` is the ``gid`` of the axes. Each entry of ``legend`` is the box of a symbol and its
    meaning, and each of ``notes`` the box of some text inside the panel and that text.
    """

    name: str
    title: str
    box: Box
    keeps_shape: bool
    across: Scale
    upwards: Scale
    bar: Scale | None
    colours: list[str]
    legend: list[tuple[Box, str]]
    notes: list[tuple[Box, str]]


def panels_of(figure: Figure) -> list[Panel]:
    """In reading order. The figure must have been drawn."""
    # Matplotlib has no public way from a colour bar's axes to the bar.
    bars = {axes: bar for axes in figure.axes if (bar := getattr(axes, "_colorbar", None))}
    shown = [axes for axes in figure.axes if axes.axison and axes not in bars]
    shown.sort(key=lambda axes: (-round(axes.bbox.y1), axes.bbox.x0))
    return [_panel(axes, shown, _bar_of(axes, list(bars.values()))) for axes in shown]


def _panel(axes: Axes, shown: list[Axes], bar: Colorbar | None) -> Panel:
    # Panels that share an axis write what their row or their column has in common only once.
    x, y = axes.bbox.get_points().mean(axis=0)
    row = [other for other in shown if _shares(other, axes, "y") and other.bbox.containsy(y)]
    column = [other for other in shown if _shares(other, axes, "x") and other.bbox.containsx(x)]
    title, across, upwards = (
        next(filter(None, map(text, [axes, *others])), "")
        for text, others in (
            (type(axes).get_title, column),
            (type(axes).get_xlabel, column),
            (type(axes).get_ylabel, row),
        )
    )
    colours = bar.cmap(np.linspace(0, 1, _BAR_COLOURS)) if bar else []
    return Panel(
        name=axes.get_gid() or "",
        title=title,
        box=_box(axes, axes.bbox),
        keeps_shape=axes.get_aspect() != "auto",
        across=_scale(axes.xaxis, across),
        upwards=_scale(axes.yaxis, upwards),
        bar=_scale(bar.ax.yaxis, bar.ax.get_ylabel()) if bar else None,
        colours=[mpl_colors.to_hex(colour) for colour in colours],
        legend=list(_legend(axes)),
        notes=[(_box(axes, note.get_window_extent()), note.get_text()) for note in axes.texts],
    )


def _shares(one: Axes, other: Axes, name: str) -> bool:
    shared = one.get_shared_x_axes() if name == "x" else one.get_shared_y_axes()
    return shared.joined(one, other)


def _box(axes: Axes, extent: BboxBase) -> Box:
    left, right = round(extent.x0), round(extent.x1)
    top, bottom = (round(axes.figure.bbox.height - y) for y in (extent.y1, extent.y0))
    return [left, top, right - left, bottom - top]


def _scale(axis: Any, label: str) -> Scale:
    """From the locators and formatters, since a shared axis hides its own ticks' text."""
    forward = axis.get_transform().transform
    first, last = forward(axis.get_view_interval())
    ticks = []
    for places, formatter in (
        (axis.get_majorticklocs(), axis.get_major_formatter()),
        (axis.get_minorticklocs(), axis.get_minor_formatter()),
    ):
        shares = ((forward(np.asarray(places, float)) - first) / (last - first)).round(3)
        texts = formatter.format_ticks(places)
        ticks += [(float(s), text) for s, text in zip(shares, texts) if text and 0 <= s <= 1]
    if factor := axis.get_major_formatter().get_offset():
        label += f" × {factor}"
    return Scale(label=label, ticks=sorted(ticks))


def _bar_of(axes: Axes, bars: list[Colorbar]) -> Colorbar | None:
    """Its own, or one that it shares: that is, one with the same colours over the same range."""
    drawn: list[Any] = [*axes.images, *axes.collections]
    own = (each.colorbar for each in drawn if each.colorbar)
    shared = (
        bar
        for each in drawn
        for bar in bars
        if each.get_array() is not None
        and (each.cmap.name, each.get_clim()) == (bar.cmap.name, bar.mappable.get_clim())
    )
    return next(own, None) or next(shared, None)


def _legend(axes: Axes) -> Iterator[tuple[Box, str]]:
    legend = axes.get_legend()
    if legend is None:
        return
    for text in legend.get_texts():
        left, top, _, height = _box(axes, text.get_window_extent())
        letter = text.get_fontproperties().get_size_in_points() * axes.figure.dpi / 72
        length, gap = round(legend.handlelength * letter), round(legend.handletextpad * letter)
        yield [left - gap - length, top, length, height], text.get_text()
