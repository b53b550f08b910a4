"""Inputs that are valid, but are unlikely to mean what the user meant."""

import inspect
import re
from math import isclose

from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.sample import Findings, Sample
from mpi_tdse.grid.sampling import all_fields, find_field

_TIME = re.compile(r"_*(t+|time|times|tau|τ|now|t_?(now|val|value))?_*")


def time_argument(case: Case) -> Findings:
    """Warns if a function's last argument gets the time, but is named like something else."""
    axes = ", ".join(case.grid)
    for key, field in all_fields(case).items():
        if isinstance(field, FunctionField) and field.takes_time and not field.time_by_name:
            signature = inspect.signature(getattr(field.function, "pyfunc", field.function))
            name = list(signature.bind(*case.grid, "t").arguments)[-1]
            if not _TIME.fullmatch(name):
                message = (
                    f"{find_field(case, key)[0]}: the function's argument {name} receives the "
                    "time. If it is a parameter, the result is wrong throughout: give it a value, "
                    f"as in lambda {axes}, {name}=1.5. If it is the time, name it t."
                )
                yield f"argument of {key}", message


def bare_mass(case: Case) -> Findings:
    """Warns if a mass is a plain number, in a unit that nobody would have chosen."""
    if case.units is None or not case.has_bare_mass:
        return
    constants = case.units.constants
    if not any(isclose(constants[name], 1) for name in ("kg", "m_e", "amu")):
        message = (
            f"a mass is a plain number, and so is in {case.unit('mass')}, which is "
            f'{1 / constants["m_e"]:.4g} electron masses. Give its unit, as in mass = "0.067*m_e".'
        )
        yield "mass", message


def late_loss(sample: Sample) -> Findings:
    """Warns if a Python function has turned complex at a time when it was not tried beforehand."""
    hamiltonian = sample.problem.hamiltonian
    fields = (element.field for element in hamiltonian.potentials if not element.is_constant)
    if hamiltonian.traits.non_hermitian or all(isinstance(field, Expression) for field in fields):
        return
    if sample.problem.comm.max(bool(hamiltonian.potential(sample.t).imag.any())):
        message = (
            f"equation.potential is complex at t = {sample.t:.4g}, but was real at all the times "
            "that were tried before the run. So detectors count what it absorbs as having crossed. "
            "Add 0j to what the function returns, and start anew."
        )
        yield "late loss", message
