"""Hard walls: a double slit at heights up to inf, and against Crank-Nicolson on SciPy's splu.

Times are the least processor time of a whole run, set-up and factorisation included.
"""

import argparse
from functools import partial
from time import process_time
from typing import Any

import common  # noqa: F401  # isort: skip
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import mpi_tdse

POINTS, STEPS, END = 201, 80, 0.002


def slit(height: float, steps: int = STEPS, **method: object) -> mpi_tdse.Case:
    axis = {"min": 0, "max": 1, "points": POINTS, "boundary": "wall"}
    return mpi_tdse.Case(
        grid={"x": axis, "y": axis},
        define={"V0": height},
        equation={
            "mass": 0.5,
            "potential": "V0 * (abs(x - 0.5) < 0.0101 and not 0.0251 < abs(y - 0.5) < 0.0749)",
            "initial": "exp(-(x - 0.25)^2/(2*0.05^2) - (y - 0.5)^2/(2*0.2^2) + 200j*x)",
        },
        time={"end": END * steps / STEPS, "steps": steps},
        method=method,
    )


def ours() -> Any:
    for state in mpi_tdse.Simulation(slit(1e10, pade_order=1, stencil_radius=1)):
        if state.step == STEPS:
            psi = state.gather()
    return psi[1:-1, 1:-1].ravel()


def crank_nicolson(ordering: str) -> Any:
    """One factorisation, and one solve a step: ψ ← 2(1 + iΔtH/2)⁻¹ψ − ψ."""
    line = np.linspace(0, 1, POINTS)[1:-1]
    x, y = np.meshgrid(line, line, indexing="ij")
    is_open = (abs(y - 0.5) > 0.0251) & (abs(y - 0.5) < 0.0749)
    potential = 1e10 * ((abs(x - 0.5) < 0.0101) & ~is_open)
    kinetic = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (len(line),) * 2) * (POINTS - 1) ** 2
    hamiltonian = sparse.kronsum(kinetic, kinetic) + sparse.diags(potential.ravel())
    matrix = sparse.identity(x.size) + 0.5j * END / STEPS * hamiltonian
    solver = splu(matrix.tocsc(), permc_spec=ordering)
    psi = np.exp(-((x - 0.25) ** 2) / 0.005 - (y - 0.5) ** 2 / 0.08 + 200j * x).ravel()
    for _ in range(STEPS):
        psi = 2 * solver.solve(psi) - psi
    return psi


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--heights", type=float, nargs="*", default=[0, 1e4, 1e6, 1e12, np.inf])
    parser.add_argument("--steps", type=int, default=40, help="of the 80, at each height")
    arguments = parser.parse_args()
    tasks = {f"splu, {name}": partial(crank_nicolson, name) for name in ("COLAMD", "MMD_AT_PLUS_A")}
    tasks["mpi_tdse"] = partial(ours)
    best, states = dict.fromkeys(tasks, np.inf), {}
    for name, task in list(tasks.items()) * arguments.rounds:
        start = process_time()
        states[name] = task()
        best[name] = min(best[name], process_time() - start)
    print("M = 1, r = 1, walls of 1e10:")
    for name, seconds in best.items() if arguments.rounds else ():
        difference = np.linalg.norm(states[name] - states["mpi_tdse"]) / np.linalg.norm(
            states[name]
        )
        ratio = seconds / best["mpi_tdse"]
        print(f"  {name:20} {seconds:5.2f} s, {ratio:.2f} times ours, difference {difference:.0e}")
    print("M = 4, r = 8:")
    for height in arguments.heights:
        start, summary = process_time(), mpi_tdse.run(slit(height, arguments.steps))
        per_solve, seconds = summary.iterations / (4 * arguments.steps), process_time() - start
        print(f"  walls of {height:5.0e}: {per_solve:4.1f} iterations a solve, {seconds:5.2f} s")


if __name__ == "__main__":
    main()
