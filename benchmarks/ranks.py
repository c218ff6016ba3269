"""Memory, balance and traffic of one tomography iteration on more ranks than there are cores.

.venv/bin/python -m benchmarks.ranks [RANKS ...]

Open MPI's monitoring counts the bytes, with those of collective calls. Times mean nothing here.
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from tomo_hpc import log, parallel, run_step
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.inversion.grid import multiscale
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

OPTIONS = {
    "iterations": 1,
    "damping": 0.05,
    "irls_iterations": 2,
    "lsqr_iterations": 20,
    "coarsening": False,
    "grid": [100, 100, 40],
    "scales": [[1200, 1200, 400]],
}


def invert(folder):
    nonzeros, checked = [], multiscale.within_capacity

    def counted(*arguments):
        for block in checked(*arguments):
            nonzeros.append(block.nnz)
            yield block

    inputs = {"model": folder / "start.h5", "stack_picks": folder / "picks.h5"}
    with (
        mock.patch.object(multiscale, "within_capacity", counted),
        mock.patch.multiple(Sheet, figure=mock.DEFAULT, slices=mock.DEFAULT),
        log.quietly(),
    ):
        run_step("stack-tomography", inputs, folder / f"on{parallel.size()}", **OPTIONS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    (folder / f"{parallel.size()}.{parallel.rank()}.json").write_text(
        json.dumps([peak, sum(nonzeros)])
    )


def row(folder, ranks):
    watching = {"enable": "1", "enable_output": "3", "filename": f"{folder}/{ranks}"}
    settings = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in watching.items()}
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", __spec__.name, "invert", folder]
    subprocess.run(command, env=parallel.local_mpi() | settings, check=True, stdout=sys.stderr)
    found = []
    for rank in range(ranks):
        text = (folder / f"{ranks}.{rank}.prof").read_text()
        lines = re.findall(r"(?m)^[EI]\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", text)
        traffic = np.array(lines, float).sum(axis=0)
        found.append([*json.loads((folder / f"{ranks}.{rank}.json").read_text()), *traffic])
    peak, nonzeros, sent, messages = np.transpose(found)
    cells = (
        f"{peak[0]:.0f}, {peak[1:].max():.0f}",
        f"{nonzeros.max() / nonzeros.mean():.2f}",
        f"{sent[0] / 1e6:.0f}, {sent[1:].max() / 1e6:.0f}",
        f"{messages.max():.0f}",
    )
    return f"| {ranks} | {' | '.join(cells)} |"


def main(counts):
    parallel.without_mpi()  # or mpirun would refuse to start from here
    print(
        "| Ranks | MiB: first rank, others | Most nonzeros over "
        "mean | MB sent: first, others | Messages |"
    )
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        write_picks(Path(scratch, "picks.h5"), "stack_picks", stack_picks(Earth(), 100))
        write_model(Path(scratch, "start.h5"), Earth().start())
        for ranks in counts:
            print(row(Path(scratch), ranks), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["invert"]:
        invert(Path(sys.argv[2]))
    else:
        main(list(map(int, sys.argv[1:])) or [2, 4, 8, 16])
