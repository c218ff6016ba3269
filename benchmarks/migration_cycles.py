"""One migration with nonlinear tomography, against cycles of migration and a linear update.

Both start from the same wrong model. The nonlinear tomography has its defaults. Those would hold a
single update back, so each cycle tries several dampings and scales, keeps the one that comes closest
to the truth, and pays for that one alone. The cycles end once they are within a tenth of the
nonlinear error, or after six. Times are CPU seconds on one rank, without figures.

.venv/bin/python -m benchmarks.migration_cycles [--kind 2d|3d]
"""

import argparse
import contextlib
import io
import itertools
import json
import tempfile
import time
from pathlib import Path

import yaml

from tests.support import run_here
from tomo_hpc.formats.models import read_model
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import WIDTHS, write_synthetic

MOST_CYCLES = 6
AS_GOOD = 1.1
DAMPINGS = (None, 0.05, 0.02, 0.007)  # None is chosen on held-out picks; the others fit all picks


def timed(folder, inputs, steps):
    """The output folder of a flow, and its seconds."""
    flow = {"inputs": {name: str(path) for name, path in inputs.items()}, "steps": steps}
    clock = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        output = run_here(Path(tempfile.mkdtemp(dir=folder)), json.dumps(flow))
    return output, time.process_time() - clock


def picked(folder, model):
    """The inputs of a tomography, and the seconds of migration and picking."""
    inputs = {"gathers": folder / "shots.sgy", "model": model}
    output, seconds = timed(folder, inputs, [{"migrate": {"compare": False}}, "pick-rmo"])
    return {"model": model, "rmo_picks": output / "02-pick-rmo/rmo_picks.h5"}, seconds


def main(folder, kind):
    earth = Earth(kind == "2d", WIDTHS[kind])
    write_synthetic(folder, kind, 0, None)

    def updated(inputs, **options):
        output, seconds = timed(folder, inputs, [{"rmo-tomography": options}])
        return earth.error(read_model(output / "model.h5")), seconds, output, options

    updated(picked(folder, folder / "start.h5")[0], iterations=1)  # loads the kernels
    inputs, imaging = picked(folder, folder / "start.h5")
    target, solving, output, _ = updated(inputs)
    print(f"nonlinear: {target:.2%}; migration and picking {imaging:.1f} s, update {solving:.1f} s")
    [step] = yaml.safe_load((output / "resolved.yaml").read_text())["steps"]
    scales, once, total = step["rmo-tomography"]["scales"], imaging + solving, 0.0
    for cycle in range(1, MOST_CYCLES + 1):
        counts = {min(cycle + 1, len(scales)), len(scales)}
        error, solving, output, options = min(
            updated(inputs, iterations=1, damping=damping, scales=scales[:count])
            for damping, count in itertools.product(DAMPINGS, counts)
        )
        total += imaging + solving
        print(
            f"cycle {cycle}: {error:.2%} in {total / once:.1f} times the time; migration and picking "
            f"{imaging:.1f} s, update {solving:.1f} s with {len(options['scales'])} scales and "
            f"damping {options['damping']}",
            flush=True,
        )
        if error <= AS_GOOD * target:
            break
        inputs, imaging = picked(folder, output / "model.h5")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kind", choices=("2d", "3d"), default="2d")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().kind)
