"""First-arrival tomography of a 3D survey with hills: its time, its memory, and 1, 2 and 3 ranks.

.venv/bin/python -m benchmarks.first_arrivals_3d [--picks N] [--ranks 1 2 3] [--keep DIR]

The earth is a linear gradient, whose times have a closed form, under a weathering whose vertical
delays differ from place to place. Picks have 3 ms of noise, and one in fifty is a cycle off.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.estimates import estimated, measured
from benchmarks.launching import tomo_hpc
from tests.support import gradient_time
from tomo_hpc.formats.models import read_model

GRADIENT = np.array([0.03, -0.02, 1.6])  # 1/s, along x, y and depth
LONGEST, NOISE = 2000.0, 0.003
MOST_SECONDS, MOST_MEBIBYTES = 600, 4096


def elevation(x, y):
    return 500 + 80 * np.sin(x / 700) * np.cos(y / 900) + 40 * np.sin((x + y) / 1300)


def velocity(points):
    """At x, y and depth below an elevation of 650 m."""
    return 1900 + points @ GRADIENT


def delay(x, y):
    return 0.008 * (1 + np.sin(x / 500 + 1) * np.sin(y / 400))


def write_picks(path, count):
    """Receivers 50 m apart on lines 200 m apart, and sources 100 m apart on lines 400 m apart."""
    width = LONGEST * (0.45 + np.sqrt(count / 1.25e5))

    def stations(step_x, step_y, shift):
        x, y = np.meshgrid(np.arange(shift, width, step_x), np.arange(shift, width, step_y))
        return np.column_stack([x.ravel(), y.ravel(), 650 - elevation(x, y).ravel()])

    receivers, parts = stations(50, 200, 0), []
    for source in stations(400, 100, 25):
        near = receivers[np.hypot(*(receivers - source)[:, :2].T) < LONGEST]
        parts.append(np.hstack([np.broadcast_to(source, near.shape), near]))
    rng, pairs = np.random.default_rng(0), np.vstack(parts)
    pairs = pairs[np.sort(rng.permutation(len(pairs))[:count])]
    a, b = pairs[:, :3], pairs[:, 3:]
    times = gradient_time(a, b, velocity(a), velocity(b), np.linalg.norm(GRADIENT))
    # A ray too short to leave the weathering has only part of its delay.
    through = np.tanh(np.linalg.norm(b - a, axis=1) / 150)
    times += through * (delay(*a.T[:2]) + delay(*b.T[:2])) + rng.normal(0, NOISE, len(times))
    times += 0.04 * (rng.random(len(times)) < 0.02)
    names = ("sx", "sy", "s_elevation", "gx", "gy", "g_elevation", "time")
    with h5py.File(path, "w") as file:
        file.update(zip(names, (*a.T[:2], 650 - a[:, 2], *b.T[:2], 650 - b[:, 2], times)))
    return len(times)


def error(model):
    """Of the velocity, 100 to 300 m below the ground and 1 km from the edges."""
    x, y, z = np.meshgrid(*(axis.values for axis in model.grid.axes), indexing="ij")
    true = velocity(np.stack([x, y, z + 650 - model.grid.frame.datum], axis=-1))
    below = z - model.surface[..., None]
    inside = (np.minimum(x, y) > 1000) & (np.maximum(x, y) < x.max() - 1000)
    return np.sqrt(np.mean((model.vp / true - 1)[inside & (np.abs(below - 200) < 100)] ** 2))


def main(folder, count, ranks):
    folder.mkdir(parents=True, exist_ok=True)
    count = write_picks(folder / "picks.h5", count)
    flow = folder / "flow.yaml"
    flow.write_text("inputs: {first_breaks: picks.h5}\nsteps: [first-arrival-tomography]\n")
    print(f"{count} picks; `check` expects {estimated(flow):.0f} MiB on each of 2 ranks")
    first, status = None, 0
    for number in ranks:
        output, start = folder / f"ranks{number}", time.perf_counter()
        tomo_hpc("run", flow, "--output", output, ranks=number).check_returncode()
        seconds, model = time.perf_counter() - start, read_model(output / "model.h5")
        history = json.loads((output / "summary.json").read_text())["steps"][0]["iterations"]
        first = first or model
        print(
            f"{number} ranks: {seconds:.0f} s, {measured(output):.0f} MiB a rank, misfit "
            f"{1e3 * history[0]['misfit']:.2f} to {1e3 * history[-1]['misfit']:.2f} ms, error "
            f"{error(model):.2%}, at most {np.abs(model.vp / first.vp - 1).max():.1e} from the first",
            flush=True,
        )
        status |= number == 2 and (seconds > MOST_SECONDS or measured(output) > MOST_MEBIBYTES)
    return int(status)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picks", type=int, default=2_000_000)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2])
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave the results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(options.keep or Path(scratch), options.picks, options.ranks))
