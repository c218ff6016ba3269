"""How much memory a rank may still take, and has taken."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from tomo_hpc.errors import InputError, in_binary_units
from tomo_hpc.parallel.collectives import largest
from tomo_hpc.parallel.memory import ranks_on_node


def spare_bytes() -> float:
    """This rank's share of what is free on its node, within any limit of its job. Collective."""
    free = min(_field(Path("/proc/meminfo"), "MemAvailable") * 1024, _cgroup_spare())
    share, resident = free / ranks_on_node(), _field(Path("/proc/self/status"), "VmRSS") * 1024
    if (mebibytes := os.environ.get("SLURM_MEM_PER_NODE", "0")).isdigit() and int(mebibytes):
        share = min(share, int(mebibytes) * 2**20 / ranks_on_node() - resident)
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        share = min(share, limit - _field(Path("/proc/self/status"), "VmSize") * 1024)
    return max(share, 0.0)


def refuse_unless_room(count: float, what: str, cure: str) -> None:
    """Before so many bytes are taken once on each node. ``what`` starts the message."""
    if count > (spare := spare_bytes() * ranks_on_node()):
        raise InputError(
            f"{what} would take {in_binary_units(count)} of memory, but only "
            f"{in_binary_units(spare)} is free. {cure}"
        )


def peak_bytes() -> int:
    """The most that any rank has held. Collective."""
    # Unlike getrusage, this does not inherit the peak of the process that started this one.
    peak = _field(Path("/proc/self/status"), "VmHWM")
    return largest(int(peak * 1024) if peak < float("inf") else 0)


def _field(path: Path, name: str) -> float:
    with suppress(OSError):
        for line in path.read_text().splitlines():
            if line.replace(":", " ").split()[0] == name:
                return float(line.split()[1])
    return float("inf")


def _cgroup_spare() -> float:
    spare = float("inf")
    with suppress(OSError, StopIteration):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        own = Path("/sys/fs/cgroup") / next(line[4:] for line in lines if line.startswith("0::/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                limit = int((group / "memory.max").read_text())
                spare = min(spare, limit - _field(group / "memory.stat", "anon"))
    return spare
