#!/bin/bash
# A run longer than the time limit: the job requeues itself until the run is finished.
#
#     sbatch jobs/requeue.sbatch CASE RESULT.h5 [OPTIONS…]
#
# Load your modules and activate the environment first: the job inherits both.
# LAUNCHER replaces srun, as in LAUNCHER=mpirun or LAUNCHER="srun --mpi=pmix".
#SBATCH --job-name=tdse
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-srun}"
# Intel MPI's mpirun is a shell script that the warning signal kills. Its mpiexec passes it on.
if path=$(command -v "${launcher[0]}") && [[ $path == */mpirun && -x ${path%run}exec ]]; then
    [[ $(head -c 2 "$path") != '#!' ]] || launcher[0]=${path%run}exec
fi
(($# >= 2)) || { echo "usage: sbatch requeue.sbatch CASE RESULT.h5 [OPTIONS…]" >&2 && exit 2; }
readonly most_restarts=100

"${launcher[@]}" python -m mpi_tdse run "$1" -o "$2" --resume "${@:3}" &
run=$!
out_of_time=false
trap 'out_of_time=true; kill -USR1 $run' USR1

# A signal ends a wait, so wait again until the launcher is gone.
while kill -0 $run 2>/dev/null; do wait $run || true; done
status=0
wait $run || status=$?

# scancel stops the run in the same way, and must not be answered with a new job.
# Under KillOnBadExit=1, the first rank to exit with 75 gets the others SIGTERM or SIGKILL.
if $out_of_time && ((status == 75 || status == 128 + 15 || status == 128 + 9)); then
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after $most_restarts restarts. Submit the job again to go on." >&2
fi
exit $status
