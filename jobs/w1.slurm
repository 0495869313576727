#!/usr/bin/env bash
# Weak and strong scaling on some periods of a photonic-crystal guide. Arguments go to both `pwtiar scaling`.
#SBATCH --job-name=pwtiar-w1
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=08:00:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

status=0
for kind in weak strong; do
    study "$kind" w1-supercell --size periods=32 --options="--level 5" "$@" || status=$?
done
exit $status
