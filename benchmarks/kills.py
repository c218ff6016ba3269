"""Kills one rank or all at seeded random moments, reruns on another number of ranks, and compares.

.venv/bin/python -m benchmarks.kills [KILLS]
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.launching import command, tomo_hpc
from tomo_hpc.formats.models import read_model
from tomo_hpc.parallel import local_mpi

FLOW = """
inputs: {gathers: shots.sgy}
steps:
  - velocity-analysis
  - stack
  - pick-stack
  - dix
  - stack-tomography
  - migrate: {memory: 24, compare: false}
  - pick-rmo
  - rmo-tomography: {iterations: 4}
  - export: {model: vp.sgy}
"""


def descendants(pid):
    children = [
        int(n)
        for task in Path(f"/proc/{pid}/task").glob("*/children")
        for n in task.read_text().split()
    ]
    return [leaf for child in children for leaf in descendants(child) or [child]]


def trial(folder, random, seconds):
    output, (before, after) = folder / "killed", random.permutation([1, 2, 3])[:2]
    shutil.rmtree(output, ignore_errors=True)
    arguments = "run", folder / "flow.yaml", "--output", output
    with subprocess.Popen(
        command(arguments, before),
        env=local_mpi(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as launcher:
        time.sleep(moment := random.uniform(1, 0.9 * seconds))
        ranks = descendants(launcher.pid)
        victims = ranks if random.random() < 0.5 else list(random.permutation(ranks)[:1])
        for pid in victims:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    rerun = tomo_hpc(*arguments, ranks=after)
    if rerun.returncode:
        raise SystemExit(rerun.stderr)
    found, wanted = (read_model(run / "model.h5").vp for run in (output, folder / "whole"))
    error, done = np.abs(found / wanted - 1).max(), rerun.stdout.count("already done")
    killed = f"{len(victims)} of {before} killed at {moment:4.1f} s in step {done + 1}"
    print(f"{killed}; rerun on {after}: {error:.5%}", flush=True)
    return error


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, random = Path(scratch), np.random.default_rng(0)
        tomo_hpc("synth", "2d", "--width", 4000, "--snr", 0, "--output", folder).check_returncode()
        (folder / "flow.yaml").write_text(FLOW)
        for output in ("warm", "whole"):
            start = time.perf_counter()
            tomo_hpc("run", folder / "flow.yaml", "--output", folder / output).check_returncode()
        seconds, count = time.perf_counter() - start, int(sys.argv[1]) if sys.argv[1:] else 20
        worst = max(trial(folder, random, seconds) for _ in range(count))
    print(f"largest difference from the unbroken run: {worst:.5%}")
    sys.exit(bool(worst > 1e-4))
