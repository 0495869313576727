#!/usr/bin/env bash
# Strong scaling on a three-dimensional photonic-crystal guide. Arguments go to `pwtiar scaling strong`.
#SBATCH --job-name=pwtiar-w1
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=03:00:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

study strong w1 --options="--accuracy 1e-4" "$@"
