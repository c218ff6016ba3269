"""Stack tomography at the two sizes of Bakulin et al. (2021), on 2 ranks.

.venv/bin/python -m benchmarks.scale salt|unknowns FOLDER

`salt` is their synthetic's size, and `unknowns` one iteration with 10^8 of them. The first run makes
the picks in the folder, which is not timed. Memory is the fall of what the machine has available,
so nothing else should run.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.launching import command
from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth, Reflector
from tomo_hpc.synthetic.stack_picks import stack_picks

SALT = """
      grid: [200, 200, 50]
      iterations: 5
      irls_iterations: 10
      strategy: individual
      scales: [[6000, 3000], [3000, 1500], [1500, 800], [1000, 500], [800, 300]]
"""
UNKNOWNS = """
      grid: [50, 50, 25]
      misfit: rays
      iterations: 1
      irls_iterations: 2
      scales: [[2000, 800]]
      coarsening: false
"""
FLOW = """
inputs: {model: start.h5, stack_picks: picks.h5}
steps:
  - stack-tomography:
      lsqr_iterations: 20
      damping: 0.02
      tolerance: 0
      ray_step: 0.025"""


class SaltEarth(Earth):
    """241 x 241 x 676 samples, with a smooth pillow that is half as fast again as the rock around."""

    @property
    def grid(self):
        across = Axis(0.0, self.width / 240, 241)
        return Grid(across, across, Axis(0.0, 8.0, 676))

    @property
    def reflectors(self):
        return [Reflector(depth, 0.02 * depth, False) for depth in range(500, 4500, 430)]

    def truth(self):
        x, y, z = np.ix_(*(axis.values.astype(np.float32) for axis in self.grid.axes))
        radius = np.sqrt(
            ((x - 6000) / 2300) ** 2 + ((y - 5800) / 2900) ** 2 + ((z - 2600) / 700) ** 2
        )
        rock = 1850 + 0.45 * z + 0.01 * (x - 6000)
        return Model(self.grid, rock + (4500 - rock) / (1 + np.exp(4 * (radius - 1))))

    def error(self, model):
        box = np.s_[60:181, 60:181, 25:525]
        return float(np.sqrt(np.mean((model.vp[box] / self.truth().vp[box] - 1) ** 2)))


class WideEarth(Earth):
    """1000 x 1000 x 100 samples."""

    @property
    def grid(self):
        across = Axis(0.0, 50.0, 1000)
        return Grid(across, across, Axis(0.0, 25.0, 100))

    @property
    def reflectors(self):
        return [Reflector(depth, 0.03 * depth, False) for depth in range(450, 2100, 400)]

    def truth(self):
        x, y, z = np.ix_(*(axis.values.astype(np.float32) for axis in self.grid.axes))
        return Model(
            self.grid, (1850 + 0.55 * z) * (1 + 0.04 * np.sin(x / 1500) * np.cos(y / 1900))
        )

    def error(self, model):
        box = np.s_[250:750, 250:750, 8:76]
        return float(np.sqrt(np.mean((model.vp[box] / self.truth().vp[box] - 1) ** 2)))


CASES = {
    "salt": (SaltEarth(width=12000.0), 82, SALT),
    "unknowns": (WideEarth(width=49950.0), 248, UNKNOWNS),
}


def prepare(name, folder):
    earth, spacing, _ = CASES[name]
    write_picks(folder / "picks.h5", "stack_picks", stack_picks(earth, spacing, ray_step=0.02))
    parallel.on_root(lambda: write_model(folder / "start.h5", earth.start()))


def available():
    return 1024 * int(re.search(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())[1])


def watched(*arguments):
    """The seconds that the program takes, and the most GiB."""
    start, levels = time.perf_counter(), [available()]
    with subprocess.Popen(command(arguments, 2), env=parallel.local_mpi()) as run:
        while run.poll() is None:
            levels.append(available())
            time.sleep(0.1)
    assert run.returncode == 0
    return time.perf_counter() - start, (levels[0] - min(levels)) / 2**30


def main(name, folder):
    earth, _, options = CASES[name]
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "start.h5").exists():
        launch = ["mpirun", "-n", "2", sys.executable, "-m", __spec__.name, name, folder, "prepare"]
        subprocess.run(launch, env=parallel.local_mpi(), check=True)
    (folder / "flow.yaml").write_text(FLOW + options)
    with tempfile.TemporaryDirectory(dir=folder) as output:
        seconds, memory = watched("run", folder / "flow.yaml", "--output", output)
        summary = json.loads(Path(output, "summary.json").read_text())
        errors = (earth.error(m) for m in (earth.start(), read_model(Path(output, "model.h5"))))
        last = summary["steps"][0]["iterations"][-1]
        print(f"{8 * last['picks_kept']:,} ray pairs, {last['nonzeros']:,} nonzeros")
        print(f"{seconds:.0f} s, {memory:.1f} GiB; {summary['peak_mebibytes']} MiB on one rank")
        print("velocity error: {:.1%} at the start, {:.1%} at the end".format(*errors))


if __name__ == "__main__":
    (prepare if sys.argv[3:] else main)(sys.argv[1], Path(sys.argv[2]))
