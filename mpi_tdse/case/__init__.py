"""The validated, immutable description of a problem, with its expressions and analytic states."""

from mpi_tdse.case.case import Case
from mpi_tdse.case.reader import load_case
from mpi_tdse.case.tables import Axis

__all__ = ["Axis", "Case", "load_case"]
