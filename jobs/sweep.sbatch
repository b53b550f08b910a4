#!/bin/bash
# A parameter sweep as a job array: task i sets KEY to the i-th VALUE, counted from 0.
#
#     sbatch --array=0-2 jobs/sweep.sbatch CASE KEY VALUE VALUE VALUE
#
# Each task writes CASE-KEY=VALUE.h5. Submitted again, it continues the unfinished runs.
# Load your modules and activate the environment first: the job inherits both.
# LAUNCHER replaces srun, as in LAUNCHER=mpirun or LAUNCHER="srun --mpi=pmix".
#SBATCH --job-name=tdse-sweep
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-srun}"
# Intel MPI's mpirun is a shell script that the warning signal kills. Its mpiexec passes it on.
if path=$(command -v "${launcher[0]}") && [[ $path == */mpirun && -x ${path%run}exec ]]; then
    [[ $(head -c 2 "$path") != '#!' ]] || launcher[0]=${path%run}exec
fi
(($# >= 3)) || { echo "usage: sbatch --array=0-LAST sweep.sbatch CASE KEY VALUE…" >&2 && exit 2; }
case=$1 key=$2 values=("${@:3}")

if [[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || ((SLURM_ARRAY_TASK_ID >= ${#values[@]})); then
    echo "There are ${#values[@]} values: submit with --array=0-$((${#values[@]} - 1))." >&2
    exit 2
fi
value=${values[SLURM_ARRAY_TASK_ID]}
result=$(basename "$case" .toml)-$key=${value//\//_over_}.h5

exec "${launcher[@]}" python -m mpi_tdse run "$case" --set "$key=$value" -o "$result" --resume
