"""Peak memory of the prestack steps as the traces grow tenfold over the same line.

.venv/bin/python benchmarks/prestack_memory.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tomo_hpc.formats.models import write_model
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.workflow.synth import write_shots

STEPS = "[condition, {enhance: {domain: shot}}, velocity-analysis, stack, migrate]"


def measure(folder, density):
    earth = Earth(is_line=True, width=12000)
    acquisition = Acquisition.line(earth, density)
    write_shots(folder / "shots.sgy", earth, acquisition, 0)
    write_model(folder / "model.h5", earth.truth())
    inputs = "{gathers: {file: shots.sgy, bin_size: 25}, model: model.h5}"
    (folder / "flow.yaml").write_text(f"inputs: {inputs}\nsteps: {STEPS}\noutput: out{density}")
    start = time.perf_counter()
    command = [sys.executable, "-m", "tomo_hpc", "run", folder / "flow.yaml"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=dict(os.environ))
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("the flow failed")
    size, peak = (folder / "shots.sgy").stat().st_size / 2**20, usage.ru_maxrss / 1024
    seconds = time.perf_counter() - start
    print(
        f"{len(acquisition.source):7,} traces, {size:4.0f} MiB: peak {peak:.0f} MiB, {seconds:.0f} s"
    )
    return peak


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (measure(Path(scratch), density) for density in (1, 10))
    print(f"ten times the traces take {large / small:.2f} times the memory")
