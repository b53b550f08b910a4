"""A table whose rows are too far apart: another interpolation through them gives another H."""

from contextlib import suppress
from math import sqrt

from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks.sample import Findings, Sample
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields, is_in_equation
from mpi_tdse.operators.terms import hamiltonian_of

# The difference δH from a cubic spline changes sign from row to row. As measured, about this much
# of ‖δH·ψ‖ acts on ψ.
_EFFECTIVE = 0.25
_LOOKS = 32  # in a run, even one of few steps: a packet may cross the table quickly
_GOLDEN = 0.6180339887


def coarse_table(sample: Sample) -> Findings:
    problem, memory = sample.problem, sample.memory
    if "cubic" not in memory:
        memory["cubic"], origins = None, _origins(problem.case)
        with suppress(InputError):  # too few rows for a cubic
            if origins and (case := problem.case._with_spline_order(3)):
                memory["cubic"] = hamiltonian_of(Grid(case, problem.comm))
    if (other := memory["cubic"]) is None:
        sample.retire(coarse_table)
        return
    sample.pause(coarse_table, sample.progress + 0.99 / _LOOKS)
    # An irregular time since the last check, which cannot keep falling on the rows of a pulse.
    count, before = memory.get("table times", (0, sample.t))
    memory["table times"] = count + 1, sample.t
    t, own = before + (sample.t - before) * (count * _GOLDEN % 1), problem.hamiltonian
    change = other.apply(sample.psi, t) - own.apply(sample.psi, t) + other.source(t) - own.source(t)
    error = _EFFECTIVE * sqrt(problem.grid.norm(change) / sample.peak)
    if size := sample.size_of("table", error):
        text = (
            f"the rows of {' or '.join(_origins(problem.case))} are too far apart: the result "
            f"depends on how they are interpolated. {size} Give it more rows, or set order = 1 if "
            "straight lines between them are meant."
        )
        yield "table", text


def _origins(case: Case) -> list[str]:
    """Returns the names of the files in the Hamiltonian that are interpolated by default."""
    fields = (field for key, field in all_fields(case).items() if is_in_equation(key))
    data = (each for field in fields for each in field.data)
    return sorted({each.origin for each in data if each.is_interpolated and not each.reading.order})
