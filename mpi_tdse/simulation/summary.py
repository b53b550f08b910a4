"""What a run reports when it ends."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `info` imports this module, and must not load the solver
    from mpi_tdse.grid.state import Observables
    from mpi_tdse.simulation.stepper import Stepper


@dataclass(frozen=True)
class Summary:
    """How a run went.

    Counts and drifts are from the start, across restarts. Times are those of this launch, on rank
    0.

    The drifts are the sizes of the changes relative to the start. The energy's is relative to the
    kinetic energy where that is larger, since a total energy can be zero by chance.
    """

    finished: bool
    stopped_by: str | None  # "the wall time", or a signal's name
    path: Path | None
    ranks: int
    steps: int  # done so far
    t: float
    propagator: str
    reason: str | None  # why "auto" chose it
    iterations: int
    subdivided: int
    propagate_seconds: float  # factorisation and stepping
    seconds: dict[str, float]
    norm: float
    norm_drift: float
    energy: float
    energy_drift: float
    e2: float | None  # the errors against `exact`, if the case has it
    e_inf: float | None
    warnings: tuple[str, ...]
    observables: dict[str, float | complex] = field(default_factory=dict)  # at `t`
    substeps: int = 0  # those that were kept, if they were adaptive; or else `steps`
    process_grid: tuple[int, int] = (1, 1)  # the ranks along x and y
    units: dict[str, str] | None = None  # of "length", "time" and "energy", with [units]

    def as_dict(self) -> dict[str, Any]:
        """Returns the summary in JSON's types, without the errors if they are unknown."""
        entries = asdict(self)
        entries.update(path=self.path and str(self.path), warnings=list(self.warnings))
        entries["process_grid"] = list(self.process_grid)
        entries["observables"] = {
            name: [value.real, value.imag] if isinstance(value, complex) else value
            for name, value in self.observables.items()
        }
        if self.units is None:
            del entries["units"]
        if self.e2 is None:
            del entries["e2"], entries["e_inf"]
        return entries


def summarise(
    stepper: "Stepper",
    ends: "tuple[Observables, Observables]",
    path: Path | None,
    warnings: list[str],
    stopped_by: str | None = None,
) -> Summary:
    """Returns the summary of a run. `ends` are the observables at the start and now. Collective."""
    problem, state, (first, last) = stepper.problem, stepper.state, ends
    # A finished run that is resumed may have lost its last state.
    comparable = problem.has_exact and state.step == stepper.progress.step
    e2, e_inf = problem.errors(stepper.psi, state.t) if comparable else (None, None)
    control = stepper.progress.control
    return Summary(
        finished=stopped_by is None,
        stopped_by=stopped_by,
        path=path,
        units=asdict(problem.case.units) if problem.case.units else None,
        ranks=problem.comm.size,
        process_grid=problem.comm.process_grid,
        steps=stepper.progress.step,
        t=stepper.t,
        propagator=stepper.choice.name,
        reason=stepper.choice.reason,
        iterations=stepper.progress.iterations,
        subdivided=stepper.progress.subdivided,
        substeps=control.substeps if control else stepper.progress.step,
        propagate_seconds=problem.comm.broadcast(stepper.seconds),
        seconds=problem.comm.broadcast(dict(problem.comm.clock.seconds)),
        norm=float(last["norm"].real),
        norm_drift=drift(first["norm"], last["norm"]),
        energy=float(last["energy"].real),
        energy_drift=drift(first["energy"], last["energy"], first["kinetic"]),
        e2=e2,
        e_inf=e_inf,
        warnings=tuple(warnings),
        observables={
            name: v if isinstance(v, complex) else float(v)
            for name, v in last.items()
            if name != "t"
        },
    )


def drift(first: complex, last: complex, floor: complex = 0.0) -> float:
    return abs(last - first) / (max(abs(first), abs(floor)) or 1.0)
