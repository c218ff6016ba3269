"""What a command costs before its work begins: importing, and on a first run compiling.

Times are the processor's, with Python's own bytecode cached. RELEASE is a checkout of an earlier
release, whose compiling is the peer.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed.timing import REPEATS, note, peer_path, row
from tomo_hpc import log, parallel
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.synthetic.stack_picks import stack_picks
from tomo_hpc.workflow.commands.synth import write_shots

LIBRARIES = "import numpy, h5py, segyio"
FLOW = """
inputs: {gathers: shots.sgy}
steps: [velocity-analysis, stack, pick-stack, dix, stack-tomography, migrate, pick-rmo, rmo-tomography]
"""

# Releases have different demos, so both run this flow.
FIRST_FLOW = """
inputs: {model: start.h5, stack_picks: picks.h5}
steps: [stack-tomography, uncertainty: {draws: 12}]
"""

# A run's own work varies by more than its compiling takes, so numba's part is timed alone.
TIMED_RUN = """
import sys, time
from numba.core import event
from tomo_hpc.cli import main

class Timer(event.Listener):
    depth = seconds = 0

    def on_start(self, _):
        self.seconds -= time.process_time() * (self.depth == 0)
        self.depth += 1

    def on_end(self, _):
        self.depth -= 1
        self.seconds += time.process_time() * (self.depth == 0)

with event.install_listener("numba:compiler_lock", Timer()) as timer:
    assert main(["run", "../first.yaml", "--output", sys.argv[1]]) == 0
print(timer.seconds)
"""


def python(folder, source, *arguments):
    """What it prints and its seconds, with the package from ``source`` and all caches in ``folder``."""
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    assert not status, command
    return printed, usage.ru_utime + usage.ru_stime


def commands(folder, source):
    earth = Earth(is_line=True)
    with log.quietly():
        write_shots(folder / "shots.sgy", earth, Acquisition.line(earth, 1), 0)
    write_model(folder / "model.h5", earth.truth())
    (folder / "flow.yaml").write_text(FLOW)
    ours = ("check flow.yaml", "info shots.sgy", "info model.h5")
    rivals = {name: ("-m", "tomo_hpc", *name.split()) for name in ours}
    rivals[LIBRARIES] = ("-c", LIBRARIES)
    runs = [
        {name: python(folder, source, *arguments)[1] for name, arguments in rivals.items()}
        for _ in range(2 * REPEATS)
    ]
    seconds = {name: statistics.median(run[name] for run in runs[1:]) for name in rivals}
    for name in ours:
        own, least = seconds[name], seconds[LIBRARIES]
        figures = f"{own:.2f} s", f"{least:.2f} s", f"{own / least:.1f}× the time"
        row(f"`tomo-hpc {name}`, warm", f"`{LIBRARIES}`", *figures, "at most 4×")


def compiling(folder, source):
    """The seconds that numba takes in a first run, beyond those in a second."""
    own = Path(tempfile.mkdtemp(dir=folder))
    (own / "bytecode").symlink_to(folder / "bytecode")
    cold, warm = (
        float(python(own, source, "-c", TIMED_RUN, name)[0].split()[-1])
        for name in ("cold", "warm")
    )
    return cold - warm


def first_run(folder, source):
    if not (release := peer_path("release")):
        return note("a first run is not timed: give RELEASE, a checkout of the last release")
    release = Path(release).resolve()
    write_model(folder / "start.h5", Earth().start())
    write_picks(folder / "picks.h5", "stack_picks", stack_picks(Earth(), 400))
    (folder / "first.yaml").write_text(FIRST_FLOW)
    python(folder, source, "-c", "import numba; numba.njit(lambda: 0)()")  # for its bytecode
    runs = [(compiling(folder, source), compiling(folder, release)) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*runs))
    figures = f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}× the time"
    row(
        "compiling for a first 3D stack tomography with error bars",
        "the last release",
        *figures,
        "at most 0.5×",
    )


if __name__ == "__main__":
    parallel.without_mpi()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (commands, first_run):
            part(Path(scratch), Path(__file__).resolve().parents[2])
