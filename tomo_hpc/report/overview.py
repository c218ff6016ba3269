"""The figure that the report opens with."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from tomo_hpc.data.volumes import Model, Volume
from tomo_hpc.lazy import mpl_colors
from tomo_hpc.report.ground import draw_profiles
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.seismic import draw_section
from tomo_hpc.report.style import in_kilometres, regular_panels, show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# White troughs and black peaks, and clear between them so that the velocity shows.
_SHADING = (0.0, (1, 1, 1, 0.6)), (0.5, (1, 1, 1, 0)), (0.5, (0, 0, 0, 0)), (1.0, (0, 0, 0, 0.9))


def model_over_image(model: Model, image: Volume) -> Figure:
    """The velocity in colour, shaded by the middle line of a depth image."""
    grid, line = image.grid, image.grid.y.count // 2
    y = grid.y.values[line]
    section = model.on(replace(grid.thinned(), y=replace(grid.y, start=y, count=1)))
    across, down = in_kilometres(section.grid.x), in_kilometres(section.grid.z)
    rock = section.vp[section.underground]
    limits = {"vmin": rock.min(), "vmax": rock.max()} if rock.size else {}
    figure, [[panel]], [[bar]] = regular_panels(1, 1, 4.8, [0])
    colours = {"cmap": VELOCITY_COLOURS, "interpolation": "bilinear", **limits}
    velocity = show(panel, section.vp[:, 0], across, down, **colours)
    figure.colorbar(velocity, cax=bar, label="m/s")
    draw_section(panel, image, line, in_depth=True)
    panel.images[-1].set_cmap(mpl_colors.LinearSegmentedColormap.from_list("shading", _SHADING))
    draw_profiles(panel, across.values, {k: z[:, 0] for k, z in section.boundaries().items()})
    panel.set_title("Velocity and image" + f", y = {y / 1e3:.2f} km" * (not grid.is_line))
    return figure
