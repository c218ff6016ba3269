"""What the busiest rank does in one update of the model, on real ranks: counts, never times.

An update is an LSQR solve, its result applied to the model, and the new model's splines. The rows
are those of straight rays. Every four ranks are made to act as a node of their own.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import sparse

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.grid import parameters
from tomo_hpc.inversion.linear import triangle
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.tiles import Tiles
from tomo_hpc.parallel import memory
from tomo_hpc.rays import spline
from tomo_hpc.rays.gridded import GridMedium

NODES = Grid(Axis(0, 400, 16), Axis(0, 200, 64), Axis(0, 100, 32))
SAMPLES = NODES.with_steps((47.3, 100, 50))
HALF_WIDTHS = 1600, 1600, 400  # m
HALF_OFFSET = 800  # m
PICKS, ITERATIONS, RANKS_ON_NODE = 16384, 10, 4
COLUMNS = {
    "nonzeros": "Nonzeros swept",
    "smoothed": "Samples smoothed",
    "updated": "Model samples made",
    "smoother values": "Smoother: values sent",
    "smoother messages": "messages",
    "matrix values": "Matrix: values sent",
    "matrix messages": "messages",
    "neighbours": "neighbours",
}


def rows(picks):
    """Two rays along x from each of a strip of picks, with an entry at each depth's nearest node."""
    x, y, base = np.random.default_rng(0).uniform(0, 1, (3, PICKS))
    x, y, base = NODES.x.end * np.sort(x)[picks, None], y[picks, None], 0.5 + base[picks, None] / 2
    height = np.linspace(1, 0, NODES.z.count)
    i = NODES.x.nearest(x + HALF_OFFSET * np.append(height, -height))
    j, k = (
        NODES.y.nearest(NODES.y.end * y),
        NODES.z.nearest(NODES.z.end * base * np.tile(1 - height, 2)),
    )
    columns = np.ravel_multi_index(np.broadcast_arrays(i, j, k), NODES.shape)
    entries = np.arange(len(x)).repeat(columns.shape[1]), columns.ravel()
    return sparse.csr_array((np.ones(columns.size, "f4"), entries), (len(x), NODES.size))


def counted_update():
    """This rank's counts. Collective."""
    counts, neighbours = Counter(), set()
    node = cache(lambda: parallel.communicator().Split(parallel.rank() // RANKS_ON_NODE))
    grid, own = parameters.GridParameters(NODES, (1000, 6000)), rows(parallel.even_share(PICKS))
    model = Model(SAMPLES, np.full(SAMPLES.shape, 2000, "f4"))

    def watch(owner, name, key, measure):
        real = getattr(owner, name)

        def watched(*arguments, **options):
            result = real(*arguments, **options)
            counts[key] += int(measure(result, *arguments))
            return result

        stack.enter_context(mock.patch.object(owner, name, watched))

    def exchange(outgoing, incoming, real=parallel.exchange):
        is_matrix = sys._getframe(1).f_globals["__name__"].endswith("window")
        user = "matrix" if is_matrix else "smoother"
        counts[f"{user} values"] += sum(values.size for values in outgoing.values())
        counts[f"{user} messages"] += sum(values.size > 0 for values in outgoing.values())
        neighbours.update(outgoing if is_matrix else ())
        real(outgoing, incoming)

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(memory, "_node", node))
        stack.enter_context(mock.patch.object(parallel, "exchange", exchange))
        watch(Tiles, "sweep", "nonzeros", lambda _, tiles, *__: np.count_nonzero(tiles.values))
        for name in ("_filter_rows", "_filter_middle"):
            watch(triangle, name, "smoothed", lambda _, values, *__: values.size)
        watch(parameters, "refined", "updated", lambda result, *_: result.size)
        watch(spline, "coefficients_of", "updated", lambda result, *_: result.size)

        matrix, ones = stack.enter_context(Matrix([own], grid.local_size)), np.ones(grid.local_size)
        data = 0.01 * (own @ np.cos(np.arange(NODES.size) / 5000))
        system = System(np.ones(len(data)), matrix, triangle.Triangle(NODES, HALF_WIDTHS), ones)
        change = system.update(solve(system, data, 1.0, 0 * ones, ITERATIONS))
        GridMedium.of(grid.updated(model, change), 0.01)
    return {key: counts[key] for key in COLUMNS} | {"neighbours": len(neighbours)}


def busiest(ranks, folder):
    """The largest of each count over so many ranks, with all messages if Open MPI can count them."""
    watching = {"enable": "1", "enable_output": "3", "filename": f"{folder}/{ranks}"}
    settings = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in watching.items()}
    settings |= {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}
    program = [sys.executable, "-m", "mpi4py", "-m", __spec__.name, "count", str(folder)]
    subprocess.run(
        ["mpirun", "-n", str(ranks), *program],
        env=parallel.local_mpi() | settings,
        cwd=Path(__file__).parents[1],
        check=True,
        timeout=600,
    )
    found = json.loads(Path(folder, f"{ranks}.json").read_text())
    for path in Path(folder).glob(f"{ranks}.*.prof"):
        sent = re.findall(r"(?m)^[EI]\t\d+\t\d+\t\d+ bytes\t(\d+) msgs", path.read_text())
        found["all"] = max(found.get("all", 0), sum(map(int, sent)))
    return found


def main(counts):
    print(f"| Ranks | {' | '.join(COLUMNS.values())} | All messages |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    with tempfile.TemporaryDirectory() as folder:
        for ranks in counts:
            cells = (f"{count:,}" for count in busiest(ranks, folder).values())
            print(f"| {ranks} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["count"]:
        largest = {key: parallel.largest(count) for key, count in counted_update().items()}
        if parallel.is_root():
            Path(sys.argv[2], f"{parallel.size()}.json").write_text(json.dumps(largest))
    else:
        main(list(map(int, sys.argv[1:])) or [4, 8, 16, 32])
