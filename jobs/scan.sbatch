#!/bin/bash
# A scan on 64 ranks. Five minutes before the time limit it stops, and keeps the finished runs.
#
#     sbatch jobs/scan.sbatch CASE RESULT.h5 [OPTIONS…]
#
# Submitted again, on any number of ranks, it does the runs that are left.
# Load your modules and activate the environment first: the job inherits both.
# LAUNCHER replaces srun, as in LAUNCHER=mpirun or LAUNCHER="srun --mpi=pmix".
#SBATCH --job-name=tdse-scan
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-srun}"
# Intel MPI's mpirun is a shell script that the warning signal kills. Its mpiexec passes it on.
if path=$(command -v "${launcher[0]}") && [[ $path == */mpirun && -x ${path%run}exec ]]; then
    [[ $(head -c 2 "$path") != '#!' ]] || launcher[0]=${path%run}exec
fi
(($# >= 2)) || { echo "usage: sbatch scan.sbatch CASE RESULT.h5 [OPTIONS…]" >&2 && exit 2; }

exec "${launcher[@]}" python -m mpi_tdse scan "$1" -o "$2" --resume "${@:3}"
