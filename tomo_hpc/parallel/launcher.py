"""What started this process, as far as its environment says."""

import os
import sys
from pathlib import Path

# The variables with the number of ranks and this one's own, for Open MPI, MPICH and SLURM.
_LAUNCHERS = {
    "Open MPI's mpirun": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "MPICH's or Intel's mpirun": ("PMI_SIZE", "PMI_RANK"),
    "srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}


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
