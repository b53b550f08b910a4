"""A time step that is too long."""

from mpi_tdse import registry
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, likely


def phase_error(sample: Sample) -> Findings:
    """The propagator's error in exp(−iEt/ħ), at the state's typical energy."""
    case, propagator = sample.problem.case, registry.propagator(sample.propagator)
    if not propagator.has_phase_error:
        return
    if propagator.is_adaptive(case):
        return
    energy = sample.energies.typical if sample.energies else 0.0
    phase, steps = energy * case.time.duration / case.equation.hbar, case.time.steps
    if (error := propagator.phase_error(case, phase / steps) * steps) > LARGE_ERROR:
        order = f", or method.{propagator.order_key}" if propagator.order_key else ""
        message = (
            f"the time step is too long for the energy of {sample.subject} (about {energy:.3g}). "
            f"{likely(error)} Raise time.steps to {propagator.steps_for(case, phase, 1e-3)} or "
            f"more{order}; or set method.time_error."
        )
        yield "time step", message
