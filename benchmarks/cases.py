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
    "stack": ("lens3d", "core", {PERCENT: 1.3, METRES: 9}),
    "stack_noisy": ("lens3d", "core", {PERCENT: 2.2, METRES: 16}),
    "rmo": ("lens3d", "core", {PERCENT: 1.2, METRES: 8}),
    "rmo_near_offset": ("lens3d", "core", {PERCENT: 1.4, METRES: 10}),
    "rmo_floating_datum": ("lens3d", "core", {PERCENT: 2.0, METRES: 15}),
    "line": ("lens2d", "core", {PERCENT: 2.2, METRES: 14}),
    "semblance": ("lens2d", "core", {PERCENT: 2.5, METRES: 18}),
    "marmousi_stack": ("marmousi2", "whole", {PERCENT: 3.1, METRES: 16}),
    "marmousi_rmo": ("marmousi2", "whole", {PERCENT: 2.3, METRES: 11}),
    "layers": ("vti_wells", None, {PERCENT: 0.5, DELTA: 0.01, EPSILON: 0.015}),
    "local": ("vti_flat", None, {EPSILON: 0.003}),
}


def row(cases, name, output):
    (case, box, goals), flow = FLOWS[name], cases / "flows" / f"{name}.yaml"
    start = time.perf_counter()
    tomo_hpc("run", flow, "--output", output).check_returncode()
    seconds = time.perf_counter() - start
    score = [sys.executable, cases / "score.py", output / "model.h5", cases / case / "truth.h5"]
    boxes = json.loads(subprocess.check_output(score))
    errors = {k: max(abs(boxes[b][k]) for b in ([box] if box else boxes)) for k in goals}
    found, wanted = (", ".join(SHOWN[k].format(v[k]) for k in goals) for v in (errors, goals))
    verdict = ": **missed**" * any(errors[key] > goals[key] for key in goals)
    memory = f"{measured(output):.0f} ({estimated(flow):.0f})"
    return f"| `{name}` | {found} | {wanted}{verdict} | {seconds:.0f} s | {memory} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("flows", nargs="*", default=list(FLOWS))
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    options = parser.parse_args()
    print("| Flow | Error | Goal | Time | MiB per rank (estimate) |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.flows:
            print(row(options.cases, name, Path(options.keep or scratch) / name), flush=True)
