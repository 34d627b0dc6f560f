#!/usr/bin/env bash
# The driver as a small job of its own, which submits the workers' jobs. The configuration has `kind: slurm`.
#
#   sbatch deploy/driver.sbatch configs/euclid_dr1.yaml
#
# Submit it from the environment that has threepcf. If it runs out of time, submit it again.
#SBATCH --job-name=threepcf-driver
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=6G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

# The workers' jobs must not inherit this job's size.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK SLURM_CPU_BIND
exec threepcf run "$@"
