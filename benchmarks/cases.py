"""The acceptance flows on 2 ranks, scored against their truth, as the table of docs/results.md.

.venv/bin/python -m benchmarks.cases CASES_FOLDER [FLOW ...] [--keep DIR]

`build_marmousi` and the like run `tomo-hpc build` on a case. It exits with 1 if any figure is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import yaml

from benchmarks.estimates import estimated, measured
from benchmarks.launching import tomo_hpc
from tests.support import depth_errors
from tomo_hpc.formats.models import read_model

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
    "tti": ("tti", None, {PERCENT: 0.5, DELTA: 0.01, EPSILON: 0.015}),
    "local": ("vti_flat", None, {EPSILON: 0.003}),
    "first_arrivals": ("foothills", "shallow", {PERCENT: 3.5, METRES: 4.5}),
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

BUILDS = {
    "marmousi": (2.0, 9),
    "overthrust": (2.5, 11),
    "basin": (1.4, 4.5),
    "seabed": (1.8, 8),
    "plain3d": (0.8, 6),
    "hills3d": (0.9, 7),
    "foothills": (2.5, 15),
}
FLOWS |= {
    f"build_{name}": (name, "core", dict(zip((PERCENT, METRES), goal)))
    for name, goal in BUILDS.items()
}
NEAR_SURFACES = {"build_foothills": {PERCENT: 5, METRES: 8}}  # in the box `shallow`
LEAST_FLATNESS, LEAST_WITHIN = 0.98, 0.85  # of the true model's, and of the depths
MOST_SECONDS, MOST_MEBIBYTES = {True: 300, False: 900}, {True: 1024, False: 3072}  # 2D, 3D


def shots_of(cases, name, scratch):
    """Those of a 3D case are first made in ``scratch``."""
    shots = cases / name / "shots.sgy"
    if not shots.exists() and not (shots := scratch / f"{name}.sgy").exists():
        make = [sys.executable, cases / "make_shots.py", cases / name / "times.h5", shots]
        subprocess.run(make, check=True, stdout=subprocess.DEVNULL)
    return shots.resolve()


def arguments_of(cases, name, scratch):
    """The flow, and any settings."""
    if name not in SHOTS:
        return [cases / "flows" / f"{name}.yaml"]
    return [cases / "flows/shots.yaml", "--set", f"inputs.gathers={shots_of(cases, name, scratch)}"]


def errors_of(cases, name, output, box=None):
    case, usual, goals = FLOWS[name]
    box = box or usual
    score = [sys.executable, cases / "score.py", output / "model.h5", cases / case / "truth.h5"]
    boxes = json.loads(subprocess.check_output(score))
    return {k: max(abs(boxes[b][k]) for b in ([box] if box else boxes)) for k in goals}


def flatness_ratio(output, truth):
    """That of a build's gathers over the true model's, migrated as its loop did."""
    steps = json.loads((output / "summary.json").read_text())["steps"]
    [loop] = (step for step in steps if step["step"] == "repeat")
    record = output / loop["folder"] / "round1/1-migrate/step.json"
    flow = yaml.safe_load((output / "flow.yaml").read_text())
    front = [step for step in flow["steps"] if "condition" in step or "enhance" in step]
    flow["steps"] = [*front, {"migrate": json.loads(record.read_text())["section"]["options"]}]
    flow["inputs"]["model"] = str(truth.resolve())
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "flow.yaml")).write_text(yaml.safe_dump(flow))
        tomo_hpc("run", path).check_returncode()
        true = json.loads(Path(folder, "summary.json").read_text())["steps"][-1]["flatness"]
    return loop["flatness_by_round"][loop["kept_round"]] / true


def within_two_deviations(output, path):
    """The share of the true depths in the box `core`."""
    model = read_model(output / "model.h5")
    with h5py.File(path) as file:
        box = file.attrs["box_core"].reshape(3, 2).astype(float)
        box[2] += model.grid.frame.datum - file.attrs.get("datum", 0)
    truth = read_model(path).on(model.grid)
    rock = model.underground
    errors = depth_errors(replace(model, vp=np.where(rock, model.vp, truth.vp)), truth)
    x, y = np.moveaxis(model.grid.frame.to_map(model.grid.surface_points()), -1, 0)[..., None]
    for values, (low, high) in zip((x, y, model.grid.z.values), box):
        rock = rock & (values >= low) & (values <= high)
    return np.mean((np.abs(errors) <= 2 * model.depth_std)[rock])


def row(cases, name, output):
    """The cells, and whether a figure was missed."""
    case, _, goals = FLOWS[name]
    is_build = name.startswith("build_")
    if is_build:
        command = ["build", shots_of(cases, case, output.parent)]
    else:
        command = ["run", *arguments_of(cases, name, output.parent)]
    start = time.perf_counter()
    tomo_hpc(*command, "--output", output).check_returncode()
    seconds, errors = time.perf_counter() - start, errors_of(cases, name, output)
    found, wanted = (", ".join(SHOWN[k].format(v[k]) for k in goals) for v in (errors, goals))
    is_missed = any(errors[key] > goals[key] for key in goals)
    flow = f"`shots` on `{name}`" if name in SHOTS else f"`{name}`"
    if shallow := NEAR_SURFACES.get(name):
        errors = errors_of(cases, name, output, "shallow")
        found += "; shallow " + ", ".join(SHOWN[k].format(errors[k]) for k in shallow)
        wanted += "; " + ", ".join(SHOWN[k].format(goal) for k, goal in shallow.items())
        is_missed |= any(errors[key] > goal for key, goal in shallow.items())
    if is_build:
        truth, flow = cases / case / "truth.h5", f"`build` on `{case}`"
        flat, within = flatness_ratio(output, truth), within_two_deviations(output, truth)
        found += f"; {flat:.1%} as flat, {within:.0%} within"
        is_line = read_model(truth).grid.is_line
        is_missed |= flat < LEAST_FLATNESS or within < LEAST_WITHIN
        is_missed |= seconds > MOST_SECONDS[is_line] or measured(output) > MOST_MEBIBYTES[is_line]
    estimate = estimated(*([output / "flow.yaml"] if is_build else command[1:]))
    memory = f"{measured(output):.0f} ({estimate:.0f})"
    wanted += ": **missed**" if is_missed else ""
    return [flow, found, wanted, f"{seconds:.0f} s", memory], is_missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("flows", nargs="*", default=list(FLOWS))
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    print("| Flow | Error | Goal | Time | MiB per rank (estimate) |\n|---|---|---|---|---|")
    status = 0
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.flows:
            cells, is_missed = row(options.cases, name, Path(options.keep or scratch) / name)
            print(f"| {' | '.join(cells)} |", flush=True)
            status |= int(is_missed)
    sys.exit(status)
