"""A tilted axis of symmetry, as two angles in files and as its lean everywhere else.

The tilt is the angle (degrees) from the vertical, and its azimuth the direction in which the axis
leans as it goes down. The lean is the horizontal part of that unit vector, which can be interpolated
and inverted even where it is zero.
"""

from typing import Any

import numpy as np

from tomo_hpc.data.grid import Frame
from tomo_hpc.errors import InputError

ANGLES = ("tilt", "tilt_azimuth")
LEAN = ("lean_east", "lean_north")

MOST_LEAN = 0.9999
"""That of an axis which lies flat, but for rounding."""

_MOST_ACROSS = 0.05  # three degrees


def lean_of(tilt: Any, azimuth: Any) -> tuple[Any, Any]:
    """East and north, from numbers or arrays."""
    size = np.clip(np.sin(np.radians(tilt)), -MOST_LEAN, MOST_LEAN)
    return size * np.sin(np.radians(azimuth)), size * np.cos(np.radians(azimuth))


def angles_of(east: Any, north: Any) -> tuple[Any, Any]:
    """The inverse of ``lean_of``, with a tilt from 0 to 90 and an azimuth from 0 to 360."""
    tilt = np.degrees(np.arcsin(np.minimum(np.hypot(east, north), 1)))
    return tilt, np.degrees(np.arctan2(east, north)) % 360


def lean_in(frame: Frame, east: Any, north: Any) -> tuple[Any, Any]:
    """Along a frame's x and y."""
    (a, b), (c, d) = frame.rotation.tolist()
    return a * east + b * north, c * east + d * north


def lean_on_map(frame: Frame, x: Any, y: Any) -> tuple[Any, Any]:
    """The inverse of ``lean_in``."""
    return lean_in(Frame(angle=-frame.angle), x, y)


def lean_across(dip_x: Any, dip_y: Any) -> tuple[Any, Any]:
    """That of the normal to beds with these dz/dx and dz/dy, which leans up their dip."""
    length = np.sqrt(1 + dip_x**2 + dip_y**2)
    return -dip_x / length, -dip_y / length


def check_along_line(frame: Frame, east: Any, north: Any, whose: str) -> None:
    """Refuse a lean across a line: its rays would leave the plane in which its tables keep them."""
    if np.abs(lean_in(frame, east, north)[1]).max() > _MOST_ACROSS:
        along = (frame.angle + 90) % 180
        raise InputError(
            f"{whose}: on a line the axis must lean along it. Give the apparent `tilt`, and a "
            f"`tilt_azimuth` of {along:.0f} or {along + 180:.0f}."
        )
