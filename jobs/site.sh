# shellcheck shell=bash disable=SC2034
# Everything about your cluster stands here. jobs/submit.sh and every job read it.

account=   # empty: your default
partition= # empty: the cluster's default
# Whole nodes with all their memory, so that other jobs do not disturb the timings. Write each as --name=value.
sbatch_options=(--exclusive --mem=0)

# What starts the ranks; "-n RANKS" is added. `srun --mpi=list` shows the choices, and mpiexec works too.
export PWTIAR_LAUNCHER="srun --mpi=pmix --kill-on-bad-exit"

# The modules that the environment was built with, and where its PETSc comes from. For example:
#   module load openmpi petsc-complex slepc-complex python/3.11
#   export PWTIAR_PETSC=site
