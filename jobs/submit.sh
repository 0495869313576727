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
[[ -f $script ]] || die "usage: jobs/submit.sh solve|strong|weak|w1|resume [SBATCH OPTIONS] [-- PWTIAR ARGUMENTS]"
shift
options=()
while (($#)) && [[ $1 != -- ]]; do
    options+=("$1")
    shift
done

# Whether an option in the list matches the pattern.
any() { printf '%s\n' "${@:2}" | grep -qE -- "^($1)"; }

# On the command line, sbatch lets an option override only the same option. These defaults would clash with
# another one, or silently limit it, so they give way.
clashing=--none
for rivals in '--mem(-per-cpu|-per-gpu)?(=|$)' '--exclusive|--oversubscribe|-s$' \
    '--hint|--threads-per-core|--ntasks-per-core|--extra-node-info|-B'; do
    ! any "$rivals" "${options[@]}" || clashing+="|$rivals"
done
[[ -z ${SBATCH_MEM_PER_CPU:-}${SBATCH_MEM_PER_NODE:-} ]] || clashing+='|--mem(-per-cpu)?='
! any --mem-per-cpu "${options[@]}" || clashing+='|--exclusive' # it would count every CPU of the node
defaults=()
for option in "${sbatch_options[@]}"; do
    any "$clashing" "$option" || defaults+=("$option")
done
! any '--hint|--ntasks-per-core' "${defaults[@]}" || clashing+='|--threads-per-core'
if any '--nodes|-N' "${defaults[@]}" "${options[@]}" && any '--n?tasks-per-node' "${defaults[@]}" "${options[@]}"; then
    clashing+='|--ntasks='
fi

command -v sbatch >/dev/null || die "sbatch is not on PATH; on a machine without SLURM use ./run -n RANKS"
set_up

# A job runs from a copy of its script, and one that resubmits itself asks for the same again.
PWTIAR_SBATCH_OPTIONS=$(printf '%s\n' "${options[@]}" | grep -vxE -e '--wait|-W|' || true)
export PWTIAR_ROOT=$root PWTIAR_SBATCH_OPTIONS
exec sbatch --export=ALL ${account:+"--account=$account"} ${partition:+"--partition=$partition"} \
    "${defaults[@]}" "${options[@]}" <(grep -vE -- "^#SBATCH ($clashing)" "$script") "${@:2}"
