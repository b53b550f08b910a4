"""A stage of the split propagator against one on pyFFTW: python tools/benchmarks/stages.py [SIZE…]

A stage is a flow of the kinetic energy and one of the potential. A size is as in 256x256. The peer
has measured plans, works in place, and stores every phase that stays the same. Its V(t) is one
stored phase times a phase along x, and its g|ψ|² takes NumPy's cosine and sine.
"""

import sys
from collections.abc import Callable
from math import prod

import numpy as np
import pyfftw
from common import best_seconds

import mpi_tdse
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import propagator_class

SIZES = "64x64 128x128 151x151 256x256 512x512 1024x1024 2048x2048 128x128x128"
EQUATIONS = {"constant": ("", 0), "V(t)": (" - x*sin(1.2*t)", 0), "g|ψ|²": ("", 10)}
STAGES, STEP, SPACING = 11, 0.01, 0.2


def problem(shape: tuple[int, ...], equation: str) -> Problem:
    names, (drive, interaction) = "xyz"[: len(shape)], EQUATIONS[equation]
    case = mpi_tdse.Case(
        grid={
            name: {
                "min": -n * SPACING / 2,
                "max": n * SPACING / 2,
                "points": n,
                "boundary": "periodic",
            }
            for name, n in zip(names, shape, strict=True)
        },
        equation={
            "potential": f"2*cos({'+'.join(names)}) + cos(x - 2*y){drive}",
            "initial": "*".join(f"exp(-({name}/{shape[0] / 40})**2 + 2j*{name})" for name in names),
            "interaction": interaction,
        },
        time={"end": 100 * STEP, "steps": 100},
        method={"propagator": "split", "split_order": 6, "derivatives": "spectral"},
    )
    return Problem(case, Communicator())


def ours(given: Problem, steps: int) -> Callable[[], None]:
    propagator, psi = propagator_class("split")(given), given.grid.state(given.initial_state)

    def task() -> None:
        for step in range(steps):
            propagator.step(psi, step * STEP, STEP)

    propagator.step(psi, 0.0, STEP)
    assert propagator.iterations == STAGES
    return task


def peer(given: Problem, equation: str, stages: int) -> Callable[[], None]:
    shape, tau = given.case.shape, STEP / STAGES
    psi, axes = pyfftw.empty_aligned(shape, complex), tuple(range(len(shape)))
    forward, backward = (
        pyfftw.FFTW(psi, psi, axes, direction, ["FFTW_MEASURE"], planning_timelimit=3)
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    )
    psi[...] = given.initial_state[0]
    waves = np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(n, SPACING) for n in shape), indexing="ij", sparse=True
    )
    kinetic = np.exp(-0.5j * tau * sum(k**2 for k in waves)) / psi.size
    potential = np.exp(-1j * tau * given.hamiltonian.potential(0.0)[0])
    x = given.grid.coordinates[0].reshape(-1, *[1] * (len(shape) - 1))
    angle, phase = np.empty(shape), np.empty(shape, complex)

    def task() -> None:
        for stage in range(stages):
            forward.execute()
            np.multiply(psi, kinetic, out=psi)
            backward.execute()
            np.multiply(psi, potential, out=psi)
            if equation == "V(t)":
                np.multiply(psi, np.exp(1j * tau * np.sin(1.2 * stage * tau) * x), out=psi)
            elif equation != "constant":
                np.add(psi.real**2, psi.imag**2, out=angle)
                np.multiply(angle, -10 * tau, out=angle)
                np.cos(angle, out=phase.real)
                np.sin(angle, out=phase.imag)
                np.multiply(psi, phase, out=psi)

    return task


def main() -> None:
    print("Nanoseconds a point and stage, as ours / pyFFTW's (ratio)")
    print(f"{'grid':12}" + "".join(f"{name:>24}" for name in EQUATIONS))
    for size in sys.argv[1:] or SIZES.split():
        shape, cells = tuple(map(int, size.split("x"))), []
        steps = max(1, 10**5 // prod(shape))
        stages = steps * STAGES if steps > 1 else 2
        for equation in EQUATIONS:
            given = problem(shape, equation)
            tasks = {"ours": ours(given, steps), "peer": peer(given, equation, stages)}
            best = best_seconds(tasks, 15 if prod(shape) < 10**6 else 3)
            mine = 1e9 * best["ours"] / (steps * STAGES * prod(shape))
            theirs = 1e9 * best["peer"] / (stages * prod(shape))
            cells.append(f"{mine:.1f} / {theirs:.1f} ({theirs / mine:.1f})")
        print(f"{size:12}" + "".join(f"{cell:>24}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
