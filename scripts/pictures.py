"""Draws the README's picture from a finished demo.

.venv/bin/python scripts/readme_picture.py runs/demo docs/demo.png
"""

import sys
from pathlib import Path

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.volumes import read_volume
from tomo_hpc.report.style import in_kilometres, panels, show, symmetric

demo = Path(sys.argv[1])
truth, result = (read_model(demo / name) for name in ("truth.h5", "run/model.h5"))
image = read_volume(max(demo.glob("run/*-migrate/image.h5")), "image")
figure, [row] = panels(1, 4, 2.7)

file = TraceFile(demo / "shots.sgy")
shots = file.samples(file.count - 49 * 40 + np.arange(98))  # two whole shots near the middle
show(row[0], shots, Axis(1, 1, len(shots)), file.time, cmap="gray_r", **symmetric(shots))
row[0].set(title="Shots", xlabel="trace", ylabel="time (s)")

velocity = {"cmap": "turbo", "vmin": truth.vp.min(), "vmax": truth.vp.max()}
for panel, title, model in zip(row[1:], ("Model", "Truth"), (result, truth)):
    axes = map(in_kilometres, model.grid.axes[::2])
    shown = show(panel, model.vp[:, 0], *axes, interpolation="bilinear", **velocity)
    panel.set_title(title)
figure.colorbar(shown, ax=row[1:3], label="m/s", pad=0.01)
section = image.read(slice(None), slice(None))[:, 0]
axes = map(in_kilometres, image.grid.axes[::2])
show(row[3], section, *axes, cmap="gray_r", **symmetric(section))
row[3].set_title("Image")
for panel in row[1:]:
    panel.set(xlabel="x (km)", ylabel="depth (km)", xlim=(0.5, 5.5), ylim=(2.6, 0))
figure.savefig(sys.argv[2], dpi=100)
