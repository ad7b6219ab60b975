#!/usr/bin/env bash
# Solves on Slurm, and carries on after a pre-emption or the end of the allocation. Submit it from the
# repository's root, with the environment that holds mshub active and RUN on a shared file system:
#   sbatch --nodes 4 cluster/slurm.sh INSTANCE RUN [flags of mshub solve]
# The flags hold at each start, so --time-limit counts anew after a requeue.
# From elsewhere, set SOLVE_OR_RESUME to the path of solve-or-resume.sh.
#
#SBATCH --job-name=mshub
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail
solve_or_resume=${SOLVE_OR_RESUME:-$SLURM_SUBMIT_DIR/cluster/solve-or-resume.sh}
ray_pids=()
solver=""
signal=""

# shellcheck disable=SC2317  # called by the traps
save() {
    signal=$1
    [ -z "$solver" ] || kill -TERM "$solver" 2>/dev/null || true
}
trap 'save USR1' USR1
trap 'save TERM' TERM
trap '[ ${#ray_pids[@]} -eq 0 ] || kill -TERM "${ray_pids[@]}" 2>/dev/null || true' EXIT

start_ray() {
    local others=$((SLURM_JOB_NUM_NODES - 1)) port=6379
    # A token for this allocation alone, which reaches the other nodes in srun's environment.
    RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
    export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_ADDRESS=$SLURMD_NODENAME:$port
    env -u RAY_ADDRESS ray start --head --block --port "$port" --include-dashboard=false &
    ray_pids+=($!)
    local give_up=$((SECONDS + 180))
    until ray status --address "$RAY_ADDRESS" >/dev/null 2>&1; do
        [ $SECONDS -lt $give_up ] || { echo "The Ray head did not start." >&2; exit 1; }
        sleep 2 || true
    done
    # The run takes up each node as it joins, and outlives the loss of any but this one.
    srun --nodes "$others" --ntasks "$others" --cpus-per-task "$SLURM_CPUS_ON_NODE" \
        --exclude "$SLURMD_NODENAME" --no-kill --kill-on-bad-exit=0 --wait=0 \
        ray start --block --address "$RAY_ADDRESS" &
    ray_pids+=($!)
}

# On one node, mshub starts a Ray of its own.
[ "$SLURM_JOB_NUM_NODES" -eq 1 ] || start_ray

status=143
if [ -z "$signal" ]; then
    bash "$solve_or_resume" "$@" &
    solver=$!
    # A trapped signal ends `wait` early, while the run is still saving.
    while kill -0 "$solver" 2>/dev/null; do wait "$solver" || true; done
    wait "$solver" && status=0 || status=$?
fi

if [ "$status" -eq 143 ] && [ "$signal" = USR1 ]; then
    scontrol requeue "$SLURM_JOB_ID"
elif [ "$status" -eq 143 ] && [ "$signal" = TERM ]; then
    # Slurm requeues a pre-empted job that it ends itself, and leaves a cancelled one cancelled.
    sleep "${MSHUB_LINGER_SECONDS:-600}" || true
fi
exit "$status"
