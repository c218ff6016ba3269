"""What started this process, as far as its environment says, and starting ranks from it."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from tomo_hpc.errors import INTERRUPTED, STOPPED, InputError

# The variables with the number of ranks and this one's own, for Open MPI, MPICH and SLURM.
_LAUNCHERS = {
    "Open MPI's mpirun": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "MPICH's or Intel's mpirun": ("PMI_SIZE", "PMI_RANK"),
    "srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}
# The variables by which an MPI finds the job that it belongs to begin with these.
_JOB_VARIABLES = ("SLURM_", "PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte_")
# Those that an MPI sets as it starts begin with these.
_MPI_VARIABLES = ("OMPI_", "ORTE_", "PRTE_", "PMI_", "PMIX_")
# Where one of these is set, mpirun spreads the ranks over a scheduler's hosts.
_ALLOCATIONS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "PE_HOSTFILE")
_PATIENCE_SECONDS = 5


def launcher() -> tuple[str | None, int, int]:
    """Its name, the number of ranks that it started, and this one's."""
    for name, (size, rank) in _LAUNCHERS.items():
        if os.environ.get(size, "").isdigit():
            return name, int(os.environ[size]), int(os.environ.get(rank, 0))
    return None, 1, 0


def local_mpi() -> dict[str, str]:
    """An environment in which mpirun starts a few ranks here, even as root or on one core.

    Python's own folder comes first on the path, since an MPI from a wheel brings its own mpirun.
    """
    return {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_plm_rsh_agent": "",  # no other host is needed, so neither is ssh
        **os.environ,
        "PATH": os.pathsep.join(
            [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
        ),
    }


def outside_the_job() -> dict[str, str]:
    """An environment in which a child runs alone, even if a launcher started this process."""
    return {key: value for key, value in os.environ.items() if not key.startswith(_JOB_VARIABLES)}


def restore_environment() -> None:
    """Undo what MPI set as it started with no launcher, which makes a child's mpirun die silently.

    It did so in C, where ``os.environ`` does not see it, but every child process does.
    """
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    names = [os.fsdecode(entry).partition("=")[0] for entry in takewhile(bool, entries)]
    for name in (name for name in names if name.startswith(_MPI_VARIABLES)):
        if name in os.environ:
            os.putenv(name, os.environ[name])
        else:
            os.unsetenv(name)


def start_ranks(count: int, arguments: Sequence[str]) -> int:
    """Run Python with these arguments on so many ranks, and return the exit status.

    Each mpirun has its own idea of the status after a signal. This gives the documented one.
    """
    environment = local_mpi()
    if not (mpirun := shutil.which("mpirun", path=environment["PATH"])):
        raise InputError("--ranks needs mpirun on the PATH. Install MPI, or leave --ranks out.")
    if not any(name in os.environ for name in _ALLOCATIONS):
        # Ranks on one host need no network, and Open MPI 5 complains of some that it finds.
        environment.setdefault("OMPI_MCA_btl", "self,vader")
    child = subprocess.Popen(
        [mpirun, "-n", str(count), sys.executable, *arguments], env=environment
    )
    endings: list[int] = []

    def end(number: int, _: object) -> None:
        endings.append(INTERRUPTED if number == signal.SIGINT else STOPPED)
        # A terminal signals mpirun too, and a second signal would make it leave without cleaning up.
        if number == signal.SIGINT:
            signal.alarm(_PATIENCE_SECONDS)
        else:
            child.terminate()

    signal.signal(signal.SIGALRM, lambda *_: child.terminate())
    signal.signal(signal.SIGUSR1, lambda number, _: child.send_signal(number))
    signal.signal(signal.SIGTERM, end)
    signal.signal(signal.SIGINT, end)
    status = child.wait()
    return endings[0] if endings else status if status >= 0 else 128 - status
