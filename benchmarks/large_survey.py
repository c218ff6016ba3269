"""A survey of 10 GB in eight files, from shots to an image, with a KILL in every step.

.venv/bin/python -m benchmarks.large_survey FOLDER [--samples N]

It needs 25 GB in the folder. It exits with 1 if a rank takes over 2 GiB, the index over 64 bytes a
trace, or if work is ever at risk for over 2 minutes, the index is built twice, or a step ends before
its kill.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
from segyio import TraceField

from benchmarks.kills import descendants
from benchmarks.launching import command
from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.writing import coordinate_words, write_traces
from tomo_hpc.formats.shot_files import open_traces
from tomo_hpc.formats.volumes import read_volume
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.synthetic.shots import ricker

VELOCITY, DEPTHS, WIDTH, FILES = 2500.0, (600.0, 1100.0, 1700.0), 5000.0, 8
FLOW = """
inputs: {gathers: "shots_*.sgy"}
steps:
  - condition: {agc: 0}
  - velocity-analysis: {spacing: 300}
  - stack
  - pick-stack
  - dix: {depth: 2500}
  - stack-tomography: {iterations: 4}
  - migrate: {grid: [100, 100, 10], depth: 2000, max_time: 1.8, aperture: 1000, compare: false}
"""
KILLED_AT = 0.5  # of the time that each step takes in an unbroken run
SAFE_POINTS = (
    ".written_t*",
    ".journal*/*.npz",
    ".migrated_runs",
    ".tile_sum*",
    "checkpoint.h5",
    "step.json",
)


def write_survey(folder, samples):
    """Flat reflectors under one velocity, with lines 300 m and stations 50 m apart."""
    stations, lines = np.arange(25, WIDTH, 50.0), np.arange(0, WIDTH + 1, 300.0)
    receivers = np.array([(x, y) for y in lines for x in stations])
    sources = np.array([(x, y) for x in lines for y in stations])
    time_axis, random = Axis(0.0, 5 / samples, samples), np.random.default_rng(0)
    taps = np.arange(-samples // 60, samples // 60 + 1)
    wavelet = ricker(taps * time_axis.step, 20)
    noise = np.convolve(random.normal(size=1 << 20), wavelet, "same")
    noise = np.lib.stride_tricks.sliding_window_view(np.float32(0.3 * noise / noise.std()), samples)

    def spread(source):
        return receivers[np.hypot(*(receivers - source).T) <= 2200]

    def shot(source):
        ends = spread(source)
        offsets, traces = (
            np.hypot(*(ends - source).T),
            noise[random.integers(len(noise), size=len(ends))],
        )
        for depth in DEPTHS:
            arrival = np.hypot(offsets, 2 * depth)[:, None] / VELOCITY
            at = np.rint(arrival / time_axis.step).astype(int) + taps
            traces[np.arange(len(ends))[:, None], at] += ricker(at * time_axis.step - arrival, 20)
        points = {TraceField.SourceX: 0 * ends + source, TraceField.GroupX: ends}
        return coordinate_words(points) | {TraceField.offset: np.rint(offsets).astype(int)}, traces

    for number, own in enumerate(np.array_split(sources, FILES)):
        count = sum(len(spread(source)) for source in own)
        if not (path := folder / f"shots_{number}.sgy").exists():
            write_traces(path, time_axis, False, count, map(shot, own), ["SYNTHETIC SHOTS"])


def index_bytes(folder):
    """For each trace, at the peak."""
    options = GathersInput(file=folder / "shots_*.sgy")
    file = open_traces(options)
    import scipy.interpolate, scipy.sparse.linalg, scipy.spatial  # noqa: E401, F401, I001

    tracemalloc.start()
    with log.quietly():
        read_survey(file, options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return file.count, peak / file.count


def watched(folder, step, delay):
    """Runs the flow until it is killed ``delay`` seconds into a step, or ends. Returns its lines, the
    longest time (s) with no checkpoint, and the peak memory (MiB) of a rank.
    """
    arguments = "run", folder / "flow.yaml", "--output", folder / "run"
    process = subprocess.Popen(
        command(arguments, 2),
        env=parallel.local_mpi(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    lines, began, safe, at_risk, peak = [], None, time.time(), 0.0, 0
    reader = threading.Thread(target=lambda: lines.extend(iter(process.stdout.readline, "")))
    reader.start()
    while process.poll() is None:
        time.sleep(0.1)
        with suppress(OSError, TypeError):
            files = (path for name in SAFE_POINTS for path in folder.glob(f"run/*/{name}"))
            safe = max([safe, *(path.stat().st_mtime for path in files)])
            at_risk, ranks = max(at_risk, time.time() - safe), descendants(process.pid)
            statuses = (Path(f"/proc/{pid}/status").read_text() for pid in ranks)
            peak = max([peak, *(int(re.search(r"VmHWM:\s*(\d+)", s)[1]) / 1024 for s in statuses)])
            if not began and any(line.startswith(f"[{step + 1}/") for line in lines):
                began = time.time()
            if began and time.time() - began > delay:
                for pid in ranks:
                    os.kill(pid, signal.SIGKILL)
    reader.join()
    return lines, at_risk, peak


def depth_error(folder):
    """The largest (m), over the reflectors in the middle of the image."""
    image = read_volume(next(folder.glob("run/*-migrate/image.h5")), "image")
    middle = (slice(count // 3, 2 * count // 3) for count in image.grid.shape[:2])
    trace, z = image.read(*middle).mean(axis=(0, 1)), image.grid.z.values
    return max(abs(z[np.argmax(trace * (np.abs(z - depth) < 200))] - depth) for depth in DEPTHS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=2500)
    given = parser.parse_args()
    parallel.without_mpi()
    (folder := given.folder).mkdir(parents=True, exist_ok=True)
    shutil.rmtree(folder / "run", ignore_errors=True)
    write_survey(folder, given.samples)
    (folder / "flow.yaml").write_text(FLOW)
    traces, per_trace = index_bytes(folder)
    size = sum(path.stat().st_size for path in folder.glob("*.sgy"))
    print(f"{traces} traces, {size / 1e9:.1f} GB; index: {per_trace:.0f} bytes a trace", flush=True)
    watched(folder, 0, np.inf)
    steps = json.loads((folder / "run/summary.json").read_text())["steps"]
    print("unbroken:", ", ".join(f"{own['step']} {own['seconds']:.0f} s" for own in steps))
    shutil.rmtree(folder / "run")
    failed, start = per_trace > 64, time.time()
    for step, delay in enumerate([*(KILLED_AT * own["seconds"] for own in steps), np.inf]):
        lines, at_risk, peak = watched(folder, step, delay)
        last = [line.strip() for line in lines if line.startswith(("[", "Report", "Error"))][-1]
        is_reindexed = step > 0 and not any("using the index" in line for line in lines)
        resumed = "".join(f"; {line.strip()}" for line in lines if "resuming" in line)
        print(f"until {last}: at most {at_risk:.0f} s at risk, {peak:.0f} MiB{resumed}", flush=True)
        failed |= at_risk > 120 or peak > 2048 or is_reindexed
        failed |= step < len(steps) and not last.startswith(f"[{step + 1}/")
    print(f"{time.time() - start:.0f} s; reflectors within {depth_error(folder):.0f} m")
    sys.exit(int(failed or depth_error(folder) > 30))
