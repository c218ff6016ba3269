# shellcheck shell=bash disable=SC2034
# Everything that differs between clusters. The job scripts read this file; source it in your own
# shell too, so that sbatch sees the account and the partition.

# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute
# module load openmpi petsc python

# The command. Default: the one that `make env` put into this checkout.
TOMO_HPC=${TOMO_HPC:-$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv/bin/tomo-hpc}

# The plugin of srun that the command's MPI speaks. Asking for its name does not start that MPI.
pmi_plugin() {
    local python ask='import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; print(MPI.Get_library_version())'
    python=$(dirname "$(readlink -f "$(command -v "$TOMO_HPC")")")/python
    case $("$python" -c "$ask" 2>/dev/null | tr -d '\0') in
    *"CRAY MPICH"*) echo cray_shasta ;;
    *--with-pmix=/* | *"Open MPI"*) echo pmix ;; # an MPICH that was built for PMIx says so in its options
    *MPICH* | *"Intel(R) MPI"*) echo pmi2 ;;
    *) echo pmix ;;
    esac
}

# What starts the ranks: srun, or mpirun. SLURM_MPI_TYPE names another plugin of `srun --mpi=list`.
LAUNCHER=${LAUNCHER:-srun --mpi=${SLURM_MPI_TYPE:-$(pmi_plugin)} --kill-on-bad-exit}

# For container.sbatch: the image from docker/tomo-hpc.def, and what runs it.
IMAGE=${IMAGE:-tomo-hpc.sif}
CONTAINER=${CONTAINER:-apptainer exec}
# The image sees your home, the working folder and the flow's. List other folders with inputs or
# output here, as in /scratch,/project.
BIND=${BIND:-}

# How often a job may requeue itself at its time limit.
MOST_REQUEUES=${MOST_REQUEUES:-20}
