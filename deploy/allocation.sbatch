#!/usr/bin/env bash
# A whole run in one job: the first task drives, and the others work. It replaces the `cluster` section.
#
#   sbatch --ntasks=512 deploy/allocation.sbatch configs/euclid_dr3.yaml
#   sbatch --ntasks=512 deploy/allocation.sbatch configs/euclid_dr3.yaml --set cluster.interface=ib0
#
# Submit it from the environment that has threepcf. If it runs out of time, submit it again.
#SBATCH --job-name=threepcf
#SBATCH --ntasks=128
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --no-kill
set -euo pipefail

# A task that dies, or a node that fails, must neither end the others nor fail the job. But srun's status is that of
# its worst task. So the driver prints its own, and that is the job's.
export THREEPCF_ENDED="threepcf: the driver ended with status"
# shellcheck disable=SC2016
task='if [[ $SLURM_PROCID != 0 ]]; then exec "$@"; fi; "$@"; echo "$THREEPCF_ENDED $?"'
command=(threepcf run --set 'cluster={kind: allocation}' "$@")
options=(--kill-on-bad-exit=0 --no-kill --wait=0)
# From Slurm 22.05 until 23.11, srun does not take this from the job. A task's threads would then share one core.
options+=(${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"})
exec 3< <(srun "${options[@]}" bash -c "$task" task "${command[@]}")

status=1
while IFS= read -r line <&3; do
    echo "$line"
    if [[ $line == *"$THREEPCF_ENDED "* ]]; then
        status=${line##* }
        break
    fi
done

# A task that is frozen, or that never found the driver, must not keep the nodes.
if ! timeout 10 cat <&3; then
    timeout 10 scancel --signal=TERM "$SLURM_JOB_ID" || true
    timeout 3 cat <&3 || true
fi
exit "$status"
