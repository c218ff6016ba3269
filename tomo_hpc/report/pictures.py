"""A figure as the page holds it: whole for a wide screen, and in panels for a narrow one.

Its pixels are in the page once. Each panel shows a part of them, with labels that are the page's
own text, and so do not shrink.
"""

import base64
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import Path

from tomo_hpc.lazy import Image
from tomo_hpc.report.layout import PNG_KEY, Panel, Scale

# CSS pixels: a panel's width on the narrowest screen, its heights, and the room for a tick's text.
_WIDTH, _LOWEST, _HIGHEST = 260, 130, 320
_LETTER, _LINE = 7.5, 16


@dataclass(frozen=True)
class Picture:
    """``panels`` is empty for a file of a release that did not note them."""

    address: str
    size: tuple[int, int]
    panels: list[Panel]

    @classmethod
    def read(cls, path: Path) -> "Picture":
        with Image.open(path) as image:
            image.convert("RGB").save(packed := io.BytesIO(), "webp", quality=80, method=0)
            panels = json.loads(image.info.get(PNG_KEY, "[]"))
        address = f"data:image/webp;base64,{base64.b64encode(packed.getvalue()).decode()}"
        return cls(address, image.size, panels)


def height_of(panel: Panel) -> int:
    """In CSS pixels: between its height as drawn, and that which would keep its shape."""
    *_, width, height = panel["box"]
    return round(min(max(height * (_WIDTH / max(width, 1)) ** 0.5, _LOWEST), _HIGHEST))


def ticks_across(scale: Scale) -> list[tuple[float, str]]:
    """As many as have room side by side."""
    return _thinned(scale, lambda text: _LETTER * (len(text) + 1) / _WIDTH)


def ticks_upwards(panel: Panel) -> list[tuple[float, str]]:
    """As many as have room above each other."""
    return _thinned(panel["upwards"], lambda _: _LINE / height_of(panel))


def _thinned(scale: Scale, share_taken: Callable[[str], float]) -> list[tuple[float, str]]:
    choices = (scale["ticks"][::stride] for stride in count(1))
    return next(
        ticks
        for ticks in choices
        if all(
            last - first >= (share_taken(one) + share_taken(other)) / 2
            for (first, one), (last, other) in pairwise(ticks)
        )
    )
