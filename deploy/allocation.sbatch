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
set -euo pipefail

# A task that dies, or a node that fails, must not end the others.
srun --kill-on-bad-exit=0 --no-kill --wait=0 threepcf run --set 'cluster={kind: allocation}' "$@"
