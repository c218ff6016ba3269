#!/usr/bin/env bash
# A flow on one node:  sbatch jobs/one_node.sbatch flow.yaml [--set KEY=VALUE ...]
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
# shellcheck source=jobs/requeue.sh
source "$(dirname "$script")/requeue.sh"

run_and_requeue "$TOMO_HPC" run "$@"
