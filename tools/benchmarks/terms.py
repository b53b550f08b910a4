"""What a vector potential and several components add to an iteration or a stage."""

import argparse
from collections.abc import Callable

import common

from mpi_tdse import Case
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import propagator_class

STATE = "exp(-((x - 1)^2 + y^2)/2)"


def variants(points: int, propagator: str) -> dict[str, Case]:
    axis = {"min": -10, "max": 10, "points": points}
    linear = Case(
        grid={"x": axis, "y": axis},
        equation={"potential": "(x^2 + y^2)/2 + x*y/5", "initial": STATE},
        time={"end": 0.01, "steps": 1},
        method={"propagator": propagator},
    )
    single = linear.replace({"equation.interaction": 1})
    cases = {
        "linear": linear,
        "linear, with A": linear.replace({"equation.vector_potential": ["-y/2", "x/2"]}),
        "condensate": single,
        "condensate, with rotation": single.replace({"equation.rotation": 0.5}),
    }
    for count in (2, 4):
        names = [f"c{number}" for number in range(count)]
        changes = {"equation.initial": None, "components": {n: {"initial": STATE} for n in names}}
        cases[f"condensate, {count} components"] = single.replace(changes)
        coupled = changes | {"couplings": {"c0": {"c1": 0.5}}}
        cases[f"condensate, {count} coupled components"] = single.replace(coupled)
    return cases


def stepper(case: Case, counts: list[int]) -> Callable[[], None]:
    problem = Problem(case, Communicator())
    propagator = propagator_class(case.method.propagator)(problem)
    psi = problem.initial_state.copy()

    def step() -> None:
        before = propagator.iterations
        propagator.step(psi, 0.0, case.time.step)
        counts.append(propagator.iterations - before)

    step()
    return step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    for propagator in ("pade", "split"):
        cases = variants(arguments.points, propagator)
        counts: dict[str, list[int]] = {name: [] for name in cases}
        steps = {name: stepper(case, counts[name]) for name, case in cases.items()}
        seconds = common.best_seconds(steps, arguments.rounds)
        each = {name: seconds[name] / min(counts[name]) / arguments.points**2 for name in cases}
        for name, cost in each.items():
            ratio = cost / each[name.partition(",")[0]]
            print(f"{propagator:6}{name:36}{cost * 1e9:7.1f} ns a point, {ratio:5.2f} times")


if __name__ == "__main__":
    main()
