#!/usr/bin/env bash
# Strong scaling on the paper's largest grid. Arguments go to `pwtiar scaling strong`.
#SBATCH --job-name=pwtiar-strong
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=03:00:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

study strong --nx 3000 --nz 3001 --linear-solver fourier,mumps --start fitted,cold "$@"
