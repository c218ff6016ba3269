"""What a first-arrival tomography says of the near surface: its depth, and the statics."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.first_breaks import Statics
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.rays.first_arrivals.graph import top_of
from tomo_hpc.report import verdict
from tomo_hpc.report.ground import depth_label, draw_profiles
from tomo_hpc.report.models import VELOCITY_COLOURS
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.report.style import (
    ACCENT,
    AFTER,
    in_kilometres,
    lateral_label,
    panels,
    show,
    symmetric,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MANY_AT_BASE = 0.2  # of the model's columns


def trusted_depth(model: Model, base: np.ndarray, stations: np.ndarray) -> float:
    """The median distance (m) from the ground down to the z ``base[x, y]``, at local stations."""
    grid = model.grid
    depths = sample(grid, (base - top_of(model))[..., None], stations, grid.starts[2])
    return float(f"{max(np.median(depths), grid.z.step):.3g}")


def report_near_surface(
    sheet: Sheet, model: Model, base: np.ndarray, trusted: float, statics: Statics, rms: float
) -> None:
    """``base[x, y]`` is the z (m) to which the model holds, ``trusted`` metres down. ``rms`` is
    in s."""
    section = sheet.section
    depth = f"To about {trusted:g} m below the ground; few rays go deeper."
    sizes = (
        f"{1e3 * statics.weathering.min():.1f} to {1e3 * statics.weathering.max():.1f} ms for the "
        f"weathering, and {1e3 * statics.residual.std():.1f} ms rms that are too fine for the model"
    )
    log.say(f"rms of all residuals: {1e3 * rms:.2f} ms")
    log.say(f"trusted to {trusted:g} m below the ground; statics: {sizes}")
    if (share := np.mean(model.covered[..., -1])) > _MANY_AT_BASE:
        log.warn(
            f"rays run along the model's base under {share:.0%} of it, which forces the velocities "
            "above it up. Raise `depth`, or give a deeper `model`."
        )
    verdict.add(section, verdict.Finding("How deep does it hold?", depth))
    verdict.add(section, verdict.Finding("What are the statics?", f"{sizes}."))
    if not section.doubts:
        advice = "Export the `statics`, or go on to `joint-tomography` for what lies deeper."
        section.verdict[verdict.NEXT] = advice
    section.results.update(rms=rms, trusted_depth=trusted)
    caption = "The model down to where it can be trusted (dashed), and the statics of the stations."
    sheet.figure("statics", caption, lambda: _section_and_statics(model, base, statics))


def _section_and_statics(model: Model, base: np.ndarray, statics: Statics) -> Figure:
    grid, middle = model.grid, model.grid.y.count // 2
    figure, [[section], [below]] = panels(2, 1, 3.4, sharex=True)
    x, vp, base = in_kilometres(grid.x), model.vp[:, middle], base[:, middle]
    known = model.underground[:, middle] & (grid.z.values <= base[:, None] + grid.z.step)
    limits = {"vmin": vp[known].min(), "vmax": vp[known].max()}
    image = show(section, vp, x, in_kilometres(grid.z), cmap=VELOCITY_COLOURS, **limits)
    draw_profiles(section, x.values, {name: z[:, middle] for name, z in model.boundaries().items()})
    section.plot(x.values, base / 1e3, "k--", linewidth=1)
    section.fill_between(
        x.values,
        base / 1e3,
        (grid.z.end + grid.z.step) / 1e3,
        color="white",
        alpha=0.7,
        linewidth=0,
    )
    lowest = min(base.max() + 0.3 * (base.max() - grid.z.start), grid.z.end)
    section.set(title="Velocity", ylabel=depth_label(grid), ylim=(lowest / 1e3, grid.z.start / 1e3))
    section.set_xlim(x.start, x.end)
    figure.colorbar(image, ax=section, label="m/s", pad=0.01)
    east, north = grid.frame.to_local(np.column_stack([statics.x, statics.y])).T / 1e3
    below.set_xlabel(lateral_label(grid, "x"))
    if not grid.is_line:
        shifts = 1e3 * (statics.weathering + statics.residual)
        shifts -= np.median(shifts)
        dots = below.scatter(
            east, north, 6, shifts, cmap="RdBu_r", linewidths=0, **symmetric(shifts)
        )
        figure.colorbar(dots, ax=below, label="ms from the median", pad=0.01)
        below.set(title="Weathering and residual statics", ylabel=lateral_label(grid, "y"))
        return figure
    for kind, colour in (("receiver", AFTER), ("source", ACCENT)):
        own = statics.kind == kind
        below.plot(
            east[own],
            1e3 * statics.weathering[own],
            ".",
            color=colour,
            label=f"{kind}s: weathering",
        )
        below.plot(
            east[own], 1e3 * statics.residual[own], "+", color=colour, label=f"{kind}s: residual"
        )
    below.set(title="Statics", ylabel="ms")
    below.legend(ncols=2)
    return figure
