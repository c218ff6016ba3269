# shellcheck shell=bash
# Runs a command on all ranks. When SLURM warns of the time limit, it stops the run at a checkpoint
# and puts the job back into the queue, where the same command resumes.

# shellcheck source=jobs/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

run_and_requeue() {
    local launcher child warned=0 status=0
    read -ra launcher <<<"$LAUNCHER"
    # The warning comes to this shell alone. Both srun and mpirun pass it on to the ranks.
    "${launcher[@]}" "$@" &
    child=$!
    trap 'warned=1; kill -USR1 "$child" 2>/dev/null' USR1
    # A signal ends `wait` early, while the ranks still work towards their checkpoint.
    while kill -0 "$child" 2>/dev/null; do wait "$child" || true; done
    wait "$child" || status=$?
    if ((warned && status != 0 && status != 2 && ${SLURM_RESTART_COUNT:-0} < MOST_REQUEUES)); then
        # One task of an array has the array's own id, which would requeue them all.
        local job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
        echo "Requeueing job $job"
        scontrol requeue "$job"
    fi
    return "$status"
}
