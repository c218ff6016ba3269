"""First-arrival tomography of three real lines and of `foothills`, with no options, on one core.

.venv/bin/python -m benchmarks.near_surface SHARED_FOLDER [--pygimli PYTHON]

Every fifth shot of a real line is left out, and judges the model. With a Python that has pyGIMLi,
that inverts the same picks with the settings that were published for them. It exits with 1 if a
figure is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import tomo_hpc
from tomo_hpc import log
from tomo_hpc.formats.first_breaks import read_first_breaks
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.sgt import write_sgt
from tomo_hpc.rays.first_arrivals import first_arrivals
from tomo_hpc.report.sheet import Sheet

# Each line's picks, the misfit (ms) to reach, and pyGIMLi's errors (s, and relative) and settings.
LINES = {
    "Koenigsee": (
        "field/near_surface/koenigsee.sgt",
        1.24,
        (0, 0.03),
        {"secNodes": 3, "paraMaxCellSize": 5, "zWeight": 0.2, "vTop": 500, "vBottom": 5000},
    ),
    "Schilthorn": (
        "field/near_surface/schilthorn_rst.data",
        1.30,
        (0.0003, 0),
        {"secNodes": 3, "paraDX": 0.15, "paraDepth": 12, "paraMaxCellSize": 0.3, "zWeight": 0.25}
        | {"lam": 250, "vTop": 1000, "vBottom": 5000},
    ),
    "Fontaines Salées": (
        "field/near_surface/fontaines_salees/picks.csv",
        0.69,
        (0.001, 0),
        {"secNodes": 3, "paraDepth": 20, "paraMaxCellSize": 2, "zWeight": 0.2, "lam": 200}
        | {"lambdaFactor": 0.8, "vTop": 200, "vBottom": 4000},
    ),
    "foothills": (
        "cases/foothills/first_breaks.csv",
        None,
        (0.003, 0),
        {"secNodes": 2, "paraDX": 1, "paraDepth": 800, "paraMaxCellSize": 10000, "quality": 32}
        | {"zWeight": 0.2, "lam": 30000, "lambdaFactor": 0.4, "vTop": 2000, "vBottom": 3500},
    ),
}
LEAST_RATIO = 10

PEER = """
import json, sys, time
import pygimli.physics.traveltime as tt
data = tt.load(sys.argv[1])
(absolute, relative), settings = json.loads(sys.argv[2])
data["err"] = absolute + relative * data["t"]
start = time.process_time()
tt.TravelTimeManager(data).invert(**settings)
print(time.process_time() - start)
"""


def split(picks):
    """Those to fit and those to leave out, with none at zero offset."""
    picks = picks[picks.distance > 0]
    is_left_out = np.unique(picks.sx, return_inverse=True)[1] % 5 == 2
    return picks[~is_left_out], picks[is_left_out]


def inverted(path, output, options=None):
    """The model, and the seconds of CPU that the whole run takes without its figures."""
    flow = {"inputs": {"first_breaks": path}, "steps": [{"first-arrival-tomography": options}]}
    start = time.process_time()
    with mock.patch.multiple(Sheet, figure=mock.DEFAULT, slices=mock.DEFAULT), log.quietly():
        tomo_hpc.run(flow, output)
    return read_model(output / "model.h5"), time.process_time() - start


def misfit(model, picks):
    """The rms (ms)."""
    times, _ = first_arrivals(model, np.stack(picks.ends(model.grid.frame), axis=1))
    return 1e3 * float(np.sqrt(np.mean((times - picks.time) ** 2)))


def peer_seconds(python, path, errors, settings):
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "BERT_NUM_THREADS"), "1")
    command = [python, "-c", PEER, path, json.dumps([errors, settings])]
    result = subprocess.run(
        command, env=os.environ | threads, cwd=path.parent, capture_output=True, check=True
    )
    return float(result.stdout.split()[-1])


def main(shared, python, scratch):
    print(
        "| Line | Fitted (ms) | Left out (ms) | Goal | CPU (s) | pyGIMLi (s) |\n" + "|---" * 6 + "|"
    )
    status = 0
    for number, (name, (file, goal, errors, settings)) in enumerate(LINES.items()):
        with log.quietly():
            picks = read_first_breaks(shared / file)
        fitted, left_out = split(picks) if goal else (picks, None)
        write_sgt(path := scratch / f"{number}.sgt", fitted)
        if not number:
            inverted(path, scratch / "loading the kernels")
        model, seconds = inverted(path, scratch / name)
        found = misfit(model, left_out) if goal else None
        peer = peer_seconds(python, path, errors, settings) if python else None
        status |= bool((goal and found > goal) or (peer and peer < LEAST_RATIO * seconds))
        cells = (misfit(model, fitted), found, goal, seconds, peer)
        print(f"| {name} |", " | ".join(f"{cell:.2f}" if cell else "" for cell in cells), "|")
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--pygimli", help="a Python that can import it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(arguments.shared.resolve(), arguments.pygimli, Path(folder)))
