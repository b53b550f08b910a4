"""A mass that is a plain number, in a unit that nobody would have chosen."""

from math import isclose

from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks.sample import Findings


def bare_mass(case: Case) -> Findings:
    if case.units is None or not case.has_bare_mass:
        return
    constants = case.units.constants
    if not any(isclose(constants[name], 1) for name in ("kg", "m_e", "amu")):
        message = (
            f"a mass is a plain number, and so is in {case.unit('mass')}, which is "
            f'{1 / constants["m_e"]:.4g} electron masses. Give its unit, as in mass = "0.067*m_e".'
        )
        yield "mass", message
