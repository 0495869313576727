#!/usr/bin/env bash
# One solve on 64 ranks. The arguments are those of `pwtiar solve`; without any, the paper's largest grid.
#SBATCH --job-name=pwtiar-solve
#SBATCH --ntasks=64
#SBATCH --time=00:30:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

(($#)) || set -- tausch --nx 3000 --nz 3001
solve "$@"
