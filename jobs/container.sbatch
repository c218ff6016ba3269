#!/usr/bin/env bash
# A flow in the container image:  sbatch jobs/container.sbatch flow.yaml [--set KEY=VALUE ...]
#SBATCH --job-name=tomo-hpc
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
# SLURM runs a copy of this script, but remembers where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n '/^ *Command=/{s///;s/\.sbatch.*//p;q}')
SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix} # the image has Open MPI, whatever the host has
# shellcheck source=jobs/requeue.sh
source "$(dirname "$script")/requeue.sh"

flow=${1:?give a flow}
APPTAINER_BIND=${APPTAINER_BIND:+$APPTAINER_BIND,}$PWD,$(cd "$(dirname "$flow")" && pwd)${BIND:+,$BIND}
export APPTAINER_BIND
read -ra container <<<"$CONTAINER"
run_and_requeue "${container[@]}" "$IMAGE" tomo-hpc run "$@"
