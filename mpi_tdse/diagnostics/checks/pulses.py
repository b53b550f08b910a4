"""A field that changes too fast for the time step: a short kick, a switch or a fast carrier."""

from functools import reduce
from itertools import pairwise
from math import hypot, sqrt

import numpy as np
from numpy.polynomial.legendre import leggauss

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes
from mpi_tdse.diagnostics.checks.sample import Findings, Sample, likely
from mpi_tdse.diagnostics.measures import squared
from mpi_tdse.grid.sampling import find_field

_WARN_AT = 1e-3
_TOLERANCE = 1e-6  # of ∫|f| dt
_MEASURED, _MAX_PIECES = 2, 16  # steps in one check, and smooth pieces in a step


def missed(sample: Sample) -> Findings:
    """The worst steps are measured on the initial state, and again once the run has passed them."""
    problem, kind, memory = sample.problem, registry.propagator(sample.propagator), sample.memory
    case, order = problem.case, kind.order(problem.case)
    if order is None or kind.is_adaptive(case):
        return
    if "rough steps" not in memory:
        memory["rough steps"] = problem.timeline.rough_steps(order, _TOLERANCE)
    rough, now = memory["rough steps"], round(sample.progress * case.time.steps)
    if not sample.is_initial:
        memory["rough steps"] = [each for each in rough if each.step >= now]
        rough = [each for each in rough if each.step < now]
    # A scheme that does not sample at Gauss's nodes is not exact for a switch at mid-step.
    nodes = max(1, order // 2) | (not kind.has_phase_error)
    for step, key, share in rough[:_MEASURED]:
        others = hypot(*(each.share for each in rough)) / max(share, rough[0].share)
        if (error := others * _error(sample, step, nodes)) > _WARN_AT:
            memory["rough steps"] = []
            message = (
                f"{find_field(case, key)[0]} changes too fast for the time step, between t = "
                f"{case.time.at(step):.6g} and {case.time.at(step + 1):.6g}. {likely(error)} Set "
                "method.time_error, such as 1e-6: the run then finds its own substeps."
            )
            yield "pulse", message
            return


def _error(sample: Sample, step: int, nodes: int) -> float:
    """To first order, from the errors of Gauss's rule in ∫H(t)ψ dt and in its first moment."""
    problem, time = sample.problem, sample.problem.case.time
    edges = [time.at(step)]
    while edges[-1] != (end := time.at(step + 1)):
        is_last = len(edges) == _MAX_PIECES
        edges.append(end if is_last else problem.timeline.smooth_until(edges[-1], end, _TOLERANCE))
    middle = time.at(step + 0.5)
    pieces = [(edges[0], end, nodes, -1), *((a, b, 10, 1) for a, b in pairwise(edges))]
    missing, moment = np.zeros((2, *sample.psi.shape), complex)
    for start, stop, count, sign in pieces:
        for node, weight in zip(*leggauss(count), strict=True):
            t = float(start + (stop - start) * (1 + node) / 2)
            part = sign * weight * (stop - start) / 2 / problem.hamiltonian.hbar * _drive(sample, t)
            missing += part
            moment += (t - middle) * part
    scales = sample.energies
    frequency = (scales.typical - abs(scales.mean) if scales else 0) / problem.hamiltonian.hbar
    size = problem.comm.sum(squared(missing) + frequency**2 * squared(moment))
    return sqrt(size / (sample.peak or size or 1))


def _drive(sample: Sample, t: float) -> Complexes:
    hamiltonian = sample.problem.hamiltonian
    terms = (a for a in hamiltonian.terms if not a.traits.constant or a in hamiltonian.sources)
    return reduce(np.add, (term.apply(sample.psi, t) for term in terms))
