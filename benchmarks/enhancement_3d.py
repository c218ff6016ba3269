"""A noisy 3D orthogonal survey from shots to a model on 2 ranks, with and without `enhance`.

.venv/bin/python -m benchmarks.enhancement_3d [--snr DB] [--keep DIR]
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.launching import tomo_hpc
from tomo_hpc.data.volumes import Model, resample
from tomo_hpc.formats.models import read_model
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import WIDTHS

CHAIN = "velocity-analysis, stack, pick-stack, dix, stack-tomography"
EARTH = Earth(width=WIDTHS["3d"])


def compare(folder, snr):
    print(tomo_hpc("synth", "3d", "--snr", snr, "--output", folder).stdout.splitlines()[-1])
    for name, steps in (("plain", CHAIN), ("enhanced", f"enhance, {CHAIN}")):
        flow = folder / f"{name}.yaml"
        flow.write_text(f"inputs: {{gathers: shots.sgy}}\nsteps: [{steps}]\noutput: {name}")
        start, result = time.perf_counter(), tomo_hpc("run", flow)
        if result.returncode:
            print(f"{name}: {result.stderr.splitlines()[0]}")
            continue
        model = read_model(folder / name / "model.h5")
        error = EARTH.error(Model(EARTH.grid, resample(model.grid, model.vp, EARTH.grid)))
        print(f"{name}: velocity error {error:.2%}, {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--snr", type=float, default=-20)
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave the results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(options.keep or Path(scratch), options.snr)
