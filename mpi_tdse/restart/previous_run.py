"""Finding what an earlier launch left, and the latest good state to go on from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.state import Observables
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.problem import Problem
from mpi_tdse.restart.identity import Identity, differences, field_change
from mpi_tdse.storage.checkpoints import DAMAGE, SavedState, checkpoint_paths, read_checkpoint
from mpi_tdse.storage.reader import Result, open_result

_START_ANEW = "Name another file, or start anew with --overwrite in place of --resume."


@dataclass(frozen=True)
class PreviousRun:
    """What a result file and its checkpoints hold."""

    path: Path
    case: Case
    identity: Identity
    complete: bool
    propagator: str
    snapshots: list[SavedState]
    checkpoints: list[SavedState]
    unreadable: list[Path]
    observations: int
    observed_step: int
    first: Observables
    last: Observables

    @classmethod
    def read(cls, path: Path, comm: Communicator, case: Case) -> "PreviousRun":
        """Refuses a file that `case` plainly does not continue. Collective."""
        previous = None
        with comm.collective_errors():
            if comm.rank == 0:
                previous = _read(path)
                _refuse(path, list(differences(previous.case, case)))
        shared = comm.broadcast(previous)
        assert shared is not None
        return shared

    def require_same_fields(self, problem: Problem) -> None:
        """Collective."""
        changed = self.identity.changed_fields(self.case, problem)
        _refuse(self.path, [field_change(key, self.case, problem.case) for key in changed])

    def latest_state(
        self, decomposition: Decomposition, steps: range, warn: Callable[[str], None]
    ) -> tuple[SavedState, Complexes] | None:
        """The latest state within `steps` whose checksum is right. Collective."""
        for path in self.unreadable:
            warn(f"{path.name} is damaged, or belongs to another run, and is ignored.")
        whole = self.snapshots if set(self.case.strides) == {1} else []
        candidates = [s for s in (*whole, *self.checkpoints) if s.progress.step in steps]
        for saved in sorted(candidates, key=lambda saved: -saved.progress.step):
            psi = saved.load(decomposition)
            if psi is not None:
                return saved, psi
            what = "" if saved.index is None else f"snapshot {saved.index} of "
            warn(f"{what}{saved.path.name} is damaged (its checksum is wrong), and is ignored.")
        return None


def _read(path: Path) -> PreviousRun:
    try:
        with open_result(path) as result:
            if result.kind != "run":
                raise InputError("It holds ground states, not a run.")
            return _describe(result)
    except (InputError, *DAMAGE) as error:
        reason = str(error).split(". Name a result")[0].rstrip(".")
        raise InputError(f"Cannot resume {path.name}. {reason}. {_START_ANEW}") from error


def _describe(result: Result) -> PreviousRun:
    case, identity = parse_case(result.case_text), Identity.from_json(result.problem)
    found = {
        path: read_checkpoint(path, identity.run)
        for path in checkpoint_paths(result.path)
        if path.exists()
    }
    table = result.observables
    return PreviousRun(
        path=result.path,
        case=case,
        identity=identity,
        complete=result.complete,
        propagator=result.attributes["propagator"],
        snapshots=result.saved_states,
        checkpoints=[saved for saved in found.values() if saved is not None],
        unreadable=[path for path, saved in found.items() if saved is None],
        observations=len(table["t"]),
        observed_step=round(table["t"][-1] / case.time.step),
        first={name: column[0].item() for name, column in table.items()},
        last={name: column[-1].item() for name, column in table.items()},
    )


def _refuse(path: Path, changes: Sequence[str]) -> None:
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(
            f"Cannot resume {path.name}: the problem has changed.{listed}\n"
            "Undo that, name another file, or start anew with --overwrite in place of --resume."
        )
