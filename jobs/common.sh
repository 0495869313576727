# shellcheck shell=bash disable=SC2034
# The start of every job: the site's settings, the environment, and a folder for the results.
set -eo pipefail
jobs=$(dirname -- "${BASH_SOURCE[0]}")
# shellcheck source=jobs/site.sh
source "${PWTIAR_SITE:-$jobs/site.sh}"
# shellcheck source=jobs/setup.sh
source "$jobs/setup.sh"
# Compute nodes seldom have a network, so nothing is installed here.
[[ -f $venv/pwtiar.stamp ]] || die "there is no environment in $venv; submit with jobs/submit.sh, which makes it"

export PATH=$venv/bin:$PATH OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
read -ra launcher <<<"${PWTIAR_LAUNCHER:-mpiexec}"
# Some versions of srun do not inherit it. But mpiexec starts one task a node, which needs all the node's CPUs.
if [[ ${launcher[0]##*/} == srun && -n ${SLURM_CPUS_PER_TASK:-} ]]; then
    export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
fi
tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}
say "$tasks tasks on $SLURM_JOB_NUM_NODES node(s), started by ${launcher[*]}"
pwtiar=("$venv/bin/python" -P -m pwtiar)
results=${PWTIAR_RESULTS:-results/$SLURM_JOB_NAME-$SLURM_JOB_ID}
mkdir -p -- "$results"

# Solves on all tasks. The document appears only when it is complete.
solve() {
    local status=0
    "${launcher[@]}" -n "$tasks" "${pwtiar[@]}" solve --json --output "$results/modes.h5" "$@" \
        >"$results/modes.part" || status=$?
    if ((status == 0)) && [[ ! -s $results/modes.part ]]; then # srun can return 0 when no task started
        say "the launcher ended without a result; its own message is above"
        status=1
    fi
    if ((status == 0 || status == 3)); then
        mv -- "$results"/modes.{part,json}
        say "the results are in $results"
    else
        rm -f -- "$results/modes.part"
    fi
    return $status
}

# A study on 1, 2, 4, ... of the tasks. Later arguments override earlier ones.
study() {
    local count ranks=
    for ((count = 1; count < tasks; count *= 2)); do ranks+=$count,; done
    "${pwtiar[@]}" scaling "$1" --ranks "$ranks$tasks" --directory "$results" \
        --plot "$results/$1.png" "${@:2}"
}
