# shellcheck shell=bash disable=SC2034
# Everything that differs between clusters. The job scripts read this file; source it in your own
# shell too, so that sbatch sees the account and the partition.

# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute
# module load openmpi petsc python

# The command. Default: the one that `make env` put into this checkout.
TOMO_HPC=${TOMO_HPC:-$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv/bin/tomo-hpc}

# What starts the ranks: srun with the site's plugin (see `srun --mpi=list`), or mpirun.
LAUNCHER=${LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}

# For container.sbatch: the image from docker/tomo-hpc.def, and what runs it.
IMAGE=${IMAGE:-tomo-hpc.sif}
CONTAINER=${CONTAINER:-apptainer exec}

# How often a job may requeue itself at its time limit.
MOST_REQUEUES=${MOST_REQUEUES:-20}
