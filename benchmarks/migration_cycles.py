"""One migration with nonlinear tomography, against cycles of migration and a linear update.

Both start from the same wrong model. The cycles run until they are as close to the truth as the
nonlinear tomography came, or stop improving. Times are the steps' on 2 ranks, figures included.

.venv/bin/python -m benchmarks.migration_cycles [--kind 2d|3d]
"""

import argparse
import json
import tempfile
from pathlib import Path

from benchmarks.launching import tomo_hpc
from tomo_hpc.formats.models import read_model
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import WIDTHS

MOST_CYCLES = 8


def cycle(folder, earth, name, start, options):
    """The model's error after one round, and the seconds of migration, picking and tomography."""
    flow = folder / f"{name}.yaml"
    flow.write_text(
        f"inputs: {{gathers: shots.sgy, model: {start}}}\noutput: {name}\n"
        f"steps: [migrate, pick-rmo, {{rmo-tomography: {options}}}]"
    )
    tomo_hpc("run", flow).check_returncode()
    seconds = [
        step["seconds"]
        for step in json.loads((folder / name / "summary.json").read_text())["steps"]
    ]
    error = earth.error(read_model(folder / name / "model.h5"))
    print(
        f"{name}: error {error:.2%}; migrate {seconds[0]} s, pick {seconds[1]} s, update {seconds[2]} s"
    )
    return error, sum(seconds)


def main(folder, kind):
    earth = Earth(kind == "2d", WIDTHS[kind])
    tomo_hpc("synth", kind, "--snr", 0, "--output", folder).check_returncode()
    cycle(folder, earth, "compiling", "start.h5", "{iterations: 1}")
    target, once = cycle(folder, earth, "nonlinear", "start.h5", "{}")
    start, total, best, cycles = "start.h5", 0.0, 1.0, 0
    while cycles < MOST_CYCLES and best > target:
        error, seconds = cycle(folder, earth, f"cycle{cycles + 1}", start, "{iterations: 1}")
        if error > 0.98 * best:
            break
        cycles, total, best = cycles + 1, total + seconds, error
        start = f"cycle{cycles}/model.h5"
    print(
        f"{cycles} cycles reached {best:.2%} against {target:.2%} in {total / once:.1f} times the time"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kind", choices=("2d", "3d"), default="2d")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().kind)
