#!/usr/bin/env bash
# One run for each value of an option, into runs/sweep/0, 1, ... or under $SWEEP:
#     sbatch --array=0-2 jobs/sweep.sbatch flow.yaml stack-tomography.damping 0.01 0.03 0.1
#     tomo-hpc compare runs/sweep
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

flow=$1 key=$2 values=("${@:3}") index=${SLURM_ARRAY_TASK_ID:?give sbatch an --array}
value=${values[index]:?the --array is longer than the list of values}
run_and_requeue "$TOMO_HPC" run "$flow" --set "$key=$value" --output "${SWEEP:-runs/sweep}/$index"
