"""One trial: a seeded case, its warnings, and its true error against a much finer run."""

import tempfile
from math import inf, sqrt
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

import mpi_tdse
from mpi_tdse import Case, TdseError
from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.bases import bases_of
from mpi_tdse.bases.resampling import resampled
from tools.calibration.problems import KINDS, Problem
from tools.calibration.settings import COMPARISONS, as_typed, faults_of, much_finer

WRONG, RIGHT = 0.02, 0.002  # an error above the first needs a warning, and below the second none
_ONE_STEP = {"end": 1e-3, "steps": 1}


class Trial(NamedTuple):
    seed: int
    kind: str
    fault: str | None
    error: float
    warnings: tuple[str, ...]  # a refusal counts as one

    @property
    def is_miss(self) -> bool:
        return self.error > WRONG and not self.warnings

    @property
    def is_false_alarm(self) -> bool:
        return self.error < RIGHT and bool(self.warnings)


def draw(seed: int, folder: Path) -> tuple[Problem, str | None, Case]:
    """Returns a seed's problem, its fault if it has one, and its case."""
    random = Random(seed)
    problem = KINDS[seed % len(KINDS)](random)
    fault = random.choice(faults_of(problem)) if random.random() < 0.5 else None
    return problem, fault, as_typed(problem, random, fault, folder)


def trial(seed: int, cache: Path | None = None) -> Trial:
    """Runs a seed's case. The reference is kept in the folder `cache`, if there is one."""
    with tempfile.TemporaryDirectory() as folder:
        problem, fault, case = draw(seed, Path(folder))
        finer = much_finer(problem)
        kept = cache / f"{seed}.npy" if cache else Path(folder, "reference.npy")
        if not kept.exists():
            np.save(kept, _reference(finer, problem.states, Path(folder)))
        reference = np.load(kept)
        try:
            if case.has_time:
                states, warnings = _states(case)
                error = max(
                    _distance(case, psi, finer, reference[n]) for n, psi in enumerate(states)
                )
            else:
                found = mpi_tdse.ground(case, problem.states)
                energies, kinetic = reference
                error, warnings = np.max(abs(found.energies - energies) / kinetic), found.warnings
        except TdseError as refusal:
            error, warnings = inf, (str(refusal),)
    return Trial(seed, KINDS[seed % len(KINDS)].__name__, fault, float(error), warnings)


def _reference(case: Case, count: int, folder: Path) -> Complexes | Reals:
    """Returns the states of a run, or the stationary states' energies and kinetic energies."""
    if case.has_time:
        return np.array(_states(case)[0])
    found, kinetic = mpi_tdse.ground(case, count, output=folder / "states.h5"), []
    for index in range(count):
        start = {"equation.initial": {"file": str(found.path), "index": index}}
        first = next(iter(mpi_tdse.Simulation(case.replace(start | {"time": _ONE_STEP}))))
        kinetic.append(first.observables["kinetic"])
    return np.array([found.energies, kinetic])


def _states(case: Case) -> tuple[list[Complexes], tuple[str, ...]]:
    """Returns ψ/‖ψ(0)‖ at the times of the comparisons, and the warnings."""
    simulation, states, size = mpi_tdse.Simulation(case), [], 1.0
    for state in simulation:
        if state.step == 0:
            size = sqrt(state.observables["norm"])
        elif state.step % (case.time.steps // COMPARISONS) == 0:
            states.append(state.gather() / size)
    return states, simulation.summary.warnings


def _distance(case: Case, psi: Complexes, finer: Case, reference: Complexes) -> float:
    """Returns ‖ψ − reference‖ over the box, without its layers."""
    lines, weights = {}, np.ones(())
    for basis in bases_of(case):
        (low, high), x = basis.axis.interior, basis.coordinates
        lines[basis.name] = x
        weights = np.multiply.outer(weights, basis.weights * (low <= x) * (x <= high))
    pairs = zip(psi.reshape(-1, *case.shape), reference.reshape(-1, *finer.shape), strict=True)
    gaps = [own - resampled(finer.axes, 0, fine.__getitem__, lines) for own, fine in pairs]
    return sqrt(np.sum(weights * np.abs(gaps) ** 2))
