"""Records that are too far apart for a detector whose flux is integrated over them."""

from math import ceil, exp, pi

from mpi_tdse.diagnostics.checks.sample import Findings, Sample, percent
from mpi_tdse.diagnostics.detectors import integrates_flux

_WARN_AT = 0.002


def detector_sampling(sample: Sample) -> Findings:
    """For a Gaussian pulse of flux, the sum is off by 2·exp(−(πħ/ΔE·Δt)²/2)."""
    case = sample.problem.case
    names = [name for name, at in case.detectors.items() if integrates_flux(sample.problem, at)]
    if not names or sample.energies is None:
        return
    phase = (sample.energies.typical - abs(sample.energies.mean)) * sample.duration
    phase /= case.equation.hbar
    records = ceil(case.time.steps / case.output.observe_every)
    if phase and (error := 2 * exp(-((pi * records / phase) ** 2) / 2)) > _WARN_AT:
        message = (
            f"the records are too far apart for detectors.{names[0]}: what has crossed it may be "
            f"off by {percent(error)}. Raise time.steps / output.observe_every to "
            f"{ceil(4 * phase)} or more."
        )
        yield "records", message
