"""How much memory a rank may still take, and has taken."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from tomo_hpc.errors import InputError, in_binary_units
from tomo_hpc.parallel.collectives import largest
from tomo_hpc.parallel.memory import ranks_on_node

# The folder under /sys/fs/cgroup, the file with the limit, and the fields of memory.stat that count
# against it. The page cache is left out, since the kernel gives that up first.
_CGROUP_V1 = "memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")
_CGROUP_V2 = "", "memory.max", ("anon", "shmem")


def spare_bytes() -> float:
    """This rank's share of what is free on its node, within any limit of its job. Collective."""
    free = min(_field(Path("/proc/meminfo"), "MemAvailable") * 1024, _cgroup_spare())
    share, resident = free / ranks_on_node(), _field(Path("/proc/self/status"), "VmRSS") * 1024
    share = min(share, _slurm_limit(ranks_on_node()) / ranks_on_node() - resident)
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


def _field(path: Path, name: str, missing: float = float("inf")) -> float:
    with suppress(OSError):
        for line in path.read_text().splitlines():
            if line.replace(":", " ").split()[0] == name:
                return float(line.split()[1])
    return missing


def _count(variable: str) -> int:
    return int(text) if (text := os.environ.get(variable, "")).isdecimal() else 0


def _slurm_limit(ranks: int) -> float:
    """The bytes that the job asked for on this node, where it has so many ranks."""
    cpus, needed = _count("SLURM_CPUS_ON_NODE"), ranks * (_count("SLURM_CPUS_PER_TASK") or 1)
    if not cpus or _count("SLURM_JOB_NUM_NODES") > 1:
        cpus = max(cpus, needed)  # mpirun may hand the first node's count to all the others
    mebibytes = _count("SLURM_MEM_PER_NODE") or _count("SLURM_MEM_PER_CPU") * cpus
    return mebibytes * 2**20 or float("inf")


def _cgroup_spare(root: Path = Path("/")) -> float:
    """The bytes left under the tightest limit of this process's control groups and their parents."""
    spare, lines = float("inf"), []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, fields = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(path.lstrip("/"))
        # In a container the group itself is mounted at the top, and its path leads nowhere.
        for group in (root / "sys/fs/cgroup" / mount / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError):
                held = sum(_field(group / "memory.stat", name, 0) for name in fields)
                spare = min(spare, int((group / limit).read_text()) - held)
    return spare
