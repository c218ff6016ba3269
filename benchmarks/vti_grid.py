"""δ and ε on a grid, from noisy shots over two smooth VTI earths with three wells each.

.venv/bin/python -m benchmarks.vti_grid [compacting] [shale]

Each starts from an isotropic gradient, and migrates once: with the default angles, and with wide ones.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.methods.vti_earths import INPUTS, LONG_OFFSETS, SMOOTH, rms
from tests.support import run_here
from tomo_hpc.formats.models import read_model

PICKING = {"default angles": "migrate, pick-rmo", "wide angles": LONG_OFFSETS}


def show(name, line, path):
    errors = zip(line.errors(read_model(path)), (".1%", ".3f", ".3f"))
    cells = (f"{rms(error):{form}} ({np.abs(error).max():{form}})" for error, form in errors)
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def main(folder, earth):
    line = SMOOTH[earth]
    line.write(folder)
    show(f"{earth}: the start", line, folder / "start.h5")
    for name, steps in PICKING.items():
        with contextlib.redirect_stdout(io.StringIO()):
            output = run_here(folder, f"{INPUTS}\nsteps: [{steps}, rmo-tomography]")
        show(name, line, output / "model.h5")


if __name__ == "__main__":
    print("| rms (and largest) error of | vp | δ | ε |")
    for earth in sys.argv[1:] or SMOOTH:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), earth)
