"""The acceptance flows on 2 ranks, scored against their truth, as the table of docs/results.md.

.venv/bin/python -m benchmarks.cases CASES_FOLDER [FLOW ...] [--keep DIR]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.estimates import estimated, measured
from benchmarks.launching import tomo_hpc

PERCENT, METRES, DELTA, EPSILON = "vp_rms_percent", "depth_rms_m", "delta_error", "epsilon_error"
SHOWN = {PERCENT: "{:.2f}%", METRES: "{:.1f} m", DELTA: "δ {:.4f}", EPSILON: "ε {:.4f}"}

# Each flow's case, its box (None: the worst of all), and the errors that it should not exceed.
FLOWS = {
    "stack": ("lens3d", "core", {PERCENT: 0.7, METRES: 5}),
    "stack_noisy": ("lens3d", "core", {PERCENT: 1.2, METRES: 9}),
    "rmo": ("lens3d", "core", {PERCENT: 0.85, METRES: 7}),
    "rmo_near_offset": ("lens3d", "core", {PERCENT: 0.85, METRES: 7}),
    "rmo_floating_datum": ("lens3d", "core", {PERCENT: 0.85, METRES: 7}),
    "line": ("lens2d", "core", {PERCENT: 0.7, METRES: 6}),
    "semblance": ("lens2d", "core", {PERCENT: 0.9, METRES: 7}),
    "marmousi_stack": ("marmousi2", "whole", {PERCENT: 3.1, METRES: 16}),
    "marmousi_rmo": ("marmousi2", "whole", {PERCENT: 3.1, METRES: 16}),
    "layers": ("vti_wells", None, {PERCENT: 0.1, DELTA: 0.002, EPSILON: 0.003}),
    "local": ("vti_flat", None, {EPSILON: 0.003}),
}

# These all run shots.yaml.
SHOTS = {
    "marmousi": (2.8, 9.2),
    "overthrust": (3.1, 14),
    "basin": (1.7, 5.0),
    "seabed": (2.5, 12),
    "plain3d": (0.95, 9.9),
    "hills3d": (1.3, 12),
}
FLOWS |= {name: (name, "core", dict(zip((PERCENT, METRES), goal))) for name, goal in SHOTS.items()}


def arguments_of(cases, name, scratch):
    """The flow, and any settings. The shots of a 3D case are first made in ``scratch``."""
    if name not in SHOTS:
        return [cases / "flows" / f"{name}.yaml"]
    shots = cases / name / "shots.sgy"
    if not shots.exists() and not (shots := scratch / f"{name}.sgy").exists():
        make = [sys.executable, cases / "make_shots.py", cases / name / "times.h5", shots]
        subprocess.run(make, check=True, stdout=subprocess.DEVNULL)
    return [cases / "flows/shots.yaml", "--set", f"inputs.gathers={shots.resolve()}"]


def errors_of(cases, name, output):
    case, box, goals = FLOWS[name]
    score = [sys.executable, cases / "score.py", output / "model.h5", cases / case / "truth.h5"]
    boxes = json.loads(subprocess.check_output(score))
    return {k: max(abs(boxes[b][k]) for b in ([box] if box else boxes)) for k in goals}


def row(cases, name, output):
    goals, arguments = FLOWS[name][2], arguments_of(cases, name, output.parent)
    start = time.perf_counter()
    tomo_hpc("run", *arguments, "--output", output).check_returncode()
    seconds, errors = time.perf_counter() - start, errors_of(cases, name, output)
    found, wanted = (", ".join(SHOWN[k].format(v[k]) for k in goals) for v in (errors, goals))
    verdict = ": **missed**" * any(errors[key] > goals[key] for key in goals)
    memory = f"{measured(output):.0f} ({estimated(*arguments):.0f})"
    flow = f"`shots` on `{name}`" if name in SHOTS else f"`{name}`"
    return f"| {flow} | {found} | {wanted}{verdict} | {seconds:.0f} s | {memory} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("flows", nargs="*", default=list(FLOWS))
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    print("| Flow | Error | Goal | Time | MiB per rank (estimate) |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.flows:
            print(row(options.cases, name, Path(options.keep or scratch) / name), flush=True)
