"""Inputs that are valid, but are unlikely to mean what the user meant."""

import inspect
import re
from math import isclose

from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression, FunctionField, NoiseField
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


def idle_events(case: Case) -> Findings:
    """Warns of an event outside the run's time."""
    for name, event in case.events.items() if case.has_time else ():
        if not -1e-9 <= (event.t - case.time.start) / case.time.step <= case.time.steps + 1e-9:
            message = (
                f"events.{name} is at t = {event.t:.6g}, outside the run from "
                f"{case.time.start:.6g} to {case.time.end:.6g}, and so does nothing."
            )
            yield f"event {name}", message


def with_white_noise(case: Case) -> list[str]:
    """Returns the keys of the fields that bring white noise into ψ."""
    measured = ("observables.", "overlaps.", "integrals.")
    return [
        key
        for key, field in all_fields(case).items()
        if not key.startswith(measured)
        and any(isinstance(data, NoiseField) and not data.length for data in field.data)
    ]


def rescaled_noise(sample: Sample) -> Findings:
    """Warns if the initial state has noise and is normalised, which changes the noise's size."""
    case = sample.problem.case
    shared = (
        "equation.norm" if case.equation.norm else "equation.normalize" * case.equation.normalize
    )
    states = [(case.equation.initial, shared)]
    for name, own in case.components.items():
        states.append((own.initial, f"components.{name}.norm" if own.norm else shared))
    for initial, key in states:
        if key and initial and any(isinstance(data, NoiseField) for data in initial.data):
            message = (
                f"{key} rescales the initial state together with its noise, which then has another "
                "size than the one written. Remove that key. A ground field can have its own: "
                f'{{ ground = {{ "{key.removesuffix("alize")}" = 1000 }} }}.'
            )
            yield "rescaled noise", message


def late_loss(sample: Sample) -> Findings:
    """Warns if a Python function has turned complex at a time when it was not tried beforehand."""
    hamiltonian = sample.problem.hamiltonian
    fields = (element.field for element in hamiltonian.potentials if not element.is_constant)
    if hamiltonian.traits.non_hermitian or all(isinstance(field, Expression) for field in fields):
        sample.retire(late_loss)
    elif sample.problem.comm.max(bool(hamiltonian.potential(sample.t).imag.any())):
        message = (
            f"equation.potential is complex at t = {sample.t:.4g}, but was real at all the times "
            "that were tried before the run. So detectors count what it absorbs as having crossed. "
            "Add 0j to what the function returns, and start anew."
        )
        yield "late loss", message
