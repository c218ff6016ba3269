import pytest

from tests.support import ENVIRONMENT, launch, on_ranks


def test_shares_cover_the_work():
    on_ranks(
        5,
        """
        import numpy as np
        from tomo_hpc import parallel

        cost = np.arange(1000.0)
        share = parallel.balanced_share(cost)
        assert np.array_equal(parallel.gather_all(cost[share]), cost)
        assert abs(cost[share].sum() / cost.sum() - 1 / 5) < 0.005
        assert parallel.count_before(share.stop - share.start) == share.start

        for shape, busy in {(9, 3): 5, (2, 7): 4, (1, 7): 5, (2, 1): 2}.items():
            own = np.arange(np.prod(shape)).reshape(shape)[parallel.even_block(shape)].ravel()
            assert np.array_equal(parallel.gather_all(own), np.arange(np.prod(shape)))
            assert parallel.total(int(own.size > 0)) == busy
        """,
    )


PARENT = """
import subprocess, sys
from tomo_hpc import parallel

assert parallel.total(1) == 1
ranks = ["-c", "from tomo_hpc import parallel; assert parallel.total(1) == 2"]
starting = f"from tomo_hpc import parallel; raise SystemExit(parallel.start_ranks(2, {ranks}))"
subprocess.run([sys.executable, "-c", starting], check=True)
subprocess.run(["mpirun", "-n", "2", sys.executable, *ranks], check=True)
assert parallel.total(1) == 1
"""


def test_a_script_that_has_used_mpi_can_start_ranks():
    result = launch(None, "-c", PARENT)
    assert result.returncode == 0, result.stdout + result.stderr


SHARING = """
import os, re, shutil
from pathlib import Path
from types import SimpleNamespace
import numpy as np
from tomo_hpc import parallel
from tomo_hpc.parallel import mapping, memory

def mapped():
    maps = Path("/proc/self/maps").read_text()
    return set(re.findall(r"(?m)^(\\w+)-.*(memfd:|/dev/shm/)tomo-hpc", maps))

def full():
    shutil.disk_usage = lambda _: SimpleNamespace(free=0)

def hidden():
    # The second rank of a node finds another file under the first one's process number.
    identity = mapping._identity
    if node.rank == 1:
        mapping._identity = lambda path: (0, 0) if "proc" in path.parts else identity(path)

# Three nodes, whose ranks are dealt out in turn, and messages that need several pieces.
node = parallel.communicator().Split(parallel.rank() % 3)
memory._node, memory._PIECE_BYTES, number = lambda: node, 300_001, parallel.rank() % 3
{obstacle}

kept = parallel.once_per_node(lambda: np.arange(500_000.0) + parallel.rank())[100:]
for value in range(5):
    made = parallel.once_per_node(lambda: dict(a=np.full(500_000, value)))["a"]
    assert (made == value).all() and made.flags.writeable == (node.size == 1)
assert np.array_equal(kept, np.arange(100, 500_000) + number)
if node.size > 1:
    assert [kind for _, kind in mapped()] == 2 * {kinds}

for shape in ((11, 3, 9000), (2, 9, 20_000), (3, 1, 100_000), (2, 3, 4)):
    truth = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    made = parallel.assembled_blocks(truth[parallel.even_block(shape)], shape)
    assert np.array_equal(made, truth)
del kept
assert not mapped()
"""


@pytest.mark.parametrize(
    ("obstacle", "kinds"),
    [
        ("full()", ["memfd:"]),
        ("hidden()", ["/dev/shm/"]),
        ("mapping._memfd_create = None; full()", []),
        ("if number == 0: hidden(); full()", "['memfd:'] * (number > 0)"),
    ],
    ids=["anonymous file", "named file", "private copies", "private on one node"],
)
def test_nodes_share_large_arrays_as_well_as_they_can_and_free_them(obstacle, kinds, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "OMPI_MCA_osc", "ucx")  # which has no shared windows
    on_ranks(5, SHARING.format(obstacle=obstacle, kinds=kinds))
