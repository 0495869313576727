#!/usr/bin/env bash
# Weak scaling that ends, on all tasks, at the paper's largest grid. Arguments go to `pwtiar scaling weak`.
#SBATCH --job-name=pwtiar-weak
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

study weak --nx 3000 --nz 3001 --linear-solver fourier,mumps --start fitted,cold "$@"
