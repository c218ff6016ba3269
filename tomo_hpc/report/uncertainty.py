"""Error bars, and the resolution tests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomo_hpc.data.volumes import Model
from tomo_hpc.report.ground import depth_label
from tomo_hpc.report.models import VELOCITY_COLOURS, coverage_field
from tomo_hpc.report.style import AFTER, panels
from tomo_hpc.report.viewer import Field, Slices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TESTS = {"checkerboard": "Checkerboard", "spots": "Points"}


def error_bars(model: Model, constrained: np.ndarray) -> Slices:
    """Of a thinned model. The colours span what the data constrain."""
    assert model.vp_std is not None and model.depth_std is not None
    rock = model.vp[model.underground]
    fields = [Field("Velocity", "m/s", [model.vp], VELOCITY_COLOURS, (rock.min(), rock.max()))]
    for name, unit, values in (("velocity", "m/s", model.vp_std), ("depth", "m", model.depth_std)):
        top = np.percentile(values[constrained if constrained.any() else model.underground], 97)
        fields.append(Field(f"Deviation of {name}", unit, [values], "viridis", (0, top)))
    fields.insert(1, coverage_field(model))
    through = tuple(count // 2 for count in model.grid.shape)
    return Slices(model.grid, fields, constrained, through, model.boundaries())


def resolution_tests(
    model: Model, tests: dict[str, np.ndarray], constrained: np.ndarray, point: np.ndarray
) -> Slices:
    """Each pattern beside what was found of it, on one colour scale, through a local point."""
    fields = []
    for name, title in _TESTS.items():
        top = 100 * np.abs(tests[name]).max()
        for label, key in ((title, name), (f"{title}, as found", f"{name}_found")):
            fields.append(Field(label, "%", [100 * tests[key]], "RdBu_r", (-top, top), key != name))
    through = tuple(int(axis.nearest(value)) for axis, value in zip(model.grid.axes, point))
    return Slices(model.grid, fields, constrained, through, model.boundaries())


def depth_profiles(model: Model, constrained: np.ndarray) -> Figure:
    """The deviations against depth, where the data constrain the model."""
    figure, [row] = panels(1, 2, 3.4, sharey=True)
    levels = np.flatnonzero(constrained.any(axis=(0, 1)))
    z = model.grid.z.values[levels] / 1e3
    labels = ("velocity (m/s)", "depth (m)")
    for panel, label, values in zip(row, labels, (model.vp_std, model.depth_std)):
        assert values is not None
        found = [np.percentile(values[..., k][constrained[..., k]], [10, 50, 90]) for k in levels]
        low, middle, high = np.reshape(found, (-1, 3)).T
        panel.fill_betweenx(z, low, high, color=AFTER, alpha=0.2, label="80% of the points")
        panel.plot(middle, z, color=AFTER, label="median")
        panel.set(xlabel=f"deviation of {label}", xlim=(0, None))
    row[0].set_ylabel(depth_label(model.grid))
    row[0].invert_yaxis()
    row[1].legend()
    return figure
