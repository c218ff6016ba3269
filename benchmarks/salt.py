"""Stack tomography at the size of Bakulin's synthetic, around a salt-like body, on 2 ranks.

.venv/bin/python -m benchmarks.salt FOLDER

The first run makes the picks in the folder, which is not timed.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.launching import tomo_hpc
from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth, Reflector
from tomo_hpc.synthetic.stack_picks import stack_picks

FLOW = """
inputs: {model: start.h5, stack_picks: picks.h5}
steps:
  - stack-tomography:
      grid: [200, 200, 50]
      iterations: 5
      irls_iterations: 10
      lsqr_iterations: 20
      damping: 0.02
      strategy: individual
      scales: [[6000, 3000], [3000, 1500], [1500, 800], [1000, 500], [800, 300]]
      tolerance: 0
      ray_step: 0.025
"""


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


EARTH = SaltEarth(width=12000.0)


def prepare(folder):
    write_picks(folder / "picks.h5", "stack_picks", stack_picks(EARTH, 82, ray_step=0.02))
    parallel.on_root(lambda: write_model(folder / "start.h5", EARTH.start()))


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "start.h5").exists():
        command = ["mpirun", "-n", "2", sys.executable, "-m", __spec__.name, folder, "prepare"]
        subprocess.run(command, env=parallel.local_mpi(), check=True)
    (folder / "flow.yaml").write_text(FLOW)
    with tempfile.TemporaryDirectory(dir=folder) as output:
        start = time.perf_counter()
        run = tomo_hpc("run", folder / "flow.yaml", "--output", output)
        seconds = time.perf_counter() - start
        print(run.stdout, run.stderr)
        run.check_returncode()
        summary = json.loads(Path(output, "summary.json").read_text())
        errors = (EARTH.error(m) for m in (EARTH.start(), read_model(Path(output, "model.h5"))))
        nonzeros = summary["steps"][0]["iterations"][-1]["nonzeros"]
        print(f"{seconds:.0f} s, {summary['peak_mebibytes']} MiB per rank, {nonzeros:,} nonzeros")
        print("velocity error: {:.1%} at the start, {:.1%} at the end".format(*errors))


if __name__ == "__main__":
    (prepare if sys.argv[2:] else main)(Path(sys.argv[1]))
