#!/bin/bash
# Strong scaling: the same grid on 1, 2, 4, … ranks, up to all tasks of the job.
#
#     sbatch jobs/scaling.sbatch [POINTS [STEPS]]
#
# Submit it from the top of the clone, or name the clone in MPI_TDSE_CLONE.
# Load your modules and activate the environment first: the job inherits both.
# LAUNCHER replaces srun, as in LAUNCHER=mpirun or LAUNCHER="srun --mpi=pmix".
#SBATCH --job-name=tdse-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=00:30:00
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-srun}"
benchmark=${MPI_TDSE_CLONE:-.}/tools/benchmarks/scaling.py
[[ -f $benchmark ]] || { echo "$benchmark is missing: set MPI_TDSE_CLONE to the clone." >&2 && exit 2; }

per_node=$(((SLURM_NTASKS - 1) / ${SLURM_JOB_NUM_NODES:-1} + 1))
counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
for ranks in "${counts[@]}" "$SLURM_NTASKS"; do
    # srun would spread even two ranks over the job's nodes, and mpirun fills one first.
    nodes=()
    [[ ${launcher[0]##*/} != srun ]] || nodes=("--nodes=$(((ranks + per_node - 1) / per_node))")
    "${launcher[@]}" -n "$ranks" "${nodes[@]}" python "$benchmark" --points "${1:-2048}" --steps "${2:-2}"
done
