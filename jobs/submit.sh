#!/usr/bin/env bash
# jobs/submit.sh JOB [SBATCH OPTIONS] [-- PWTIAR ARGUMENTS]
# Sets up what is missing while there is a network, and submits jobs/JOB.slurm with the settings of site.sh.
set -eo pipefail
jobs=$(dirname -- "${BASH_SOURCE[0]}")
# shellcheck source=jobs/site.sh
source "${PWTIAR_SITE:-$jobs/site.sh}"
# shellcheck source=jobs/setup.sh
source "$jobs/setup.sh"

script=$root/jobs/$(basename -- "${1:-}" .slurm).slurm
[[ -f $script ]] || die "usage: jobs/submit.sh solve|strong|weak|resume [SBATCH OPTIONS] [-- PWTIAR ARGUMENTS]"
shift
options=()
while (($#)) && [[ $1 != -- ]]; do
    options+=("$1")
    shift
done
command -v sbatch >/dev/null || die "sbatch is not on PATH; on a machine without SLURM use ./run -n RANKS"
set_up

# A job runs from a copy of its script, and one that resubmits itself asks for the same again.
PWTIAR_SBATCH_OPTIONS=$(printf '%s\n' "${options[@]}" | grep -vxE -e '--wait|-W|' || true)
export PWTIAR_ROOT=$root PWTIAR_SBATCH_OPTIONS
exec sbatch --export=ALL ${account:+"--account=$account"} ${partition:+"--partition=$partition"} \
    "${sbatch_options[@]}" "${options[@]}" "$script" "${@:2}"
