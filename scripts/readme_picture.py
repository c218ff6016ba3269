"""Draws the README's picture from a finished demo.

.venv/bin/python scripts/readme_picture.py runs/demo docs/demo.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap

from tomo_hpc.formats.models import read_model
from tomo_hpc.report.style import in_kilometres, panels, show

start, result, truth = (
    read_model(Path(sys.argv[1], name)) for name in ("start.h5", "run/model.h5", "truth.h5")
)
axes, line = list(map(in_kilometres, truth.grid.axes[::2])), np.s_[:, truth.grid.y.count // 2]
velocity = {"cmap": "turbo", "vmin": truth.vp.min(), "vmax": truth.vp.max()}
figure, [row] = panels(1, 4, 2.7, sharey=True)
for panel, title, model in zip(row, ("Start", "Result", "Truth"), (start, result, truth)):
    image = show(panel, model.vp[line], *axes, interpolation="bilinear", **velocity)
    panel.set(title=title, xlabel="x (km)")
figure.colorbar(image, ax=row[:3], label="m/s", pad=0.01)
image = show(row[3], result.depth_std[line], *axes, interpolation="bilinear", vmin=0, vmax=15)
figure.colorbar(image, ax=row[3], label="m")
row[3].set(title="Deviation of depth", xlabel="x (km)")
row[0].set_ylabel("depth (km)")
for panel in row[1::2]:
    show(panel, np.where(result.covered, np.nan, 0)[line], *axes, cmap=ListedColormap(["0.8"]))
figure.savefig(sys.argv[2], dpi=100)
