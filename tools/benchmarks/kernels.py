"""The sweeps against LAPACK and DGEMM, and a whole iteration against its sweeps, on one core."""

import argparse
from collections.abc import Callable

from common import best_seconds, tilted_trap  # isort: skip
import numpy as np
from scipy.linalg import lapack

from mpi_tdse.linalg.adi import Adi
from mpi_tdse.linalg.potential_split import split_potential
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.pade import Pade

Tasks = dict[str, Callable[[], object]]
SHIFT = 0.001 + 0.002j


def sweeps(points: int, radius: int) -> Tasks:
    """The two sweeps as the solver calls them. The one along y also divides by 1 + aW."""
    problem = Problem(tilted_trap(points, 1, stencil_radius=radius), Communicator())
    adi = Adi(problem.grid.decomposition, problem.hamiltonian.kinetic[0].axes)
    potential = problem.hamiltonian.potential(0)[0]
    adi.set_potential(split_potential(problem.grid.decomposition, potential))
    factors = adi.factorise(SHIFT)
    adi.work[:] = problem.initial_state[0].copy().ravel()
    basis, weights = adi.work[None], np.ones(1, complex)
    return {
        "x": lambda: adi.sweep(factors, 0),
        "y": lambda: adi.sweep_last(factors, basis, weights, adi.work),
    }


def lapack_sweep(points: int, radius: int) -> Callable[[], object]:
    """zgbtrs on all lines in one call, in place, with the factorisation made beforehand."""
    problem = Problem(tilted_trap(points, 1, stencil_radius=radius), Communicator())
    band = np.zeros((3 * radius + 1, points), complex)
    band[radius:] = SHIFT * problem.hamiltonian.kinetic[0].axes[0].band.T
    band[2 * radius] += 1
    factors, pivots, _ = lapack.zgbtrf(band, radius, radius)
    lines = problem.initial_state[0].copy().T
    return lambda: lapack.zgbtrs(factors, radius, radius, lines, pivots, overwrite_b=True)


def report_sweeps(points: int, rounds: int) -> None:
    side = 640
    left, right, product = np.random.default_rng(0).random((3, side, side))
    for radius in (6, 14):
        tasks = sweeps(points, radius) | {
            "zgbtrs": lapack_sweep(points, radius),
            "dgemm": lambda: np.matmul(left, right, out=product),
        }
        # Five calls in a row: a sweep's data is in the cache when the solver runs it, too.
        seconds = best_seconds(
            {(k, n): task for k, task in tasks.items() for n in range(5)}, rounds
        )
        best = {key: min(seconds[key, n] for n in range(5)) for key in tasks}
        dgemm = 2 * side**3 / best["dgemm"]
        for axis in "xy":
            rate = 8 * (2 * radius + 1) * points**2 / best[axis]
            print(
                f"{points}², r = {radius:2}, {axis}-sweep: {best[axis] / points**2 * 1e9:5.2f} ns "
                f"a point, {best['zgbtrs'] / best[axis]:4.1f} times as fast as zgbtrs, "
                f"{rate / dgemm:.0%} of DGEMM's {dgemm / 1e9:.0f} Gflop/s"
            )


def stepper(points: int) -> tuple[Callable[[], None], Callable[[], float]]:
    """One step at r = 8, and the point-iterations that the last one took."""
    problem = Problem(tilted_trap(points, 1, stencil_radius=8), Communicator())
    psi, counts = problem.initial_state[0].copy(), [0]
    propagator = Pade(problem)

    def step() -> None:
        propagator.step(psi, 0, problem.case.time.step)
        counts.append(propagator.iterations)

    return step, lambda: (counts[-1] - counts[-2]) * points**2


def report_iteration(large: int, rounds: int) -> None:
    step, work = stepper(512)
    bare = {(key, n): task for key, task in sweeps(512, 8).items() for n in range(3)}
    best = best_seconds({**bare, ("step", 0): step}, rounds)
    both = sum(min(best[axis, n] for n in range(3)) for axis in "xy") / 512**2
    small = best["step", 0] / work()
    print(
        f"512², r = 8: a step takes {work() // 512**2} iterations of {small * 1e9:.1f} ns a point, "
        f"everything counted: {small / both:.2f} times the two sweeps' {both * 1e9:.1f} ns"
    )
    if large:
        step, work = stepper(large)
        seconds = best_seconds({"step": step}, 3)["step"] / work()
        print(f"{large}²: {seconds * 1e9:.1f} ns, {seconds / small:.2f} times that at 512²")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="*", default=[151, 256, 512])
    parser.add_argument("--large", type=int, default=4096, help="needs 5 GB; 0 leaves it out")
    parser.add_argument("--rounds", type=int, default=6)
    arguments = parser.parse_args()
    for points in arguments.points:
        report_sweeps(points, arguments.rounds)
    report_iteration(arguments.large, arguments.rounds)


if __name__ == "__main__":
    main()
