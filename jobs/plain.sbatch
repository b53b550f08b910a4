#!/bin/bash
# One run on 64 ranks. Five minutes before the time limit it stops with a checkpoint.
#
#     sbatch jobs/plain.sbatch [CASE [OPTIONS…]]
#
# Load your modules and activate the environment first: the job inherits both.
# LAUNCHER replaces srun, as in LAUNCHER=mpirun or LAUNCHER="srun --mpi=pmix".
#SBATCH --job-name=tdse
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-srun}"
# Intel MPI's mpirun is a shell script that the warning signal kills. Its mpiexec passes it on.
if path=$(command -v "${launcher[0]}") && [[ $path == */mpirun && -x ${path%run}exec ]]; then
    [[ $(head -c 2 "$path") != '#!' ]] || launcher[0]=${path%run}exec
fi

# With exec the launcher gets the warning signal, and hands it on to the ranks.
exec "${launcher[@]}" python -m mpi_tdse "$@"
