#!/bin/sh
# From the project's folder, in an environment that has bigsar[all]:
#   sbatch deploy/slurm/job.sbatch --jobs 4 --cores 16 -- reconstruct raw.zarr image.zarr
# This job holds the scheduler and the command. If it is pre-empted, Slurm requeues it and it resumes.
#SBATCH --job-name=bigsar
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
exec python "${BIGSAR_SLURM:-deploy/slurm}/cluster.py" "$@"
