"""Whether the records are too far apart for a spectrum.

Records every Δt cannot tell E from E + 2πħ/Δt, so a folded line looks like any other. It is found
from time derivatives that the records hold exactly: d⟨x⟩/dt = ⟨p⟩/m, and iħ dC/dt = ⟨H⟩C at the
start of the autocorrelation C.
"""

from collections.abc import Mapping

import numpy as np

from mpi_tdse.analysis.transforms import Band, parzen_window, power
from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Field

_NOTICEABLE = 1e-3  # of the spectrum's height or weight
_MISMATCH = 0.05  # between the mean squares of ⟨p⟩/m and of the spectrum's d⟨x⟩/dt


def folding_warnings(
    case: Case, records: Mapping[str, Values], of: str, energies: Reals, size: Reals
) -> list[str]:
    """Returns a warning if the spectrum of `of`, with this `size` at `energies`, is folded."""
    interval = abs(float(records["t"][1] - records["t"][0]))
    # The spectrum of a real signal, and that of photoelectrons, fill half of the band at most.
    is_one_sided = np.ptp(energies) < 1.1 * np.pi * case.equation.hbar / interval
    is_folded = max(0 if is_one_sided else size[0], size[-1]) > _NOTICEABLE * size.max()
    verb = "is"
    if not is_folded and (axis := _axis_with_known_velocity(case, records, of)) is not None:
        is_folded = _moves_faster_than_recorded(case, records, axis)
    elif not is_folded and size.any() and of not in ("norm", "energy"):
        is_folded = _has_folded_levels(case, records)
        verb = "is" if of == "autocorrelation" else "may be"  # not every level shows in `of`
    message = (
        f"the spectrum goes on beyond the energies that records every {interval:.3g} can tell "
        f"apart, and {verb} folded back. Run with a smaller output.observe_every, or more "
        "time.steps."
    )
    return [message] if is_folded else []


def _axis_with_known_velocity(case: Case, records: Mapping[str, Values], of: str) -> int | None:
    """Returns the axis of a position or a momentum `of`, if d⟨x⟩/dt = ⟨p⟩/m holds along it."""
    norms = records["norm"]
    has_other_terms = (
        case.components or case.equation.rotation or isinstance(case.equation.mass, Field)
    )
    if has_other_terms or case.has_later_events or np.ptp(norms) > _NOTICEABLE * norms.max():
        return None
    for number, axis in enumerate(case.axes):
        pair = {axis.name, f"p{axis.name}"}
        if of in pair and pair <= records.keys():
            return None if axis.boundary == "periodic" else number
    return None


def _moves_faster_than_recorded(case: Case, records: Mapping[str, Values], axis: int) -> bool:
    """Folding keeps the mean squares of ⟨x⟩ and ⟨p⟩, but lowers the frequencies."""
    name, hbar = case.axes[axis].name, case.equation.hbar
    band = Band(records["t"].real, hbar, 0.0, fineness=4)
    positions, velocities = records[name], records[f"p{name}"] / case.masses[axis]
    if np.ptp(positions) < 1e-8 * records[f"{name}_spread"].max():
        return False
    seen = power(band, positions) @ (band.energies / hbar) ** 2
    return bool(power(band, velocities).sum() > (1 + _MISMATCH) * seen)


def _has_folded_levels(case: Case, records: Mapping[str, Values]) -> bool:
    """Each folded line moves the mean of the spectrum away from ⟨H⟩, by its weight times 2πħ/Δt."""
    correlation, mean = records["autocorrelation"], float(records["energy"][0].real)
    if case.has_later_events or not (case.is_autonomous_linear and correlation[0]):
        return False
    band = Band(records["t"].real, case.equation.hbar, mean, fineness=4)
    weights = band.lines(correlation * parzen_window(len(correlation)))
    offsets = (band.energies - mean) / np.ptp(band.energies)
    # Equal weights beyond both ends would cancel, but then some lines lie near the ends.
    near_ends = weights[np.abs(offsets) > 0.4].sum()
    return bool(np.maximum(abs(weights @ offsets), near_ends / 10) > _NOTICEABLE * weights.sum())
