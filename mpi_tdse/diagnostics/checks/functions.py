"""A Python function whose last argument is taken for the time, but is named like something else."""

import inspect
import re

from mpi_tdse.case import Case
from mpi_tdse.case.fields import FunctionField
from mpi_tdse.diagnostics.checks.sample import Findings
from mpi_tdse.grid.sampling import all_fields, find_field

_TIME = re.compile(r"_*(t+|time|times|tau|τ|now|t_?(now|val|value))?_*")


def time_argument(case: Case) -> Findings:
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
