#!/usr/bin/env bash
# A solve that checkpoints before its wall time and resubmits itself. The arguments are those of `pwtiar solve`.
#SBATCH --job-name=pwtiar-resume
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.out
# shellcheck source=jobs/common.sh
source "${PWTIAR_ROOT:-.}/jobs/common.sh" || exit 2

margin=${PWTIAR_MARGIN:-600} # seconds kept for the step or factorization under way, and for the checkpoint
jobs_left=$((${PWTIAR_MAX_JOBS:-20} - 1))
(($#)) || set -- jarlebring --nx 3000 --nz 3001

read -r wall_time left < <(squeue --noheader --jobs "$SLURM_JOB_ID" --format '%l %L')
limit=()
if [[ $left == *:* ]]; then # [days-][hours:]minutes:seconds, unless it is UNLIMITED
    seconds=$(awk -F '[-:]' '{split("1 60 3600 86400", unit, " "); for (i = 1; i <= NF; i++) s += $(NF + 1 - i) * unit[i]
        print s}' <<<"$left")
    limit=(--time-limit $((seconds > 2 * margin ? seconds - margin : seconds / 2)))
fi

status=0
solve --checkpoint "$results/checkpoint" "${limit[@]}" "$@" || status=$?
((status == 75)) || exit $status
((jobs_left > 0)) || { say "unfinished after the last job; submit again with PWTIAR_RESULTS=$results" && exit 75; }

options=(--ntasks "$tasks" --time "$wall_time")
[[ -z $PWTIAR_SBATCH_OPTIONS ]] || mapfile -t options <<<"$PWTIAR_SBATCH_OPTIONS"
for name in "${!SLURM_@}" SRUN_CPUS_PER_TASK; do # this job's allocation must not pass for the next one's
    [[ $name == SLURM_CONF* ]] || unset "$name"
done
PWTIAR_RESULTS=$results PWTIAR_MAX_JOBS=$jobs_left "$jobs/submit.sh" resume "${options[@]}" -- "$@"
